// Runs the option `pressure.healthCheck`.
import { Check, logError } from '../../src/hosting.js'
import { messageOf, printable } from '../../src/support/text.js'
import type { Lifecycle } from '../lifecycle.js'
import type { PressureOptions } from '../options.js'

type HealthCheck = NonNullable<PressureOptions['healthCheck']>

/** The limit for one check, which is the default `pluginTimeout`. under-pressure has that for its first check only. */
const TIMEOUT_MS = 10_000

/**
 * Wraps the app's `healthCheck` for @fastify/under-pressure. That makes its first call while it loads, when the
 * components are not ready, and stops calling for good if one call hangs. See `doCheck` in
 * https://github.com/fastify/under-pressure/blob/v9.2.0/index.js
 */
export class PressureHealth {
  /** The check failed when the inits ended, and has not passed since. under-pressure does not know of this. */
  failedAtStart = false
  /** The status route is calling. It gets a fresh answer from the check, however many calls are under way. */
  #onRequest = false
  #passed = true
  readonly #check: Check

  constructor (
    private readonly lifecycle: Lifecycle,
    private readonly healthCheck: HealthCheck,
    private readonly interval = 0
  ) {
    const { root, beforeServing } = lifecycle
    this.#check = new Check(async () => Boolean(await healthCheck(root)), { interval, timeout: TIMEOUT_MS })
    beforeServing.push(async () => {
      this.failedAtStart = !await this.#passes()
    })
  }

  /** The latest check has failed. */
  get failing (): boolean {
    return !this.#passed
  }

  /** The `healthCheck` that under-pressure gets. */
  readonly call: HealthCheck = async (app) => {
    if (!this.lifecycle.engine.serving) return true
    return this.#onRequest ? this.healthCheck(app) : this.#passes()
  }

  /** Runs the handler of under-pressure's status route, which calls `call` before its first `await`. */
  answer<T> (handler: () => T): T {
    this.#onRequest = true
    try {
      return handler()
    } finally {
      this.#onRequest = false
    }
  }

  async #passes (): Promise<boolean> {
    const verdict = await this.#check.round()
    if (!verdict) return this.#passed
    if (verdict.passed) {
      this.failedAtStart = false
    } else if (this.#passed) {
      const { cause: err } = verdict
      // With no interval, under-pressure checks only once, and that result stands for good.
      const remedy = this.interval > 0 ? '' : '. It is not run again, unless you set "pressure.healthCheckInterval"'
      const message = `The option "pressure.healthCheck" is failing: ${printable(messageOf(err))}${remedy}`
      logError(this.lifecycle.root.log, 'error', { err }, message)
    }
    this.#passed = verdict.passed
    return verdict.passed
  }
}
