// The entry to this folder: sets up the tracking of an app's servers, connections, requests and handlers.
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import type { Engine } from '../../src/hosting.js'
import { ignore } from '../../src/support/promises.js'
import { moveHooksFirst } from '../private/fastify.js'
import { checkSockets, serverOf } from '../private/node-http.js'
import type { Undo } from '../undo.js'
import { handOver } from './cluster.js'
import { Connections, spareWriters } from './connections.js'
import { isForced, watchForcedClose } from './forced-close.js'
import { Handlers } from './handlers.js'
import { InFlight, PATIENCE_MS } from './in-flight.js'
import { Requests } from './requests.js'
import { isSibling, type ServerWatcher, watchServers } from './servers.js'
import { Upgrades } from './upgrades.js'

/** Finds all traffic that reaches an app, through Fastify's servers or the user's own, and ends it in a shutdown. */
export class AppTraffic implements ServerWatcher {
  readonly inFlight: InFlight
  readonly #connections: Connections
  readonly #requests = new Requests()
  readonly #handlers: Handlers
  readonly #upgrades = new Upgrades()
  /** The servers that the user made and that are known to lead to the app. They are never closed from here. */
  readonly #userServers = new Set<Server>()
  /** Fastify's `app.routing` and our wrapper of it. A server of the user's may have either as its handler. */
  readonly #routings: unknown[]
  #onAccepting: (() => void) | undefined
  /** The inits have succeeded, so requests may have been let in. */
  #served = false

  constructor (private readonly root: FastifyInstance, private readonly engine: Engine, private readonly undo: Undo) {
    this.#connections = new Connections(root.server, undo)
    this.#handlers = new Handlers(root)
    const inFlight = this.inFlight = new InFlight(root, this.#connections, this.#requests, this.#handlers)
    this.#routings = [root.routing, this.#wrapRouting()]
    undo.add(watchServers(new WeakRef(this)))
    // Fastify waits only for a server that its own listen() opened. Until that has happened, track each request that
    // other code emits on `app.server`.
    const stopFollowing = undo.listen(root.server, 'request', this.#follow)
    root.addHook('onListen', async () => stopFollowing())
    root.addHook('preClose', async () => {
      this.#connections.startSweeping()
      this.#requests.closeSessions()
      watchForcedClose(root, undo, () => inFlight.warnOfForcedClose())
      if (isForced(root)) return
      const patience = setTimeout(() => inFlight.cutUnread(), PATIENCE_MS).unref()
      undo.add(() => clearTimeout(patience))
    })
    // This hook goes first, since Fastify skips the preClose hooks after one that throws.
    moveHooksFirst(root, 'preClose')
    engine.initialized.then(() => this.#served = true, ignore)
    engine.events.on('state', ({ state }) => {
      if (state !== 'ready') this.#handlers.noteDrain()
      if (state !== 'draining') return
      if (inFlight.count > 0) checkSockets(root)
      this.#connections.refuseReuse()
      this.#requests.refuseReuse()
      for (const server of this.#userServers) {
        if (this.#servesOnlyApp(server)) spareWriters(server, () => this.#requests.sockets, undo)
      }
    })
  }

  /** Some server that leads to the app is listening. */
  get accepting (): boolean {
    return this.root.server.listening || [...this.#userServers].some((server) => server.listening)
  }

  /** If the boot has failed after requests were let in, gives those a moment to end. */
  async admittedEnded (): Promise<void> {
    if (this.#served && this.engine.error) await this.inFlight.admittedEnded()
  }

  whenAccepting (callback: () => void): void {
    if (this.accepting) callback()
    else this.#onAccepting = callback
  }

  /**
   * Call it when plugin loading has ended. Tracks each request until its handler and hooks have settled. That also
   * finds requests which nothing else sees: from `inject`, or from a copy of `app.routing` saved before this plugin
   * loaded.
   */
  followEveryRequest (timeout: number): void {
    const { server } = this.root
    const follow = this.#follow
    this.#handlers.watch(timeout, (request, response) => {
      if (request.httpVersionMajor !== 1 || serverOf(request) !== server) follow(request, response)
    })
  }

  onListening (server: Server): void {
    if (this.inFlight.awaited) return
    if (isSibling(this.root, server)) {
      this.#connections.addSibling(server)
    } else if (server === this.root.server) {
      this.#onAccepting?.()
    } else if (this.#servesOnlyApp(server)) {
      if (!server.listeners('request').includes(this.#follow)) this.undo.listen(server, 'request', this.#follow)
      this.#addUserServer(server)
    }
  }

  /** Sends GOAWAY to HTTP/2 clients, whose open streams finish. HTTP/1 clients get `Connection: close` instead. */
  dismissSessions (): void {
    this.#connections.closeSessions()
    this.#requests.closeSessions()
  }

  /** Unlike GOAWAY, closing a WebSocket loses the answer to a message in progress, so call it as late as possible. */
  closeWebSockets (): void {
    this.#upgrades.closeWebSockets()
  }

  /** In a cluster, leaves new connections to the other workers. Call it before Fastify begins to refuse requests. */
  handOver (): Promise<void> {
    const dedicated = [...this.#userServers].filter((server) => this.#servesOnlyApp(server))
    return handOver([...this.#connections.servers, ...dedicated], () => this.inFlight.responses.length)
  }

  readonly #follow = (request: IncomingMessage, response: ServerResponse): void => {
    // The synthetic request of injectWS() has no socket, and its response never ends.
    if (!request.socket) return
    const server = serverOf(request)
    if (server && !this.#connections.servers.includes(server)) this.#addUserServer(server)
    this.#requests.follow(request, response)
  }

  /** True of `createServer(app.routing)`. A server with any other handler may serve others, so it is not changed. */
  #servesOnlyApp (server: Server): boolean {
    return server.listeners('request').some((listener) => this.#routings.includes(listener))
  }

  #addUserServer (server: Server): void {
    if (this.#userServers.has(server)) return
    for (const each of this.#userServers) if (!each.listening) this.#userServers.delete(each)
    this.#userServers.add(server)
    this.#onAccepting?.()
  }

  /** Wraps `app.routing` to track its requests. Fastify's own servers do not call it, so this costs them nothing. */
  #wrapRouting (): unknown {
    const { routing } = this.root
    const follow = this.#follow
    const upgrades = this.#upgrades
    return this.root.routing = function (this: FastifyInstance | undefined, request, response) {
      if ((request as { upgrade?: boolean }).upgrade) upgrades.follow(this, request, response)
      follow(request, response)
      return routing.call(this, request, response)
    }
  }
}
