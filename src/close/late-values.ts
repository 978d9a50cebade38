import type { Task } from '../run/task.js'
import { withResolvers } from '../support/promises.js'
import { discardValue, type Releasing } from './release.js'

/** Retries may be endless. An init that has returned this many different values makes a new one each time. */
const MOST_HELD = 8

/**
 * The values that one task's attempts return after they were given up. Such a value may be one that the app uses, as
 * when two attempts await the same `client.connect()`. So it is closed only once it is known not to be.
 */
export class LateValues {
  /** While the task has not settled: each value, with what ends its wait. */
  readonly #held = new Map<unknown, () => void>()
  readonly #seen = new WeakSet<object>()
  readonly #closing = withResolvers()

  constructor (
    private readonly task: Task,
    private readonly tasks: readonly Task[],
    private readonly releasing: Releasing
  ) {}

  /** Resolves when the value has been closed, or has turned out to be the task's own. Never rejects. */
  async discard (value: unknown): Promise<void> {
    const { task } = this
    const isObject = Object(value) === value
    if (this.#held.has(value) || this.#seen.has(value as object)) return
    if (isObject) this.#seen.add(value as object)
    if (!task.settled) await this.#hold(value)
    if (task.initialized && Object.is(value, task.value)) return
    if (task.origin.generations.some((generation) => task.isValueOf(generation, value))) return
    const inUse = isObject && this.tasks.some((other) => other.value === value && other.state !== 'closed')
    if (inUse) await this.#closing.promise
    await discardValue(task, value, this.releasing)
  }

  noteSettled (): void {
    for (const release of this.#held.values()) release()
    this.#held.clear()
  }

  /** The task's turn to close has come, so no request is using another component's value any more. */
  noteClosing (): void {
    this.#closing.resolve()
  }

  #hold (value: unknown): Promise<void> {
    for (const [oldest, release] of this.#held) {
      if (this.#held.size < MOST_HELD) break
      this.#held.delete(oldest)
      release()
    }
    return new Promise((resolve) => this.#held.set(value, resolve))
  }
}
