// The harness lets a command boot an app without opening its port or starting its work. This is the half that runs in
// the app's process, and spawn.ts is the command's. Node loads the entry script as it always does, and the harness
// steps in where the app would listen, or where a script with no app would begin its job.
//
// - A preload is a command's bundle that Node requires before the entry script. It makes the Harness.
// - A driver is that command's callbacks, which decide what happens at each point.
// - A blank is a component that the app has read as `undefined`, because its init was not run.
import { subscribe } from 'node:diagnostics_channel'
import { Server } from 'node:net'
import { pathToFileURL } from 'node:url'
import type { FastifyInstance } from 'fastify'
import type { Scope } from '../../src/scope.js'
import { aroundEntry, beforeFork } from '../private/node-process.js'
import type { Settings } from './channel.js'
import { appFromExports } from './exported-app.js'
import { hasLoadedFastify, Scopes } from './scopes.js'

/** Why an app is booted: it would listen, the entry exports it, or the entry has ended without doing either. */
export type Cause = 'listen' | 'export' | 'idle'

/** What a command does in the app's process. */
export interface Driver {
  /** Every --require has run, and the entry is next. */
  starting? (): void
  made? (app: FastifyInstance): void
  madeScope? (): void
  /** Called once at most, to take the app from here to ready. */
  boot (app: FastifyInstance, cause: Cause): Promise<void>
  /** Called instead of `boot` if the entry has made no app, and this scope is ready. */
  scopeReady (scope: Scope): Promise<void>
  /** Whether the entry makes an app, if an earlier boot has shown that. */
  makesApp?: boolean
  /** The entry or the boot has thrown. */
  failed (error: unknown): void
  /** The time is up. */
  hung (): void
  /** The process has nothing left to do, and either no app or one that is not ready. */
  drained? (): void
  /** Another Node process is about to start. It would run outside the harness, unless this ends the process. */
  forking (isClusterWorker: boolean): void
  /** Whether a server that is not known to serve an app may really listen now. */
  mayListen? (): boolean
}

export const FORKS = 'it starts another Node process. The entry has to make the app in its own'

export const NO_APP = 'the entry made no Fastify app and exports no plugin'

export class Harness {
  readonly entry = process.argv[1]!
  readonly apps: FastifyInstance[] = []
  readonly #scopes: Scopes
  readonly #ready: FastifyInstance[] = []
  #booting = false
  /** Some server was kept from listening. It may be the app's, behind a function of the entry's own. */
  #keptClosed = false

  constructor ({ timeoutMs }: Settings, private readonly driver: Driver) {
    subscribe('fastify.initialization', (message) => this.#adopt((message as { fastify: FastifyInstance }).fastify))
    this.#scopes = new Scopes({
      made: () => driver.madeScope?.(),
      expectsApp: () => this.#booting || this.apps.length > 0 || (driver.makesApp ?? hasLoadedFastify()),
      stopped: (scope) => {
        const app = this.apps.find((each) => each.asyncInit === scope)
        if (app) this.#boot(app, 'listen')
        // The entry may start a worker without awaiting it, and make its app next.
        else setImmediate(() => this.#endAt(scope))
      }
    })
    this.#catchListen()
    beforeFork((isClusterWorker) => driver.forking(isClusterWorker))
    aroundEntry(() => driver.starting?.(), (main) => void this.#bootExports(main).catch(this.#fail))
    process.on('uncaughtException', this.#fail)
    process.on('beforeExit', () => this.#onIdle())
    setTimeout(() => driver.hung(), timeoutMs).unref()
  }

  /** The scopes that `createScope` has made, whether or not an app has adopted them. */
  get scopes (): readonly Scope[] {
    return this.#scopes.all
  }

  /** The components that the entry has read as `undefined`. */
  get blanks (): string[] {
    return [...this.#scopes.blanks]
  }

  readonly #fail = (error: unknown): void => this.driver.failed(error)

  #adopt (app: FastifyInstance): void {
    this.apps.push(app)
    app.addHook('onReady', (done) => {
      this.#ready.push(app)
      done()
    })
    this.driver.made?.(app)
    // Neither `listen` ever calls back or resolves, since the code after it may announce the service to others.
    const listen = <T>(result: T) => (): T => {
      this.#boot(app, 'listen')
      return result
    }
    Object.assign(app, { listen: listen(new Promise(() => {})) })
    // A server from `serverFactory` need not be a `net.Server`, which is all that `#catchListen` covers.
    Object.assign(app.server, { listen: listen(app.server) })
  }

  #endAt (scope: Scope): void {
    if (this.#booting || this.apps.length > 0) return
    this.#booting = true
    this.#scopes.whenReady(scope).then(() => this.driver.scopeReady(scope)).catch(this.#fail)
  }

  /** Keeps every `net.Server` from listening, unless the driver allows it. One that serves an app starts its boot. */
  #catchListen (): void {
    const { listen } = Server.prototype
    const opens = (server: Server): boolean => {
      const handlers = server.listeners('request')
      const served = this.apps.find((app) => handlers.includes(app.routing))
      if (!served && this.driver.mayListen?.()) return true
      // Until an app is ready, this may be a server for metrics, with plugins still to be registered after it.
      const app = served ?? this.#ready[0]
      if (app) this.#boot(app, 'listen')
      this.#keptClosed = true
      return false
    }
    Server.prototype.listen = function (this: Server, ...args: unknown[]) {
      return opens(this) ? Reflect.apply(listen, this, args) : this
    }
  }

  async #bootExports (main?: { exports: unknown }): Promise<void> {
    if (this.#booting) return
    const exported = main
      ? { default: main.exports, options: Object(main.exports).options }
      : await import(pathToFileURL(this.entry).href)
    // A script may export its job, which must not be called as a plugin.
    const isScript = this.#scopes.running && this.apps.length === 0
    const app = this.#booting || isScript ? undefined : appFromExports(this.entry, exported, this.apps)
    if (app) this.#boot(app, 'export')
    else if (this.#scopes.passed) this.#endAt(this.#scopes.passed)
  }

  #onIdle (): void {
    const [app] = this.apps
    const scope = this.#scopes.passed ?? this.scopes.at(-1)
    if (!app && scope && !this.#booting) return this.#endAt(scope)
    if (!app || this.#booting) return this.driver.drained?.()
    this.#boot(app, this.#keptClosed ? 'listen' : 'idle')
    // This keeps the event loop alive. If the boot waits only for a promise, Node would exit with no second
    // `beforeExit`.
    setImmediate(() => {})
  }

  #boot (app: FastifyInstance, cause: Cause): void {
    if (this.#booting) return
    this.#booting = true
    this.driver.boot(app, cause).catch(this.#fail)
  }
}
