// Closes a whole scope in dependency order. release.ts calls the functions of a single component.
import { type CodedError, errors, hasCode } from '../errors.js'
import type { Events } from '../events.js'
import type { Generation } from '../run/generation.js'
import { dependentsFirst } from '../run/graph.js'
import type { Task } from '../run/task.js'
import { endsWithin } from '../support/promises.js'
import { listNames } from '../support/text.js'
import type { Threads } from '../threads/threads.js'
import { Drains } from './drains.js'
import { closeGeneration, leaveBehind, type Releasing } from './release.js'
import type { Work } from './work.js'

/** How long an aborted init may take to end. */
export const GRACE_MS = 900
/** How long a failed boot waits for its components to close before it rejects. */
export const ROLLBACK_MS = 10_000

/** Drains and then closes a scope's components, dependents first, for a failure, an abort and a shutdown alike. */
export class Closer {
  /** Set by the boot, so that draining also waits for an aborted warm-up, for as long as for an aborted init. */
  alongDrains: ((graceMs: number) => Promise<void> | undefined) | undefined
  readonly drains: Drains
  /** The errors of `drain` and `close` functions, since draining began. */
  readonly #failures: CodedError[] = []
  /** For each value whose `close` is running: a promise that resolves when we stop waiting for that call. */
  readonly #closing = new Map<Generation, Promise<void>>()
  #drainWalk: Promise<void> | undefined
  #graceEnd: number | undefined
  #allClosed: Promise<void> | undefined

  constructor (
    private readonly tasks: readonly Task[],
    private readonly threads: Threads,
    private readonly work: Work,
    events: Events,
    private readonly releasing: Releasing
  ) {
    this.drains = new Drains(tasks, releasing)
    // A deferred init may finish while the scope drains.
    events.on('ready', ({ task }) => {
      if (this.#drainWalk && task.generation) void this.drains.drain(task, task.generation)
    })
    events.on('trouble', ({ error }) => this.#drainWalk && hasCode(error, 'CLOSE_FAILED') && this.#failures.push(error))
  }

  /** The first error of closing, with the others under `errors`. */
  get failure (): CodedError | undefined {
    const [first, ...others] = this.#failures
    return first && Object.assign(first, { errors: others })
  }

  /** The tasks whose `drain`, `close` or `onClose` functions are still running, for messages about a stuck close. */
  get busy (): Task[] {
    const isBusy = (generation: Generation): boolean =>
      this.drains.running.has(generation) || this.#closing.has(generation)
    return this.tasks.filter((task) =>
      task.generations.some(isBusy) || [...task.strays ?? []].some((stray) => stray.cleanups.busy))
  }

  /**
   * Starts the drains, unless they have started. Resolves when the components may close: no `drain`, `start`,
   * uninterruptible init or `waitUntil` work is running. Never rejects.
   */
  async drainAll (): Promise<void> {
    // A tick later, so that a `drain` which calls back into the app finds the drains started.
    await (this.#drainWalk ??= Promise.resolve().then(async () => {
      const other = this.alongDrains?.(GRACE_MS)
      await this.drains.walk()
      await other
    }))
    const { running } = this.drains
    while (running.size > 0 || this.work.pending) await Promise.all([...running.values(), this.work.ended()])
  }

  /**
   * Stops waiting for `drain`, `start` and `waitUntil` work, so that the components can close within about `ms`.
   * Returns a description of each piece of work that was given up.
   */
  abandon (ms: number): string[] {
    return [...this.drains.abandon(ms), ...this.work.abandon()]
  }

  /**
   * Closes the tasks from index `first` on, except any that an earlier task needs. If `closeAll` has begun, it only
   * waits for that.
   */
  async closeFrom (first: number): Promise<void> {
    await this.drainAll()
    await (this.#allClosed ?? this.#closeEach(first, this.#beginGrace()))
  }

  closeAll (): Promise<void> {
    return this.#allClosed ??= this.drainAll().then(async () => {
      const graceEnd = this.#beginGrace()
      for (const step of this.releasing.setup.host.beforeClosing.toReversed()) await step(graceEnd)
      await this.#closeEach(0, graceEnd)
      if (this.work.pending) await this.work.ended()
      this.work.over = true
      if (this.threads.exiting) await endsWithin(graceEnd - performance.now(), this.threads.exiting)
    })
  }

  /** Closes every component after a failed boot, but stops waiting for those that hang. */
  async rollBack (): Promise<void> {
    const closed = this.closeAll()
    await this.uninterrupted()
    if (await endsWithin(ROLLBACK_MS, closed)) return
    const stuck = [`still closing: ${listNames(this.busy)}`, ...this.work.describe()].join('; ')
    const error = errors.closeFailed(`The ${this.releasing.setup.host.name}`, `after ${ROLLBACK_MS} ms, ${stuck}`)
    this.releasing.emit({ type: 'trouble', error })
  }

  /** Resolves when no uninterruptible init is running. */
  async uninterrupted (): Promise<void> {
    for (const task of this.tasks) if (task.uninterruptible) await task.whenUninterrupted()
  }

  /** Closes one value, once. Never rejects. */
  close (task: Task, generation: Generation): Promise<void> | undefined {
    if (!generation.closed) {
      generation.closed = true
      const waited = this.drains.limitClose(task, generation, closeGeneration(task, generation, this.releasing))
      this.#closing.set(generation, waited.then(() => {
        this.#closing.delete(generation)
        task.spares?.delete(generation)
      }))
    }
    return this.#closing.get(generation)
  }

  #closeEach (first: number, graceEnd: number): Promise<void> {
    return dependentsFirst(this.tasks, first, async (task) => {
      await (task.strays && this.#waitForStrays(task, graceEnd))
      // A dependent's `close` may have called `waitUntil`, and that work may need this component.
      if (this.work.pending) await this.work.ended()
      // A task that failed or was aborted keeps that state, though it may have a value from `create`.
      const wasReady = task.state === 'ready'
      if (wasReady) task.move('closing')
      if (task.spares) await Promise.all(task.generations.map((generation) => this.close(task, generation)))
      else await (task.generation && this.close(task, task.generation))
      if (wasReady) task.move('closed')
    })
  }

  /**
   * Waits for the task's failed and aborted attempts. One that still runs keeps its dependencies open until `graceEnd`,
   * because it may yet return a value whose `close` needs them.
   */
  async #waitForStrays (task: Task, graceEnd: number): Promise<void> {
    const late = (await Promise.all(Array.from(task.strays!, async (stray) => {
      stray.task.lateValues?.noteClosing()
      const ended = !stray.ended || await endsWithin(graceEnd - performance.now(), stray.ended)
      await stray.released()
      return ended
    }))).includes(false)
    task.strays = undefined
    if (!late) return
    const { role: { words }, interruptible } = task.spec
    const remedy = interruptible === false ? 'Raise the time limit that cut it short' : words.remedy
    leaveBehind(`${task.label} is still ${words.running}`, remedy, this.releasing)
  }

  #beginGrace (): number {
    return this.#graceEnd ??= performance.now() + GRACE_MS
  }
}
