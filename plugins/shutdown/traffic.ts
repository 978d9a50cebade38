import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import type { Boot } from '../../src/boot.js'
import { endsWithin } from '../../src/support/promises.js'
import { listNames } from '../../src/support/text.js'
import { moveHooksFirst } from '../private/fastify.js'
import { serverOf } from '../private/node-http.js'
import { say } from '../say.js'
import type { Undo } from '../undo.js'
import { handOver } from './cluster.js'
import { Connections, spareWriters } from './connections.js'
import { isForced, watchForcedClose } from './forced-close.js'
import { Requests } from './requests.js'
import { isSibling, type ServerWatcher, watchServers } from './servers.js'
import { Upgrades } from './upgrades.js'

/**
 * How long a plain `close()` waits for what Fastify would not: a response that its client is slow to read, and a
 * request on the user's own server, which the user may mean to end afterwards.
 */
const PATIENCE_MS = 20_000

/** All that reaches an app, through Fastify's servers or the user's own: what is in flight, and how to end it. */
export class Traffic implements ServerWatcher {
  /** A shutdown is under way, whose time limit bounds every wait. */
  limited = false
  readonly #connections: Connections
  readonly #requests = new Requests()
  readonly #upgrades = new Upgrades()
  /** The servers that the user made and that are known to lead to the app. They are never closed from here. */
  readonly #userServers = new Set<Server>()
  /** Fastify's `app.routing` and our wrapper of it. A server of the user's may have either as its handler. */
  readonly #handlers: unknown[]
  #onAccepting: (() => void) | undefined
  #ended: Promise<void> | undefined

  constructor (private readonly root: FastifyInstance, boot: Boot, private readonly undo: Undo) {
    this.#connections = new Connections(root.server, undo)
    this.#handlers = [root.routing, this.#wrapRouting()]
    undo.add(watchServers(new WeakRef(this)))
    // Fastify waits only for a server that its own listen() opened, and not for requests that others emit on it.
    const stopFollowing = undo.listen(root.server, 'request', this.#follow)
    root.addHook('onListen', async () => stopFollowing())
    root.addHook('preClose', async () => {
      this.#connections.startSweeping()
      this.#requests.closeSessions()
      watchForcedClose(root, undo, () => this.#warnOfForcedClose())
      if (isForced(root)) return
      const patience = setTimeout(() => this.#cutUnread(), PATIENCE_MS).unref()
      undo.add(() => clearTimeout(patience))
    })
    // This hook goes first, since Fastify skips those after one that throws.
    moveHooksFirst(root, 'preClose')
    boot.events.on('state', ({ state }) => {
      if (state !== 'draining') return
      this.#connections.refuseReuse()
      this.#requests.refuseReuse()
      for (const server of this.#userServers) {
        if (this.#servesOnlyApp(server)) spareWriters(server, () => this.#requests.responses, undo)
      }
    })
  }

  /** Some server that leads to the app is listening. */
  get accepting (): boolean {
    return this.root.server.listening || [...this.#userServers].some((server) => server.listening)
  }

  /** How many connections are open, counting one for each request on a server of the user's. */
  get count (): number {
    const { servers, count } = this.#connections
    return count + this.#requests.responses.filter(({ req }) => !servers.includes(serverOf(req)!)).length
  }

  /** Names the requests in flight, without the query, which may contain a secret. Empty if there are none. */
  describe (responses = this.#responses): string {
    const requests = responses.map(({ req }) => ({ name: `${req.method} ${req.url?.split('?', 1)[0]}` }))
    return requests.length > 0 ? `Requests in flight: ${listNames(requests, 5)}` : ''
  }

  whenAccepting (callback: () => void): void {
    if (this.accepting) callback()
    else this.#onAccepting = callback
  }

  /**
   * Adds a hook that sees requests on every other road: `inject`, or a copy of `app.routing` from before the plugin
   * loaded, called by a server that could not be told from a stranger's.
   */
  followEveryRequest (): void {
    const { server } = this.root
    const follow = this.#follow
    this.root.addHook('onRequest', function followRequest ({ raw }, reply, done) {
      if (raw.httpVersionMajor !== 1 || serverOf(raw) !== server) follow(raw, reply.raw)
      done()
    })
  }

  onListening (server: Server): void {
    if (this.#ended) return
    if (isSibling(this.root, server)) {
      this.#connections.addSibling(server)
    } else if (server === this.root.server) {
      this.#onAccepting?.()
    } else if (this.#servesOnlyApp(server)) {
      if (!server.listeners('request').includes(this.#follow)) this.undo.listen(server, 'request', this.#follow)
      this.#addUserServer(server)
    }
  }

  /** Tells the clients that keep a connection open to move. Those of HTTP/1 learn it with their next response. */
  dismissClients (): void {
    this.#connections.closeSessions()
    this.#requests.closeSessions()
    this.#upgrades.closeWebSockets()
  }

  /** In a cluster, leaves new connections to the other workers. Call it before Fastify begins to refuse requests. */
  handOver (): Promise<void> {
    const dedicated = [...this.#userServers].filter((server) => this.#servesOnlyApp(server))
    return handOver([...this.#connections.servers, ...dedicated], () => this.#responses.length)
  }

  /** Call it once Fastify has closed its main server. Resolves when the requests on all others have ended too. */
  ended (): Promise<void> {
    return this.#ended ??= this.#connections.siblingsClosed().then(() => this.#requestsEnded())
  }

  cut (): void {
    this.#connections.cut()
    this.#requests.cut()
  }

  get #responses (): ServerResponse[] {
    return [...new Set([...this.#connections.responses, ...this.#requests.responses])]
  }

  readonly #follow = (request: IncomingMessage, response: ServerResponse): void => {
    // The made-up request of injectWS() has no socket, and its response never ends.
    if (!request.socket) return
    const server = serverOf(request)
    if (server && !this.#connections.servers.includes(server)) this.#addUserServer(server)
    this.#requests.follow(request, response)
  }

  /** True of `createServer(app.routing)`. A server with any other handler may serve others, so it is not changed. */
  #servesOnlyApp (server: Server): boolean {
    return server.listeners('request').some((listener) => this.#handlers.includes(listener))
  }

  #addUserServer (server: Server): void {
    if (this.#userServers.has(server)) return
    for (const each of this.#userServers) if (!each.listening) this.#userServers.delete(each)
    this.#userServers.add(server)
    this.#onAccepting?.()
  }

  /** Fastify's own servers do not call `app.routing`, so this costs them nothing. */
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

  async #requestsEnded (): Promise<void> {
    const requests = this.#requests
    // A server does not wait for the sockets that were handed to it with emit('connection').
    for (const response of this.#connections.responses) requests.follow(response.req, response)
    if (requests.responses.length === 0) return
    const forced = isForced(this.root)
    if (!this.limited && !forced && await endsWithin(PATIENCE_MS, requests.ended())) return
    if (this.limited) return requests.ended()
    const message = `Closing without waiting any longer. ${this.describe(requests.responses)}`
    if (forced) this.root.log.warn(message)
    else say(this.root.log, 'warn', message)
  }

  /** Fastify would have cut them as soon as it closed its server, so they must not delay `close()` for good. */
  #cutUnread (): void {
    const unread = this.#connections.responses.filter((response) => response.writableEnded)
    if (this.limited || unread.length === 0) return
    say(this.root.log, 'warn', `Cutting the responses that their clients have not read. ${this.describe(unread)}`)
    for (const response of unread) response.destroy()
  }

  #warnOfForcedClose (): void {
    const busy = this.describe(this.#connections.responses)
    const message = `Cutting every connection, as forceCloseConnections or closeAllConnections() asks. ${busy}`
    if (busy && this.limited) say(this.root.log, 'warn', message)
    else if (busy) this.root.log.warn(message)
  }
}
