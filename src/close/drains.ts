import { dependentsFirst } from '../run/graph.js'
import type { Task } from '../run/task.js'
import { deferred, endsWithin } from '../support/promises.js'
import { quote } from '../support/text.js'
import { drainValue, leaveBehind, type Releasing } from './release.js'

/** Calls each component's `drain` once, dependents first, and after its `start` or uninterruptible init has ended. */
export class Drains {
  /** The tasks whose `drain` is waited for, with the promise of the end of that wait. */
  readonly running = new Map<Task, Promise<void>>()
  readonly #called = new Set<Task>()
  /** The tasks whose `drain` or `start` has been abandoned. */
  readonly #hung = new Set<Task>()
  readonly #abandoned = deferred()
  /** After `abandon`: how long a further call may take. */
  #patienceMs: number | undefined

  constructor (private readonly tasks: readonly Task[], private readonly releasing: Releasing) {}

  /** Never rejects. */
  async walk (): Promise<void> {
    const needed = this.tasks.some((task) => task.spec.drain ?? task.starting ?? task.uninterruptible)
    if (needed) await dependentsFirst(this.tasks, 0, (task) => this.#drainWhenIdle(task))
  }

  async drain (task: Task): Promise<void> {
    if (task.spec.drain && task.initialized && task.owned && !this.#called.has(task)) {
      this.#called.add(task)
      const call = drainValue(task, task.value, this.releasing)
      const waited = this.#patienceMs === undefined
        ? Promise.race([call, this.#abandoned.promise])
        : this.#waitBriefly(task, 'drain', call)
      this.running.set(task, waited.then(() => void this.running.delete(task)))
    }
    await this.running.get(task)
  }

  /**
   * Stops waiting for the `drain` and `start` calls that run, and describes them. The calls that they held back may
   * hang for the same reason, such as a broker that is down, and then delay closing by at most `ms` in all.
   */
  abandon (ms: number): string[] {
    const hung = this.tasks.filter((task) => task.starting ?? this.running.has(task))
    if (hung.length === 0) return []
    for (const task of hung) this.#hung.add(task)
    this.#patienceMs = ms / 2
    this.#abandoned.resolve()
    return hung.map((task) => `the ${this.running.has(task) ? 'drain' : 'start'} of ${quote(task.name)}`)
  }

  /** What closing waits for in place of a `close` call: not for long, if the same component's `drain` has hung. */
  limitClose (task: Task, call: Promise<void>): Promise<void> {
    return this.#hung.has(task) ? this.#waitBriefly(task, 'close', call) : call
  }

  async #drainWhenIdle (task: Task): Promise<void> {
    if (task.uninterruptible) await task.whenSettled()
    const { starting } = task
    const ended = starting && Promise.race([starting.ended, this.#abandoned.promise])
    if (ended && !await endsWithin(starting.limit - performance.now(), ended)) {
      leaveBehind(`The start of ${quote(task.name)} has not returned within startupTimeout`,
        'Have it return once the work has begun', this.releasing)
    }
    await this.drain(task)
  }

  /** Each call that hangs halves the time of those behind it. */
  async #waitBriefly (task: Task, step: 'drain' | 'close', call: Promise<void>): Promise<void> {
    const ms = this.#patienceMs!
    if (await endsWithin(ms, call)) return
    this.#patienceMs = Math.min(this.#patienceMs!, ms / 2)
    this.#hung.add(task)
    leaveBehind(`The ${step} of ${quote(task.name)} has not returned`, 'Give it a time limit', this.releasing)
  }
}
