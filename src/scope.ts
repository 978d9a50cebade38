// The public interface of a scope. api.ts implements it.
import type { AnyComponent, ValueOf } from './define/component.js'
import type { Health, Proxied, Report, State } from './types.js'

/** The options of `refresh()`. */
export interface RefreshOptions {
  /** How long the old values stay open after they have drained, in ms, for requests that hold them. Default: 30,000. */
  grace?: number
}

/** A set of components and their lifecycle. `createScope` makes a scope, and an app has one as `app.asyncInit`. */
export interface Scope {
  /**
   * Registers a component and starts its init, without waiting for it. Adding it again does nothing. Throws once the
   * boot has ended.
   * @example app.asyncInit.add(db)
   */
  add (component: AnyComponent): void
  /**
   * Returns the component's value. Throws until the component is ready, unless the value comes from `create`.
   * @example app.get('/users', () => app.asyncInit.get(db).query('select * from users'))
   */
  get<C extends AnyComponent> (component: C): ValueOf<C>
  /**
   * Returns the component's value if it is ready, and otherwise `undefined`.
   * @example const cached = await app.asyncInit.peek(cache)?.get(key)
   */
  peek<C extends AnyComponent> (component: C): ValueOf<C> | undefined
  /**
   * Resolves when the scope is ready, and rejects if its boot fails. In an app, the boot ends only after `listen()`,
   * `ready()` or `inject()` has been called. With no app, it ends only after this call or `run()`.
   * @example
   * await app.listen({ port: 3000 })
   * await app.asyncInit.wait()
   */
  wait (): Promise<void>
  /**
   * Resolves with the component's value once it is ready. During the boot, it adds a component that is missing.
   * @example const { password } = await scope.wait(secrets)
   */
  wait<C extends AnyComponent> (component: C): Promise<ValueOf<C>>
  /**
   * Returns an object that is usable at once: each method call waits for the init, then runs on the real value.
   * @example await app.asyncInit.proxy(mailer).send(message)
   */
  proxy<C extends AnyComponent> (component: C): Proxied<NonNullable<ValueOf<C>>>
  /**
   * Runs the inits of the component and of its dependents again, while the old values serve, and then switches to all
   * the new ones in one step. If an init fails, it rejects and nothing changes.
   * @example await app.asyncInit.refresh(secrets, { grace: 60_000 })
   */
  refresh (component: AnyComponent, options?: RefreshOptions): Promise<void>
  /**
   * Fails `/ready` at once, and lists `name` under `failing`, until the returned function is called.
   * @example
   * const done = app.asyncInit.unready('compacting')
   * await compactStorage().finally(done)
   */
  unready (name: string): () => void
  /**
   * Drains, closes and exits as on a signal, once however often it is called. With an error, it logs that and exits
   * with 1. Resolves when the scope has closed, so a handler or a job must not await it.
   * @example broker.on('error', (error) => void app.asyncInit.shutdown(error))
   */
  shutdown (error?: unknown): Promise<void>
  /**
   * Registers background work that no request waits for. The components close after it. A rejection is logged.
   * @example app.asyncInit.waitUntil(sendReceipt(order))
   */
  waitUntil (promise: PromiseLike<unknown>): void
  /**
   * Resolves when no `waitUntil` work is left. For a platform that freezes the process after each response.
   * @example
   * const response = await app.inject(event)
   * await app.asyncInit.idle()
   */
  idle (): Promise<void>
  /**
   * Runs a worker: rejects if the boot fails, and otherwise resolves when the scope has closed.
   * @example await createScope({ components: [consumer], shutdown: true }).run()
   */
  run (): Promise<void>
  /**
   * Runs a script: waits until the scope is ready, calls `job`, closes the scope, and settles as the job did.
   * @example const count = await createScope({ components: [db] }).run(({ get }) => countUsers(get(db)))
   */
  run<T> (job: (scope: Scope) => T): Promise<Awaited<T>>
  /**
   * Drains and closes the components, and the app if there is one. It never ends the process.
   * @example after(() => scope.close())
   */
  close (): Promise<void>
  /**
   * The same as `close()`.
   * @example await using scope = createScope({ components: [db] })
   */
  [Symbol.asyncDispose] (): Promise<void>
  /**
   * Aborted when the scope begins to drain, or its boot fails. For loops and long-lived responses.
   * @example app.asyncInit.signal.addEventListener('abort', () => reply.raw.end())
   */
  readonly signal: AbortSignal
  /**
   * Returns a JSON-safe snapshot of readiness, and of each component's health.
   * @example const failing = app.asyncInit.health().components.filter(({ healthy }) => !healthy)
   */
  health (): Health
  /**
   * Returns a JSON-safe report of where the boot's time went.
   * @example console.log(renderReport(app.asyncInit.report()))
   */
  report (): Report
  /** Where the scope is in its lifecycle. */
  readonly state: State
  /** The URL of the port that the option `probes.port` opens, while it is open. */
  readonly probeAddress: string | undefined
}
