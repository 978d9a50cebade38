import type { AnyComponent, ValueOf } from './define/component.js'
import type { Health, Proxied, Report, State } from './types.js'

export interface RefreshOptions {
  /** How long the old values stay open after they have drained, in ms, for requests that hold them. Default: 30,000. */
  grace?: number
}

/** Components, and their lifecycle. `createScope` makes one, and an app has one as `app.asyncInit`. */
export interface Scope {
  /** Registers and starts a component. Adding it again does nothing. Throws once boot has ended. */
  add (component: AnyComponent): void
  /** The component's value. Throws until it is ready, unless it comes from `create`. */
  get<C extends AnyComponent> (component: C): ValueOf<C>
  /** The component's value if it is ready, else `undefined`. */
  peek<C extends AnyComponent> (component: C): ValueOf<C> | undefined
  /** Settles when the scope is ready or has failed. With no app, the boot ends only after this or `run()`. */
  wait (): Promise<void>
  /** The component's value, once it is ready. */
  wait<C extends AnyComponent> (component: C): Promise<ValueOf<C>>
  /** Usable at once: each method call waits for the init, then runs on the real value. */
  proxy<C extends AnyComponent> (component: C): Proxied<NonNullable<ValueOf<C>>>
  /**
   * Runs the inits of the component and of its dependents again, while the old values serve, and then switches to all
   * the new ones in one step. If an init fails, it rejects and nothing changes.
   * @example await app.asyncInit.refresh(secrets, { grace: 60_000 })
   */
  refresh (component: AnyComponent, options?: RefreshOptions): Promise<void>
  /** Fails `/ready` at once, with `name` under `failing`, until the function that it returns is called. */
  unready (name: string): () => void
  /**
   * Drains, closes and exits as on a signal, once however often it is called. With an error, it logs that and exits
   * with 1. Resolves when the scope has closed, so a handler or a job must not await it.
   */
  shutdown (error?: unknown): Promise<void>
  /** Work that no request waits for. The components close after it. A rejection is logged. */
  waitUntil (promise: PromiseLike<unknown>): void
  /** Resolves when no `waitUntil` work is left. For a platform that freezes the process after each response. */
  idle (): Promise<void>
  /**
   * For a worker. Rejects if the boot fails, and else resolves when the scope has closed.
   * @example await createScope({ components: [consumer], shutdown: true }).run()
   */
  run (): Promise<void>
  /**
   * For a script. Waits until ready, calls `job`, closes, and settles as the job did.
   * @example const count = await createScope({ components: [db] }).run(({ get }) => countUsers(get(db)))
   */
  run<T> (job: (scope: Scope) => T): Promise<Awaited<T>>
  /** Drains and closes the components, and the app if there is one. It never ends the process. */
  close (): Promise<void>
  [Symbol.asyncDispose] (): Promise<void>
  /** Aborted when the scope begins to drain, or its boot fails. For loops and long-lived responses. */
  readonly signal: AbortSignal
  /** A JSON-safe snapshot of readiness, and of each component's health. */
  health (): Health
  /** A JSON-safe snapshot of the boot. */
  report (): Report
  readonly state: State
  /** The URL of the probe-only listener, while there is one. */
  readonly probeAddress: string | undefined
}
