import { type CodedError, errors, hasCode } from '../errors.js'
import type { Events } from '../events.js'
import { dependentsFirst } from '../run/graph.js'
import type { Task } from '../run/task.js'
import { endsWithin } from '../support/promises.js'
import { listNames } from '../support/text.js'
import type { Threads } from '../threads/threads.js'
import { closeValue, drainValue, type Releasing } from './release.js'
import type { Work } from './work.js'

/** How long an aborted init may take to end. */
const GRACE_MS = 900
/** How long a failed boot waits for its components to close before it rejects. */
export const ROLLBACK_MS = 10_000

function track (calls: Map<Task, Promise<void>>, task: Task, call: Promise<void>): void {
  calls.set(task, call.then(() => void calls.delete(task)))
}

/** Drains and then closes an app's components, dependents first, for a failure, an abort and a shutdown alike. */
export class Closer {
  /** Run before the components close, last added first, with the time at which to stop waiting for inits. */
  readonly before: ((graceEnd: number) => Promise<void>)[] = []
  /** Waits, beside the drains, for something else that was aborted and gets as long as an init does. */
  alongDrains: ((graceMs: number) => Promise<void>) | undefined
  /** The errors of `drain` and `close` functions, since draining began. */
  readonly failures: CodedError[] = []
  /** The tasks whose `drain` has been called and has not returned, with the promise of its end. */
  readonly #draining = new Map<Task, Promise<void>>()
  /** The same for `close`. */
  readonly #closing = new Map<Task, Promise<void>>()
  readonly #drainCalled = new Set<Task>()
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
    // A deferred init may finish while the app drains.
    events.on('ready', ({ task }) => this.#drainWalk && void this.#drain(task))
    events.on('trouble', ({ error }) => this.#drainWalk && hasCode(error, 'CLOSE_FAILED') && this.failures.push(error))
  }

  get busy (): Task[] {
    return this.tasks.filter((task) => this.#draining.has(task) || this.#closing.has(task))
  }

  /**
   * Starts the drains, unless they have started. Resolves when the components may close: no `drain`, `start`,
   * uninterruptible init or `waitUntil` work is running. Never rejects.
   */
  async drainAll (): Promise<void> {
    // A tick later, so that a `drain` which calls back into the app finds the drains started.
    await (this.#drainWalk ??= Promise.resolve().then(async () => {
      const other = this.alongDrains?.(GRACE_MS)
      const needed = this.tasks.some((task) => task.spec.drain ?? task.starting ?? task.uninterruptible)
      if (needed) await dependentsFirst(this.tasks, 0, (task) => this.#drainWhenIdle(task))
      await other
    }))
    while (this.#draining.size > 0 || this.work.pending) {
      await Promise.all([...this.#draining.values(), this.work.ended()])
    }
  }

  /** Closes the tasks from index `first` on, unless all are closing already. One that an earlier task needs stays. */
  async closeFrom (first: number): Promise<void> {
    await this.drainAll()
    await (this.#allClosed ?? this.#closeEach(first, this.#beginGrace()))
  }

  closeAll (): Promise<void> {
    return this.#allClosed ??= this.drainAll().then(async () => {
      const graceEnd = this.#beginGrace()
      for (const step of this.before.toReversed()) await step(graceEnd)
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
    this.releasing.emit({ type: 'trouble', error: errors.closeFailed('The app', `after ${ROLLBACK_MS} ms, ${stuck}`) })
  }

  async uninterrupted (): Promise<void> {
    for (const task of this.tasks) if (task.uninterruptible) await task.whenSettled()
  }

  async #drainWhenIdle (task: Task): Promise<void> {
    if (task.uninterruptible) await task.whenSettled()
    const { starting } = task
    if (starting && !await endsWithin(starting.limit - performance.now(), starting.ended)) {
      this.#abandon(`The start of ${listNames([task])} has not returned within startupTimeout`,
        'Have it return once the work has begun')
    }
    await this.#drain(task)
  }

  async #drain (task: Task): Promise<void> {
    if (task.spec.drain && task.initialized && task.owned && !this.#drainCalled.has(task)) {
      this.#drainCalled.add(task)
      track(this.#draining, task, drainValue(task, task.value, this.releasing))
    }
    await this.#draining.get(task)
  }

  #closeEach (first: number, graceEnd: number): Promise<void> {
    return dependentsFirst(this.tasks, first, async (task) => {
      await (task.strays && this.#waitForStrays(task, graceEnd))
      // A `close` may have added some.
      if (this.work.pending) await this.work.ended()
      // A task that failed or was aborted keeps that state, though it may have a value from `create`.
      const wasReady = task.state === 'ready'
      if (wasReady) task.move('closing')
      if (task.owned) {
        task.owned = false
        track(this.#closing, task, closeValue(task, task.value, this.releasing))
      }
      await this.#closing.get(task)
      if (wasReady) task.move('closed')
    })
  }

  /** An init that still runs keeps its dependencies open until `graceEnd`: it may yield a value that needs them. */
  async #waitForStrays (task: Task, graceEnd: number): Promise<void> {
    let late = false
    await Promise.all(Array.from(task.strays!, async (stray) => {
      if (stray.ended && !await endsWithin(graceEnd - performance.now(), stray.ended)) late = true
      await stray.cleanup
    }))
    task.strays = undefined
    if (!late) return
    const { kind, interruptible } = task.spec
    if (kind === 'plugin') {
      this.#abandon(`${task.label} is still loading`, 'If it must finish, leave it out of the "only" of its group')
    } else {
      this.#abandon(`${task.label} is still running its init`, interruptible === false
        ? 'Raise the time limit that cut it short'
        : 'Have the init stop when its signal aborts, or set "interruptible: false" if it must finish')
    }
  }

  #abandon (what: string, remedy: string): void {
    this.releasing.emit({ type: 'abandoned', message: `${what}, and the app closes without waiting for it. ${remedy}` })
  }

  #beginGrace (): number {
    return this.#graceEnd ??= performance.now() + GRACE_MS
  }
}
