import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import type { Boot } from '../../src/boot.js'
import { ROLLBACK_MS } from '../../src/close/closer.js'
import { endsWithin, ignore } from '../../src/support/promises.js'
import { listNames, quote } from '../../src/support/text.js'
import { moveHooksFirst } from '../private/fastify.js'
import { whenInjectorLeaves } from '../private/inject.js'
import { checkSockets, serverOf } from '../private/node-http.js'
import { say, sentences } from '../say.js'
import type { Undo } from '../undo.js'
import { handOver } from './cluster.js'
import { collectUntil } from './collect.js'
import { Connections, spareWriters } from './connections.js'
import { isForced, watchForcedClose } from './forced-close.js'
import { Handlers } from './handlers.js'
import { Requests } from './requests.js'
import { isSibling, type ServerWatcher, watchServers } from './servers.js'
import { Upgrades } from './upgrades.js'

/**
 * How long a plain `close()` waits for what Fastify would not: a response that its client is slow to read, a request
 * on the user's own server, which the user may mean to end afterwards, and a handler, which may be awaiting `close()`.
 */
const PATIENCE_MS = 20_000
export const HANDLER_REMEDY
  = 'End long work when app.asyncInit.signal aborts, call done in hooks, and never await app.close() in a handler'

/** Leaves out the query, which may contain a secret. */
function nameOf ({ req }: ServerResponse): string {
  return `${req.method} ${req.url?.split('?', 1)[0]}`
}

function inFlight (names: string[]): string {
  return names.length > 0 ? `Requests in flight: ${listNames(names.map((name) => ({ name })), 5)}` : ''
}

/** All that reaches an app, through Fastify's servers or the user's own: what is in flight, and how to end it. */
export class Traffic implements ServerWatcher {
  /** A shutdown is under way, whose time limit bounds every wait. */
  limited = false
  readonly #connections: Connections
  readonly #requests = new Requests()
  readonly #handlers: Handlers
  readonly #upgrades = new Upgrades()
  /** The servers that the user made and that are known to lead to the app. They are never closed from here. */
  readonly #userServers = new Set<Server>()
  /** Fastify's `app.routing` and our wrapper of it. A server of the user's may have either as its handler. */
  readonly #routings: unknown[]
  #onAccepting: (() => void) | undefined
  #ended: Promise<void> | undefined

  constructor (private readonly root: FastifyInstance, boot: Boot, private readonly undo: Undo) {
    this.#connections = new Connections(root.server, undo)
    this.#handlers = new Handlers(root)
    this.#routings = [root.routing, this.#wrapRouting()]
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
    let served = false
    boot.initialized.then(() => served = true, ignore)
    boot.beforeClosing(async () => served && boot.error ? this.#admittedEnded() : undefined)
    boot.events.on('state', ({ state }) => {
      if (state !== 'ready') this.#handlers.noteDrain()
      if (state !== 'draining') return
      if (this.count > 0) checkSockets(root)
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

  /** How many connections are open, counting one for each request on a server of the user's. */
  get count (): number {
    const { servers, count } = this.#connections
    return count + this.#requests.responses.filter(({ req }) => !servers.includes(serverOf(req)!)).length
  }

  /** Names the requests in flight: those with an open response, then the routes whose code still runs. Or empty. */
  describe (responses = this.#responses): string {
    const open = responses.map(nameOf)
    return inFlight([...open, ...this.#handlers.running.filter((name) => !open.includes(name))])
  }

  /** Names only the requests that `cut()` would break off. */
  describeOpen (): string {
    return inFlight(this.#responses.map(nameOf))
  }

  whenAccepting (callback: () => void): void {
    if (this.accepting) callback()
    else this.#onAccepting = callback
  }

  /**
   * Call it when plugin loading has ended. Follows each request until its handler and hooks have settled, and so finds
   * those on every other road too: `inject`, or an unknown server's copy of `app.routing` from before the plugin.
   */
  followEveryRequest (timeout: number): void {
    const { server } = this.root
    const follow = this.#follow
    this.#handlers.watch(timeout, (request, response) => {
      if (request.httpVersionMajor !== 1 || serverOf(request) !== server) follow(request, response)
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

  /** Sends GOAWAY to HTTP/2 clients, whose open streams finish. Those of HTTP/1 are told with their next response. */
  dismissSessions (): void {
    this.#connections.closeSessions()
    this.#requests.closeSessions()
  }

  /** Unlike GOAWAY, this loses the answer to a message that is being handled, so it comes as late as it can. */
  closeWebSockets (): void {
    this.#upgrades.closeWebSockets()
  }

  /** In a cluster, leaves new connections to the other workers. Call it before Fastify begins to refuse requests. */
  handOver (): Promise<void> {
    const dedicated = [...this.#userServers].filter((server) => this.#servesOnlyApp(server))
    return handOver([...this.#connections.servers, ...dedicated], () => this.#responses.length)
  }

  /** Call it once Fastify has closed its main server. Resolves when no request is in flight on any road. */
  ended (): Promise<void> {
    return this.#ended ??= this.#connections.siblingsClosed().then(() => this.#requestsEnded())
  }

  cut (): void {
    this.#connections.cut()
    this.#requests.cut()
  }

  /** Stops waiting for handlers and hooks. Returns a description of each route in which one is still running. */
  abandonHandlers (): string[] {
    return this.#handlers.abandon().map((name) => `a handler or hook of ${quote(name)}`)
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
    return server.listeners('request').some((listener) => this.#routings.includes(listener))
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
    this.#followTheRest()
    const forced = isForced(this.root)
    if (forced && (!this.limited || this.#requests.responses.length === 0)) return this.#stopWaiting(forced)
    if (!this.limited && await this.#endWithin(PATIENCE_MS)) return
    // A shutdown may have begun meanwhile.
    if (this.limited) await this.#endWithin(Infinity)
    else this.#stopWaiting(forced)
  }

  /** Tells whether the responses, and then the handlers and hooks, ended within `ms`. */
  #endWithin (ms: number): Promise<boolean> {
    const ended = this.#requests.ended()
      .then(() => this.#connections.destroyedClosed())
      .then(() => this.#handlers.settled())
    return collectUntil(endsWithin(ms, ended), [this.#requests, this.#handlers])
  }

  #followTheRest (): void {
    const requests = this.#requests
    // A server does not wait for the sockets that were handed to it with emit('connection').
    for (const response of this.#connections.responses) requests.follow(response.req, response)
    for (const response of requests.responses) whenInjectorLeaves(response, () => response.destroy())
  }

  /** A warm-up, a `start` or an `onReady` hook has failed the boot, after requests were let in. */
  async #admittedEnded (): Promise<void> {
    this.#followTheRest()
    if (await this.#endWithin(ROLLBACK_MS / 2)) return
    say(this.root.log, 'warn', sentences('Closing the components of the failed boot', this.describe(), HANDLER_REMEDY))
  }

  #stopWaiting (forced: boolean): void {
    const busy = this.describe(this.#requests.responses)
    const remedy = this.#handlers.abandon().length > 0 ? HANDLER_REMEDY : ''
    const message = `Closing without waiting any longer. ${busy}`
    if (busy && forced) this.#warnOfCut(message)
    else if (busy) say(this.root.log, 'warn', sentences(message, remedy))
  }

  /** Fastify would have cut them as soon as it closed its server, so they must not delay `close()` for good. */
  #cutUnread (): void {
    const unread = this.#connections.responses.filter((response) => response.writableEnded)
    if (this.limited || unread.length === 0) return
    const names = inFlight(unread.map(nameOf))
    say(this.root.log, 'warn', `Cutting the responses that their clients have not read. ${names}`)
    for (const response of unread) response.destroy()
  }

  #warnOfForcedClose (): void {
    const { responses } = this.#connections
    const forced = isForced(this.root)
    const busy = forced ? this.describe(responses) : inFlight(responses.map(nameOf))
    if (forced) this.#handlers.abandon()
    if (!busy) return
    this.#warnOfCut(`Cutting every connection, as forceCloseConnections or closeAllConnections() asks. ${busy}`)
  }

  /** Outside a shutdown, a cut that the user asked for is routine, as at the end of a test, and stays off stderr. */
  #warnOfCut (message: string): void {
    if (this.limited) say(this.root.log, 'warn', message)
    else this.root.log.warn(message)
  }
}
