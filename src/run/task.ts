// A task is a component's state in one scope; an attempt is one call of its init. A task has settled once it
// is ready, failed or aborted. To run, it needs a slot: one of the places that `concurrency` allows. A refresh runs an
// init again through a rerun: a short-lived task that the scheduler treats like any other.
import type { Spec } from '../define/spec.js'
import type { CodedError } from '../errors.js'
import { type Resolvers, withResolvers, ignore } from '../support/promises.js'
import { quote } from '../support/text.js'
import type { TaskState } from '../types.js'
import { Cleanups } from './cleanups.js'
import { Generation } from './generation.js'
import { Timeline } from './timeline.js'

/** Whoever runs tasks on behalf of something else, as a parallel group does for its members. */
export interface Owner {
  /** An init has thrown. Its failure is put off until the promise, if one is returned, settles. */
  beforeFailure: (cause: unknown) => Promise<unknown> | undefined
}

/** Keeps the values of attempts that were given up, until they can be closed: see close/late-values.ts. */
interface LateValueKeeper {
  discard: (value: unknown) => Promise<void>
  noteSettled: () => void
  noteClosing: () => void
}

/** What sets a rerun apart from a task of the boot. */
export interface Rerun {
  /** The component's lasting task. */
  readonly origin: Task
  /** The reruns whose values its init sees in place of those that serve, by their origins. */
  readonly peers: ReadonlyMap<Task, Task>
  /** Reruns that have to settle before it begins, though it does not declare them in `dependsOn`. */
  after: readonly Task[]
}

/** What code outside the engine may know of a task. */
export type TaskInfo = Readonly<Pick<Task,
  'name' | 'label' | 'spec' | 'state' | 'settled' | 'awaited' | 'uninterruptible' | 'attempts' | 'msIn' | 'failure'>>

/** One component, or one task of the host's such as a member of a parallel group, in one scope. */
export class Task extends Timeline {
  name: string
  value: unknown
  /** `value` came from `create`, so it can be read whatever the state. */
  created = false
  /** Its init was skipped, for the option `overrides` or in a dry run. */
  overridden = false
  /** The life of `value`, if that came from `create` or the init. */
  generation: Generation | undefined
  /** Its pending and retired generations that have yet to close. */
  spares: Set<Generation> | undefined
  /** Those of its reruns that have not settled. */
  reruns: Set<Task> | undefined
  /** What the report says of it, from its first rerun on. */
  atBoot: { state: TaskState, error: CodedError | undefined, needs: readonly Task[] } | undefined
  error: CodedError | undefined
  owner: Owner | undefined

  readonly dependents: Task[] = []
  /** Tasks that it turned out to need, beyond its declared dependencies. */
  uses: Set<Task> | undefined
  /** How many things have to happen before it can be queued. */
  blockers = 0
  /** Readiness waits for it. */
  gating = false
  /** Readiness or a caller of `wait` needs it, so it gets a slot ahead of deferred tasks. */
  wanted = false
  /** The longest path from its start to the end of boot. */
  rank = 0
  /** How many dependents it had when it was ranked. */
  fanOut = 0

  attempts = 0
  /** Attempts that a refresh has aborted. They do not count against `retry.attempts`. */
  restarts = 0
  attempt: Attempt | undefined
  /** Attempts, its reruns' too, that have failed or were given up, and may still yield a value or be cleaning up. */
  strays: Set<Attempt> | undefined
  /** The values that they have yielded. */
  lateValues: LateValueKeeper | undefined
  /** What the latest attempt that failed threw. */
  failure: { cause: unknown } | undefined
  /** The app is going away, so no attempt follows the one that runs. */
  lastAttempt = false
  retryTimer: NodeJS.Timeout | undefined
  /** Made when something first waits for it. */
  outcome: Resolvers<void> | undefined

  threadMs: number | undefined

  constructor (
    readonly spec: Spec,
    readonly deps: readonly Task[],
    readonly index: number,
    /** What the init sees as `app`. */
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

  get origin (): Task {
    return this.rerun?.origin ?? this
  }

  /** Its init has run and succeeded. */
  get initialized (): boolean {
    return this.generation?.initialized === true
  }

  /** Every value of the component that may need closing. */
  get generations (): Generation[] {
    const { generation, spares } = this
    if (spares) return generation ? [...spares, generation] : [...spares]
    return generation ? [generation] : []
  }

  /** Something waits for its init to end, as through `wait`. */
  get awaited (): boolean {
    return this.outcome !== undefined && !this.settled
  }

  /** Its value can be handed out. That of an optional component that failed is `undefined`. */
  get usable (): boolean {
    const { state } = this
    return state === 'ready' || state === 'closing' || (state === 'failed' && this.spec.optional === true)
  }

  /** The value as others get it. */
  get result (): unknown {
    return this.state === 'failed' && this.spec.optional ? undefined : this.value
  }

  /** An attempt is running that only a time limit may cut short. */
  get uninterruptible (): boolean {
    return this.spec.interruptible === false && [this, ...this.reruns ?? []].some((each) => each.attempt)
  }

  get needs (): readonly Task[] {
    return this.uses ? [...new Set([...this.deps, ...this.uses])] : this.deps
  }

  /** Never rejects. */
  async whenSettled (): Promise<void> {
    if (!this.settled) await (this.outcome ??= withResolvers()).promise.catch(ignore)
  }

  /** Resolves when it is no longer `uninterruptible`. Never rejects. */
  async whenUninterrupted (): Promise<void> {
    for (const each of [this, ...this.reruns ?? []]) if (each.attempt) await each.whenSettled()
  }

  /** Keeps an attempt until it has ended and has released what it had, since retries may be endless. */
  keepStray (attempt: Attempt): void {
    const strays = this.origin.strays ??= new Set()
    strays.add(attempt)
    // An init that is aborted before its first `await` has no `ended` yet.
    void Promise.resolve().then(() => attempt.ended).then(() => attempt.released()).then(() => strays.delete(attempt))
  }

  /** Takes on the closing of `value`. */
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
   * Tells whether an init that returns `value` has returned the generation's value again. One that returns nothing has
   * if a `start`, `drain` or `close` could not tell the two apart, as in `close: () => mongoose.disconnect()`.
   */
  isValueOf (generation: Generation, value: unknown): boolean {
    if (!Object.is(value, generation.value)) return false
    const { create, start, drain, close } = this.spec
    return value !== undefined || (create ?? start ?? drain ?? close) !== undefined
  }

  /** Takes what a successful attempt has returned. A rerun that returns the serving value again makes no generation. */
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
  /** When the timer was set, and when it is due by the real clock. */
  since: number
  dueAt: number
  /** How long loading had blocked the event loop by then. */
  blockedMs: number
  /** What it had used of its time before. */
  usedMs: number
}

/** One call of one init. */
export class Attempt {
  /** The tasks that it waits for through `wait` or `proxy`. */
  awaited: Set<Task> | undefined
  /** How many waits of any kind are open. It has a slot only while there are none. */
  waits = 0
  /**
   * The init is paused at an `await` on those waits. A further wait in its async context then most likely comes from
   * another init, in a callback of a socket that this one opened.
   */
  idle = false
  /** Settles, and never rejects, when the init has returned or thrown. */
  ended: Promise<void> | undefined
  /** The closing of a value that came after the attempt was given up. */
  discarding: Promise<void> | undefined
  readonly cleanups = new Cleanups()
  abortReason: Error | undefined
  clock: Clock | undefined

  #controller: AbortController | undefined

  constructor (readonly task: Task) {}

  /** It has neither ended nor been given up. */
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

  /** Resolves when its late value, if it has returned one, is closed, and its clean-ups have run. Never rejects. */
  async released (): Promise<void> {
    await this.discarding
    await this.cleanups.ended()
  }

  abort (reason: Error): void {
    this.abortReason = reason
    this.#controller?.abort(reason)
  }
}
