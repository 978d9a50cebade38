import type { CodedError } from '../errors.js'
import { deferred, ignore } from '../support/promises.js'
import type { Scheduler } from './scheduler.js'
import type { Task } from './task.js'

/** The handle on a task that runs a plugin. Its group, not a list of dependencies, says when it may start. */
export class PluginTask {
  readonly #task: Task
  readonly #scheduler: Scheduler

  constructor (task: Task, scheduler: Scheduler) {
    this.#task = task
    this.#scheduler = scheduler
  }

  get label (): string {
    return this.#task.label
  }

  /** Queues the plugin to run, and calls `onReady` once it has succeeded. */
  start (onReady: () => void): void {
    void (this.#task.outcome ??= deferred()).promise.then(onReady, ignore)
    this.#scheduler.unblock(this.#task)
    this.#scheduler.pool.fill()
  }

  /** Fails the task, even if it has succeeded. */
  fail (error: CodedError): void {
    this.#scheduler.reject(this.#task, error)
  }

  /** Lets another init run in its place, and stops its time-out, until `event` settles. */
  idleUntil (event: Promise<void>): Promise<void> {
    const { attempt } = this.#task
    return attempt ? this.#scheduler.suspend(attempt, event) : event
  }

  /** Records, for the report, that it had to wait for `other`. */
  follow (other: PluginTask): void {
    if (other.#task.settled && !this.#task.settled) (this.#task.uses ??= new Set()).add(other.#task)
  }
}
