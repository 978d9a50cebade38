import type { FastifyBaseLogger, FastifyInstance } from 'fastify'
import { type AnyComponent, specOf, type ValueOf } from '../src/define/component.js'
import { proxyFor } from '../src/run/values.js'
import { isThenable } from '../src/support/promises.js'
import { validate } from '../src/support/validate.js'
import type { Health, Proxied, Report, State } from '../src/types.js'
import type { Lifecycle } from './lifecycle.js'
import type { Readiness } from './probes/readiness.js'
import type { Shutdown } from './shutdown/sequence.js'

export interface AsyncInitApi {
  /** Registers and starts a component. Adding it again does nothing. Throws once boot has ended. */
  add (component: AnyComponent): void
  /** The component's value. Throws until it is ready, unless it comes from `create`. */
  get<C extends AnyComponent> (component: C): ValueOf<C>
  /** The component's value if it is ready, else `undefined`. */
  peek<C extends AnyComponent> (component: C): ValueOf<C> | undefined
  /** Settles when the app is ready or has failed. */
  wait (): Promise<void>
  /** The component's value, once it is ready. */
  wait<C extends AnyComponent> (component: C): Promise<ValueOf<C>>
  /** Usable at once: each method call waits for the init, then runs on the real value. */
  proxy<C extends AnyComponent> (component: C): Proxied<NonNullable<ValueOf<C>>>
  /** Fails `/ready` at once, with `name` under `failing`, until the function that it returns is called. */
  unready (name: string): () => void
  /**
   * Drains, closes and exits as on a signal, once however often it is called. With an error, it logs that and exits
   * with 1. Resolves when the app has closed, so a request's handler must not await it.
   */
  shutdown (error?: unknown): Promise<void>
  /** Work that no request waits for. The components close after it. A rejection is logged. */
  waitUntil (promise: PromiseLike<unknown>): void
  /** Aborted when the app begins to drain, or its boot fails. For loops and long-lived responses. */
  readonly signal: AbortSignal
  /** A JSON-safe snapshot of readiness, and of each component's health. */
  health (): Health
  /** A JSON-safe snapshot of the boot. */
  report (): Report
  readonly state: State
  /** The URL of the probe-only listener, while there is one. */
  readonly probeAddress: string | undefined
}

declare module 'fastify' {
  interface FastifyInstance {
    asyncInit: AsyncInitApi
  }
}

declare module '../src/define/component.js' {
  // eslint-disable-next-line @typescript-eslint/no-unused-vars
  interface InitContext<Deps> {
    /** The instance in which the component was registered. */
    readonly app: FastifyInstance
    /** A child of `app.log` that names the component. */
    readonly log: FastifyBaseLogger
  }

  interface CreateContext {
    /** The instance in which the component was registered. */
    readonly app: FastifyInstance
    /** A child of `app.log` that names the component. */
    readonly log: FastifyBaseLogger
  }
}

const promiseRule = { expected: 'a promise', test: isThenable }

/** @internal */
export function createApi (
  lifecycle: Lifecycle,
  shutdown: Shutdown,
  readiness: Readiness,
  probeAddress: () => string | undefined
): AsyncInitApi {
  const { boot } = lifecycle
  return {
    add: (component) => lifecycle.add(specOf(component, 'The argument of add()')),
    get: (component) => boot.get(specOf(component, 'The argument of get()')) as never,
    peek: (component) => boot.peek(specOf(component, 'The argument of peek()')) as never,
    // Counting the arguments keeps an import that is undefined from meaning "the whole app".
    async wait (...args: unknown[]) {
      if (args.length > 0) return boot.wait(specOf(args[0], 'The argument of wait()')) as never
      lifecycle.outcomeAsked = true
      return boot.waitUntilReady() as never
    },
    proxy (component) {
      const spec = specOf(component, 'The argument of proxy()')
      return proxyFor(spec.name, () => boot.wait(spec)) as never
    },
    unready: (name) => boot.health.unready(name),
    shutdown: (error) => shutdown.run(error),
    waitUntil: function waitUntil (promise) {
      validate(promise, promiseRule, () => 'The argument of waitUntil()')
      const site = {}
      Error.captureStackTrace(site, waitUntil)
      boot.waitUntil(promise, site)
    },
    signal: boot.signal,
    health: () => readiness.health(),
    report: () => boot.report(),
    get state () {
      return boot.state
    },
    get probeAddress () {
      return probeAddress()
    }
  }
}
