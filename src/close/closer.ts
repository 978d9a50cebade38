import { type CodedError, errors, hasCode } from '../errors.js'
import type { Events } from '../events.js'
import { dependentsFirst } from '../run/graph.js'
import type { Task } from '../run/task.js'
import { endsWithin } from '../support/promises.js'
import { listNames } from '../support/text.js'
import type { Threads } from '../threads/threads.js'
import { closeValue, drainValue } from './release.js'

/** How long an aborted init may take to end. */
const GRACE_MS = 900
/** How long a failed boot waits for its components to close before it rejects. */
export const ROLLBACK_MS = 10_000

/** Drains and then closes an app's components, dependents first, for a failure, an abort and a shutdown alike. */
export class Closer {
  /** Run before the components close, last added first, with the time at which to stop waiting for inits. */
  readonly before: ((graceEnd: number) => Promise<void>)[] = []
  /** The errors of `drain` and `close` functions, since draining began. */
  readonly failures: CodedError[] = []
  /** The tasks whose `drain` has been called and has not returned, with the promise of its end. */
  readonly #draining = new Map<Task, Promise<void>>()
  readonly #drainCalled = new Set<Task>()
  #drainWalk: Promise<void> | undefined
  #graceEnd: number | undefined
  #allClosed: Promise<void> | undefined

  constructor (
    private readonly tasks: readonly Task[],
    private readonly threads: Threads,
    private readonly events: Events
  ) {
    // A deferred init may finish while the app drains.
    events.on('ready', ({ task }) => this.#drainWalk && void this.#drain(task))
    events.on('trouble', ({ error }) => this.#drainWalk && hasCode(error, 'CLOSE_FAILED') && this.failures.push(error))
  }

  /** The tasks whose `drain` or `close` has not returned. */
  get busy (): Task[] {
    return this.tasks.filter((task) => task.state === 'closing' || this.#draining.has(task))
  }

  /** Starts the drains, unless they have started, and resolves when none is running. Never rejects. */
  async drainAll (): Promise<void> {
    // A tick later, so that a `drain` which calls back into the app finds the drains started.
    await (this.#drainWalk ??= Promise.resolve().then(() => {
      const needed = this.tasks.some((task) => task.spec.drain)
      return needed ? dependentsFirst(this.tasks, 0, (task) => this.#drain(task)) : undefined
    }))
    while (this.#draining.size > 0) await Promise.all(this.#draining.values())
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
      if (this.threads.exiting) await endsWithin(graceEnd - performance.now(), this.threads.exiting)
    })
  }

  /** Closes every component after a failed boot, but stops waiting for those that hang. */
  async rollBack (): Promise<void> {
    if (await endsWithin(ROLLBACK_MS, this.closeAll())) return
    this.events.emit({
      type: 'trouble',
      error: errors.closeFailed('The app', `after ${ROLLBACK_MS} ms, still closing: ${listNames(this.busy)}`)
    })
  }

  async #drain (task: Task): Promise<void> {
    if (task.spec.drain && task.state === 'ready' && !task.overridden && !this.#drainCalled.has(task)) {
      this.#drainCalled.add(task)
      const ended = drainValue(task, task.value, this.events.emit)
      this.#draining.set(task, ended.then(() => void this.#draining.delete(task)))
    }
    await this.#draining.get(task)
  }

  /** An init that still runs keeps its dependencies open until `graceEnd`: it may yield a value that needs them. */
  #closeEach (first: number, graceEnd: number): Promise<void> {
    return dependentsFirst(this.tasks, first, async (task) => {
      await (task.strays && Promise.all(Array.from(task.strays, async (stray) => {
        if (stray.ended) await endsWithin(graceEnd - performance.now(), stray.ended)
        await stray.cleanup
      })))
      if (task.state !== 'ready') return
      task.move('closing')
      if (!task.overridden) await closeValue(task, task.value, this.events.emit)
      task.move('closed')
    })
  }

  #beginGrace (): number {
    return this.#graceEnd ??= performance.now() + GRACE_MS
  }
}
