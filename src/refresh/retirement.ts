// Disposes of the values that a refresh leaves behind.
import { type Closer, GRACE_MS } from '../close/closer.js'
import type { Generation } from '../run/generation.js'
import { dependentsFirst } from '../run/graph.js'
import type { Task } from '../run/task.js'
import { type Resolvers, withResolvers, endsWithin } from '../support/promises.js'

/**
 * Drains and closes, dependents first, the values that a refresh has replaced or that a failed refresh has made. Until
 * then they stay listed on their tasks, so an app that closes sooner closes them too.
 */
export class Retirement {
  readonly #closed = new Map<Task, Resolvers<void>>()

  /** Create it before the switch, while each dependency's `generation` is still the one that `generations` used. */
  constructor (
    private readonly generations: ReadonlyMap<Task, Generation>,
    private readonly tasks: readonly Task[],
    private readonly closer: Closer
  ) {
    for (const task of generations.keys()) {
      const closed = withResolvers()
      this.#closed.set(task, closed)
      // Register as a user of each dependency, or a later refresh with a shorter grace could close that one first.
      for (const { generation: needed } of task.needs) {
        const users = needed && (needed.users ??= new Set()).add(closed.promise)
        void closed.promise.then(() => users?.delete(closed.promise))
      }
    }
  }

  drain (): Promise<void> {
    return this.#each((task, generation) => this.closer.drains.drain(task, generation))
  }

  /** Closes the values. `mayClose` is asked before each, and a value that it refuses is left to close with the app. */
  close (mayClose: () => boolean): Promise<void> {
    return this.#each(async (task, generation) => {
      await Promise.all(generation.users ?? [])
      if (!mayClose()) return
      await this.closer.close(task, generation)
      this.#closed.get(task)!.resolve()
    })
  }

  async #each (visit: (task: Task, generation: Generation) => Promise<void>): Promise<void> {
    if (this.generations.size === 0) return
    await dependentsFirst(this.tasks, 0, async (task) => {
      const generation = this.generations.get(task)
      if (generation) await visit(task, generation)
    })
  }
}

/** Resolves when the tasks' failed and aborted attempts have cleaned up. An init that still runs gets `GRACE_MS`. */
export async function attemptsReleased (tasks: Iterable<Task>): Promise<void> {
  const strays = [...tasks].flatMap((task) => [...task.strays ?? []])
  await Promise.all(strays.map(async (stray) => {
    await endsWithin(GRACE_MS, Promise.resolve(stray.ended).then(() => stray.discarding))
    await stray.cleanups.ended()
  }))
}
