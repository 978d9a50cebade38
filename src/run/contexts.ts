// Uses `AsyncLocalStorage` to tell which init the running code belongs to, as when it calls `wait` or `get`.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks'
import type { Attempt } from './task.js'

const RESOURCE = 'fastify-async-init'

/**
 * The async contexts of a scope's inits. An init is often started by the end of another, and would inherit that one's
 * `AsyncLocalStorage` stores. So each starts from the context in which the boot began.
 */
export class Contexts {
  readonly #base = new AsyncResource(RESOURCE)
  readonly #attempt = new AsyncLocalStorage<Attempt>()

  /** The attempt in whose async context the calling code runs. That attempt may have ended long ago. */
  get current (): Attempt | undefined {
    return this.#attempt.getStore()
  }

  /** Calls `run` in the context in which the boot began. */
  inBase<T> (run: (argument: T) => void, argument: T): void {
    this.#base.runInAsyncScope(run, undefined, argument)
  }

  /** Calls `run` in a new context, which descends from the calling one and belongs to `attempt`. */
  enter (attempt: Attempt, run: (attempt: Attempt) => unknown): unknown {
    // Before Node 24, an init's `enterWith` writes to the current resource, so inits cannot share one.
    return new AsyncResource(RESOURCE).runInAsyncScope(() => this.#attempt.run(attempt, run, attempt))
  }

  /** Stops following attempts until the next `enter`. On Node 20 an enabled store slows every promise. */
  disable (): void {
    this.#attempt.disable()
  }
}
