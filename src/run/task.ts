// The engine's core data, and the terms that src/ uses:
// - A task is a component's state in one scope. It has settled once it is ready, failed or aborted.
// - An attempt is one call of a task's init. To run, it needs a slot: one of the places that `concurrency` allows.
// - A task is gating if readiness waits for it. All are, except deferred ones that no gating task depends on.
// - A stray is an attempt that has failed or was given up, but may still be running or cleaning up.
// - A generation is one value of a component. A refresh makes the next one.
// - A rerun is a short-lived task through which a refresh runs an init again. Its origin is the lasting task.
import type { Spec } from '../define/spec.js'
import type { CodedError } from '../errors.js'
import { type Resolvers, withResolvers, ignore } from '../support/promises.js'
import { quote } from '../support/text.js'
import type { TaskState } from '../types.js'
import { Cleanups } from './cleanups.js'
import { Generation } from './generation.js'
import { Timeline } from './timeline.js'

/** The object for which a host has added a task, such as a member of a parallel group. */
export interface Owner {
  /** Called when the task's init or `create` has thrown. If it returns a promise, the failure waits for that. */
  beforeFailure: (cause: unknown) => Promise<unknown> | undefined
}

/** Keeps the values of attempts that were given up, until they can be closed: see close/late-values.ts. */
interface LateValueKeeper {
  discard: (value: unknown) => Promise<void>
  noteSettled: () => void
  noteClosing: () => void
}

/** The extra data of a task that is a rerun. */
export interface Rerun {
  /** The component's lasting task. */
  readonly origin: Task
  /** The other reruns of the same refresh, by origin. The init sees their new values in place of the current ones. */
  readonly peers: ReadonlyMap<Task, Task>
  /** Reruns that have to settle before this one begins, though it does not declare them in `dependsOn`. */
  after: readonly Task[]
}

/** The read-only view of a task that code outside the engine gets. */
export type TaskInfo = Readonly<Pick<Task,
  'name' | 'label' | 'spec' | 'state' | 'settled' | 'awaited' | 'uninterruptible' | 'attempts' | 'msIn' | 'failure'>>

/** One component, or one task of the host's such as a member of a parallel group, in one scope. */
export class Task extends Timeline {
  name: string
  value: unknown
  /** `value` came from `create`, so it can be read whatever the state. */
  created = false
  /** The init was skipped, for the option `overrides` or in a dry run. */
  overridden = false
  /** The lifecycle state of `value`. Unset for an override or a placeholder, which is never started or closed. */
  generation: Generation | undefined
  /** The component's other open generations: pending ones that a refresh has made, and retired ones. */
  spares: Set<Generation> | undefined
  /** The reruns of this task that have not settled. */
  reruns: Set<Task> | undefined
  /** A snapshot from before the first rerun, so that the report goes on describing the boot. */
  atBoot: { state: TaskState, error: CodedError | undefined, needs: readonly Task[] } | undefined
  error: CodedError | undefined
  owner: Owner | undefined

  readonly dependents: Task[] = []
  /** Undeclared dependencies: tasks whose value the init read through `get`, `peek`, `wait` or `proxy`. */
  uses: Set<Task> | undefined
  /** How many things, such as unsettled dependencies, have to happen before the task can be queued. */
  blockers = 0
  /** Readiness waits for this task. */
  gating = false
  /** Readiness or a caller of `wait` needs this task, so it gets a slot ahead of deferred tasks. */
  wanted = false
  /** The task's priority in the queue: the weight of the longest path from its start to the end of the boot. */
  rank = 0
  /** How many dependents the task had when it was ranked. It breaks ties between equal ranks. */
  fanOut = 0

  attempts = 0
  /** Attempts that a refresh has aborted. They do not count against `retry.attempts`. */
  restarts = 0
  attempt: Attempt | undefined
  /** The failed and abandoned attempts, of reruns too, that may still return a value or be cleaning up. */
  strays: Set<Attempt> | undefined
  /** The values that abandoned attempts have returned. */
  lateValues: LateValueKeeper | undefined
  /** The error of the latest attempt that threw. */
  failure: { cause: unknown } | undefined
  /** The app is going away, so no attempt follows the one that runs. */
  lastAttempt = false
  retryTimer: NodeJS.Timeout | undefined
  /** Settles along with the task. Created when something first waits for it. */
  outcome: Resolvers<void> | undefined

  threadMs: number | undefined

  constructor (
    readonly spec: Spec,
    readonly deps: readonly Task[],
    readonly index: number,
    /** The `app` in the init's context. */
    readonly app: unknown,
    addedAt: number,
    readonly rerun?: Rerun
  ) {
    super(addedAt)
    this.name = spec.name
  }

  get label (): string {
    return `${this.spec.role.words.noun} ${quote(this.name)}`
  }

  protected get debugName (): string {
    return this.rerun ? `${this.label} (rerun)` : this.label
  }

  get origin (): Task {
    return this.rerun?.origin ?? this
  }

  /** The init has run and succeeded. */
  get initialized (): boolean {
    return this.generation?.initialized === true
  }

  /** Every value of the component that may need closing. */
  get generations (): Generation[] {
    const { generation, spares } = this
    if (spares) return generation ? [...spares, generation] : [...spares]
    return generation ? [generation] : []
  }

  /** Something is waiting for the init to end, as through `wait`. */
  get awaited (): boolean {
    return this.outcome !== undefined && !this.settled
  }

  /** The value can be handed out. For an optional component that has failed, that value is `undefined`. */
  get usable (): boolean {
    const { state } = this
    return state === 'ready' || state === 'closing' || (state === 'failed' && this.spec.optional === true)
  }

  /** The value that `get` and `deps` give: `undefined` for an optional component that has failed. */
  get result (): unknown {
    return this.state === 'failed' && this.spec.optional ? undefined : this.value
  }

  /** The component has `interruptible: false` and its init is running, so only a time limit may cut it short. */
  get uninterruptible (): boolean {
    return this.spec.interruptible === false && [this, ...this.reruns ?? []].some((each) => each.attempt)
  }

  /** All dependencies: the declared `deps` and the undeclared `uses`. */
  get needs (): readonly Task[] {
    return this.uses ? [...new Set([...this.deps, ...this.uses])] : this.deps
  }

  /** Resolves when the task is ready, failed or aborted. Never rejects. */
  async whenSettled (): Promise<void> {
    if (!this.settled) await (this.outcome ??= withResolvers()).promise.catch(ignore)
  }

  /** Resolves when the task is no longer `uninterruptible`. Never rejects. */
  async whenUninterrupted (): Promise<void> {
    for (const each of [this, ...this.reruns ?? []]) if (each.attempt) await each.whenSettled()
  }

  /**
   * Lists an attempt in `strays` until it has ended and cleaned up. It is then dropped, since retries may be endless.
   */
  keepStray (attempt: Attempt): void {
    const strays = this.origin.strays ??= new Set()
    strays.add(attempt)
    // An init that is aborted before its first `await` has no `ended` yet.
    void Promise.resolve().then(() => attempt.ended).then(() => attempt.released()).then(() => strays.delete(attempt))
  }

  /** Creates the generation for `value`, which makes the scope responsible for closing it. */
  own (cleanups?: Cleanups): void {
    const generation = this.generation = new Generation(this.value, cleanups)
    if (!this.rerun) return
    generation.stage = 'pending'
    this.origin.keepSpare(generation)
  }

  keepSpare (generation: Generation): void {
    (this.spares ??= new Set()).add(generation)
  }

  /**
   * Tells whether an init that returns `value` has returned the generation's value again. `undefined` counts as the
   * same value only if the component has a `create`, `start`, `drain` or `close`. Those could not tell old from new, so
   * closing the old one, as with `close: () => mongoose.disconnect()`, would close the new one too.
   */
  isValueOf (generation: Generation, value: unknown): boolean {
    if (!Object.is(value, generation.value)) return false
    const { create, start, drain, close } = this.spec
    return value !== undefined || (create ?? start ?? drain ?? close) !== undefined
  }

  /** Stores the result of a successful attempt. A rerun that returns the current value again reuses its generation. */
  accept (value: unknown, cleanups: Cleanups): void {
    if (!this.created) this.value = value
    const serving = this.rerun?.origin.generation
    if (serving?.sound && this.isValueOf(serving, this.value)) this.generation = serving
    if (this.generation) cleanups.passTo(this.generation.cleanups)
    else this.own(cleanups)
    this.generation!.initialized = true
  }
}

/** An attempt's `timeout`: see clocks.ts. */
export interface Clock {
  timer: NodeJS.Timeout | undefined
  /** When the timer was set, by `performance.now()`. */
  since: number
  /** When the timer is due by the real clock, which fake timers do not affect. */
  dueAt: number
  /** The heartbeat's `blockedMs` when the timer was set. */
  blockedMs: number
  /** How much of the `timeout` the attempt had used before the timer was set. */
  usedMs: number
}

/** One call of one init. */
export class Attempt {
  /** The tasks that this attempt waits for through `wait` or `proxy`. */
  awaited: Set<Task> | undefined
  /** How many waits of any kind are open. The attempt holds a slot only while there are none. */
  waits = 0
  /**
   * The init is paused at an `await` on those waits. A further wait in its async context then most likely comes from
   * another init, in a callback of a socket that this one opened.
   */
  idle = false
  /** Settles, and never rejects, when the init has returned or thrown. */
  ended: Promise<void> | undefined
  /** Set if the init returned a value after the attempt was given up. Resolves when that value has been closed. */
  discarding: Promise<void> | undefined
  readonly cleanups = new Cleanups()
  abortReason: Error | undefined
  clock: Clock | undefined

  #controller: AbortController | undefined

  constructor (readonly task: Task) {}

  /** The attempt has neither ended nor been given up. */
  get live (): boolean {
    return this.task.attempt === this
  }

  get signal (): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController()
      if (this.abortReason) this.#controller.abort(this.abortReason)
    }
    return this.#controller.signal
  }

  /** Resolves when the attempt's late value, if any, is closed and its `onClose` functions have run. Never rejects. */
  async released (): Promise<void> {
    await this.discarding
    await this.cleanups.ended()
  }

  abort (reason: Error): void {
    this.abortReason = reason
    this.#controller?.abort(reason)
  }
}
