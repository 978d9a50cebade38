import type { Events } from './events.js'
import { dependentsFirst } from './graph.js'
import type { Task } from './task.js'
import { drainValue } from './teardown.js'

/** Calls the `drain` of each ready component once, after those of the components that need it have returned. */
export class Drainer {
  /** The tasks whose `drain` has been called and has not returned, with the promise of its end. */
  readonly running = new Map<Task, Promise<void>>()
  readonly #called = new Set<Task>()
  #walk: Promise<void> | undefined

  constructor (private readonly tasks: readonly Task[], private readonly events: Events) {
    // A deferred init may finish while the app drains.
    events.on('ready', ({ task }) => this.started && void this.#drain(task))
  }

  get started (): boolean {
    return this.#walk !== undefined
  }

  /** Starts the drains, unless they have started, and resolves when none is running. Never rejects. */
  async drainAll (): Promise<void> {
    // A tick later, so that a `drain` which calls back into the app finds the drains started.
    await (this.#walk ??= Promise.resolve().then(() => {
      const needed = this.tasks.some((task) => task.spec.drain)
      return needed ? dependentsFirst(this.tasks, 0, (task) => this.#drain(task)) : undefined
    }))
    while (this.running.size > 0) await Promise.all(this.running.values())
  }

  async #drain (task: Task): Promise<void> {
    if (task.spec.drain && task.state === 'ready' && !task.overridden && !this.#called.has(task)) {
      this.#called.add(task)
      const ended = drainValue(task, task.value, this.events.emit)
      this.running.set(task, ended.then(() => void this.running.delete(task)))
    }
    await this.running.get(task)
  }
}
