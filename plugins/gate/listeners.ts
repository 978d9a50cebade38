// Keeps traffic from the listeners that an app adds to a server, such as those of ws and socket.io, until the inits
// have succeeded. Until then a request goes only to the router, which answers probes and refuses the rest.
import type { EventEmitter } from 'node:events'
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { IncomingHttpHeaders, ServerHttp2Session, ServerHttp2Stream } from 'node:http2'
import type { Socket } from 'node:net'
import type { FastifyInstance } from 'fastify'
import type { Lifecycle } from '../lifecycle.js'
import { hasServerFactory } from '../private/router.js'
import { type ServerWatcher, watchServers } from '../shutdown/servers.js'
import type { Undo } from '../undo.js'
import type { Admission } from './admission.js'

type Handler = (request: IncomingMessage, response: ServerResponse) => void
type Emit = (event: string, ...args: unknown[]) => boolean

/**
 * The events that Node emits in place of 'request', if they have a listener.
 * https://github.com/nodejs/node/blob/v24.16.0/lib/_http_server.js
 */
const INSTEAD_OF_REQUEST = ['upgrade', 'connect', 'checkContinue', 'checkExpectation']

/** `app.routing` and the 'request' listeners of `app.server`, captured before this plugin wraps or adds to them. */
export interface Entrances { routing: Handler, listeners: Handler[] }

export function entrancesOf ({ routing, server }: FastifyInstance): Entrances {
  return { routing, listeners: server.listeners('request') as Handler[] }
}

export class ListenerGate implements ServerWatcher {
  /** `app.server`, and the user's own servers whose handler is `app.routing`. */
  readonly #servers = new Set<Server>()
  /**
   * The 'request' listeners from a `serverFactory`. They run even while the gate is on: one may rewrite a probe's URL.
   */
  readonly #factoryHandlers: Handler[] = []
  /** The HTTP/2 sessions of `app.server`, whose own 'stream' listeners get a request before the server's do. */
  readonly #sessions = new Set<ServerHttp2Session>()
  /** While the gate is on: for each server and session, the function that removes the gate from it. */
  readonly #restores = new Map<EventEmitter, () => void>()
  #on = false

  constructor (
    private readonly lifecycle: Lifecycle,
    private readonly admission: Admission,
    private readonly entrances: Entrances,
    undo: Undo
  ) {
    const { root } = lifecycle
    const { server } = root
    const fromFactory = hasServerFactory(root)
    if (fromFactory && !this.#leadsToApp(server)) this.#factoryHandlers = entrances.listeners
    // A factory's server that listens already is serving another app, as under @fastify/restartable.
    if (!fromFactory || !server.listening) {
      this.#servers.add(server)
      undo.listen(server, 'session', (session: ServerHttp2Session) => this.#addSession(session))
    }
    undo.add(watchServers(new WeakRef(this)))
    undo.add(() => {
      this.setEnabled(false)
      this.#servers.clear()
      this.#sessions.clear()
    })
  }

  setEnabled (on: boolean): void {
    if (on === this.#on) return
    this.#on = on
    if (on) {
      this.#servers.forEach((server) => this.#guard(server))
      this.#sessions.forEach((session) => this.#guardSession(session))
    } else {
      this.#restores.forEach((restore) => restore())
      this.#restores.clear()
    }
  }

  onListening (server: Server): void {
    const { root, engine } = this.lifecycle
    if (this.#servers.has(server) || !this.#leadsToApp(server) || engine.state === 'closed') return
    for (const each of this.#servers) if (!each.listening && each !== root.server) this.#servers.delete(each)
    this.#servers.add(server)
    if (this.#on) this.#guard(server)
  }

  #leadsToApp (server: Server): boolean {
    const handlers: unknown[] = [this.entrances.routing, this.lifecycle.root.routing]
    return server.listeners('request').some((each) => handlers.includes(each))
  }

  #addSession (session: ServerHttp2Session): void {
    this.#sessions.add(session)
    session.once('close', () => {
      this.#sessions.delete(session)
      this.#restores.delete(session)
    })
    if (this.#on) this.#guardSession(session)
  }

  #guardSession (session: ServerHttp2Session): void {
    this.#restores.set(session, interceptEvents(session, (emit, event, args) => {
      // One listener is always Node's own `sessionOnStream`, which passes the stream on to the server.
      // https://github.com/nodejs/node/blob/v24.16.0/lib/internal/http2/core.js
      const hasOthers = event === 'stream' && session.listenerCount(event) > 1
      if (!hasOthers || this.lifecycle.engine.serving || !this.#on) return emit()
      this.#handle(...requestOnStream(...args as Parameters<typeof requestOnStream>))
      return true
    }))
  }

  /** Passes a request of `app.server` to the app, and to no other listener. */
  #handle (...args: Parameters<Handler>): void {
    const { root } = this.lifecycle
    if (this.#factoryHandlers.length === 0) root.routing(...args)
    for (const each of this.#factoryHandlers) each.apply(root.server, args)
  }

  #guard (server: Server): void {
    const { root, engine } = this.lifecycle
    if (this.#restores.has(server)) return
    this.#restores.set(server, interceptEvents(server, (emit, event, args) => {
      if (engine.serving || !this.#on) return emit()
      if (INSTEAD_OF_REQUEST.includes(event) && server.listenerCount(event) > 0) {
        this.#admit(emit, ...args as [IncomingMessage, ServerResponse | Socket])
      } else if (server !== root.server) {
        // On the user's own server `app.routing` answers every request, so any other listener can only be watching.
        return emit()
      } else if (event === 'request') {
        this.#handle(...args as Parameters<Handler>)
      } else if (event === 'stream' && server.listenerCount(event) > 1) {
        // One listener is always Node's own `onServerStream`, which turns an HTTP/2 stream into a 'request'.
        this.#handle(...requestOnStream(...args as Parameters<typeof requestOnStream>))
      } else {
        return emit()
      }
      return true
    }))
  }

  #admit (emit: () => void, request: IncomingMessage, peer: ServerResponse | Socket): void {
    const isSocket = !('writeHead' in peer)
    // Node removes its own 'error' listener from an upgraded socket, so an error there would crash the process.
    // https://github.com/nodejs/node/blob/v24.16.0/lib/_http_server.js
    if (isSocket) peer.on('error', () => peer.destroy())
    const { routing } = this.entrances
    this.admission.decide(emit, () => routing(request, isSocket ? lastResponseOn(peer, request) : peer))
  }
}

/** Makes a response on the raw socket of an 'upgrade' or 'connect' event. The socket is closed after it. */
function lastResponseOn (socket: Socket, request: IncomingMessage): ServerResponse {
  const response = new (process.getBuiltinModule('node:http').ServerResponse)(request)
  response.shouldKeepAlive = false
  try {
    response.assignSocket(socket)
  } catch {
    // The client has pipelined its upgrade behind a request whose response still has the socket.
    socket.destroy()
  }
  return response.once('finish', () => socket.end(() => socket.destroy()))
}

function requestOnStream (
  stream: ServerHttp2Stream, headers: IncomingHttpHeaders, _flags: number, rawHeaders: string[]
): Parameters<Handler> {
  const { Http2ServerRequest, Http2ServerResponse } = require('node:http2') as typeof import('node:http2')
  return [new Http2ServerRequest(stream, headers, {}, rawHeaders), new Http2ServerResponse(stream)] as never
}

/**
 * Sends each event to `intercept` instead of the listeners, and returns a function that undoes that. The new `emit` is
 * put on an inserted prototype, since deleting a property from the server would make V8 slower with it for good.
 */
function interceptEvents (
  server: EventEmitter, intercept: (emit: () => boolean, event: string, args: unknown[]) => boolean
): () => void {
  const prototype = Object.getPrototypeOf(server) as { emit: Emit }
  const own = Object.hasOwn(server, 'emit') ? server.emit as Emit : undefined
  const emit: Emit = (event, ...args) =>
    intercept(() => (own ?? prototype.emit).call(server, event, ...args), event, args)
  const layer = Object.create(prototype, { emit: { value: emit, writable: true, configurable: true } }) as object
  if (own) server.emit = emit
  else Object.setPrototypeOf(server, layer)
  // If other code has wrapped `emit` since, ours has to stay in place under it.
  return () => {
    if (own && server.emit === emit) server.emit = own
    else if (Object.getPrototypeOf(server) === layer) Object.setPrototypeOf(server, prototype)
  }
}
