// Implements `HostTask`, through which a host controls a task of its own, such as a plugin in a parallel group.
import type { CodedError } from '../errors.js'
import type { HostTask } from '../host.js'
import { withResolvers, ignore } from '../support/promises.js'
import type { Scheduler } from './scheduler.js'
import type { Task } from './task.js'

export class HostTaskHandle implements HostTask {
  readonly #task: Task
  readonly #scheduler: Scheduler

  constructor (task: Task, scheduler: Scheduler) {
    this.#task = task
    this.#scheduler = scheduler
  }

  get label (): string {
    return this.#task.label
  }

  start (onReady: () => void): void {
    void (this.#task.outcome ??= withResolvers()).promise.then(onReady, ignore)
    this.#scheduler.unblock(this.#task)
    this.#scheduler.pool.fill()
  }

  fail (error: CodedError): void {
    this.#scheduler.reject(this.#task, error)
  }

  idleUntil (event: Promise<void>): Promise<void> {
    const { attempt } = this.#task
    return attempt ? this.#scheduler.suspend(attempt, event) : event
  }

  follow (other: this): void {
    if (other.#task.settled && !this.#task.settled) (this.#task.uses ??= new Set()).add(other.#task)
  }
}
