// Closes the value that an init returns too late, after its attempt has timed out or been aborted.
import type { Task } from '../run/task.js'
import { withResolvers } from '../support/promises.js'
import { discardValue, type Releasing } from './release.js'

/**
 * How many late values one task may hold unclosed, since retries may be endless. An init that has returned this many
 * different values evidently makes a new one each time, so the oldest is safe to close.
 */
const MOST_HELD = 8

/**
 * The late values of one task. A late value may be the very one that the app uses, as when a timed-out attempt and its
 * successful retry await the same `client.connect()`. So it is closed only once it is known to be unused.
 */
export class LateValues {
  /** The values that are held until the task settles, each with the function that releases it. */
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

  /**
   * Called when the scope is about to close this task. By then no request is using a late value that another component
   * also has.
   */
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
