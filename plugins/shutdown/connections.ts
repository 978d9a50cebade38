// Tracks and closes the connections of the servers that Fastify made.
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { ServerHttp2Session } from 'node:http2'
import type { Socket } from 'node:net'
import { withResolvers, endsWithin } from '../../src/support/promises.js'
import { refuseReuse, responseOn } from '../private/node-http.js'
import { Undo } from '../undo.js'

const SWEEP_MS = 20
/** How long a connection that has sent nothing may delay closing. */
const SILENCE_MS = 1000
/** The limit on waiting for a socket's 'close', which we miss if the app has removed all of the socket's listeners. */
const CLOSE_EVENT_MS = 200

/**
 * Keeps `closeIdleConnections()` from cutting off slow readers. Node takes a connection for idle, and destroys it, as
 * soon as its response has ended, though the last bytes may not have been sent yet.
 * https://github.com/nodejs/node/blob/v24.16.0/lib/_http_server.js
 */
export function spareWriters (server: Server, sockets: () => Socket[], undo: Undo): void {
  if (!server.closeIdleConnections) return
  undo.replace(server, 'closeIdleConnections', (closeIdle) => () => {
    const spared = new Undo()
    for (const socket of sockets()) if (socket.writableLength > 0) spared.replace(socket, 'destroy', () => () => socket)
    try {
      closeIdle()
    } finally {
      spared.run()
    }
  })
}

/**
 * Tells whether a connection has carried nothing. `bytesRead` alone does not: a cluster primary with sticky sessions
 * reads the request itself, and then passes the socket on with `bytesRead` at 0.
 */
function isSilent (socket: Socket): boolean {
  return socket.bytesRead === 0 && !socket.bytesWritten && !responseOn(socket)
}

/** Winds the connections down when the app closes. It listens for connections, so it costs nothing per request. */
export class Connections {
  /** The main server, then its siblings, which Fastify binds for the further addresses of 'localhost'. */
  readonly servers: Server[] = []
  readonly #sockets = new Set<Socket>()
  /** A TLS connection has a second socket, inside the one that was accepted. */
  readonly #tlsSockets = new Set<Socket>()
  readonly #sessions = new Set<ServerHttp2Session>()
  readonly #siblingsClosed: Promise<void>[] = []

  constructor (main: Server, private readonly undo: Undo) {
    this.#watch(main)
  }

  get count (): number {
    return [...this.#sockets].filter((socket) => !socket.destroyed).length
  }

  /** The HTTP/1 responses that are not yet sent in full. */
  get responses (): ServerResponse[] {
    return this.#allSockets.flatMap((socket) => (!socket.destroyed && responseOn(socket)) || [])
  }

  addSibling (server: Server): void {
    this.#watch(server)
    const closed = withResolvers()
    this.undo.listen(server, 'close', () => closed.resolve())
    this.#siblingsClosed.push(closed.promise)
    if (!server.closeAllConnections) return
    // A user who calls app.server.closeAllConnections() means the siblings too, but has no way to reach them.
    this.undo.replace(this.servers[0]!, 'closeAllConnections', (closeAll) => () => {
      closeAll()
      server.closeAllConnections()
    })
  }

  async siblingsClosed (): Promise<void> {
    await Promise.all(this.#siblingsClosed)
  }

  /**
   * Waits for the 'close' events of destroyed sockets. A server closes as soon as its last socket is destroyed, but
   * that socket's response hears of it only an event loop iteration later.
   */
  async destroyedClosed (): Promise<void> {
    const closing = [...this.#allSockets, ...this.#sessions].filter((each) => each.destroyed)
    const closed = closing.map((each) => new Promise((resolve) => (each as Socket).once('close', resolve)))
    if (closed.length > 0) await endsWithin(CLOSE_EVENT_MS, Promise.all(closed))
  }

  /** Ends keep-alive: from now on, each HTTP/1 response closes its connection. */
  refuseReuse (): void {
    this.responses.forEach(refuseReuse)
    const onRequest = (_request: IncomingMessage, response: ServerResponse): void => refuseReuse(response)
    for (const server of this.servers) this.undo.listen(server, 'request', onRequest)
  }

  /** Sends GOAWAY, and lets open streams finish. */
  closeSessions (): void {
    for (const session of this.#sessions) session.close()
  }

  /**
   * Closes idle keep-alive connections at intervals. Node closes those that are idle when the server closes, but not
   * those that go idle later, which would delay `close()` until `keepAliveTimeout`.
   * https://github.com/fastify/fastify/issues/7044
   */
  startSweeping (): void {
    const start = performance.now()
    const [main, ...siblings] = this.servers
    for (const server of this.servers) spareWriters(server, () => this.#allSockets, this.undo)
    const sweeper = setInterval(() => {
      this.closeSessions()
      // A preClose hook is still running, so wait. Node 26 would take a connection that was just accepted for idle.
      if (main!.listening) return
      // Fastify would leave the siblings open, answering 503, until the main server's last request has ended.
      for (const server of siblings) if (server.listening) server.close()
      for (const server of this.servers) server.closeIdleConnections?.()
      if (performance.now() - start < SILENCE_MS) return
      for (const socket of this.#allSockets) if (isSilent(socket)) socket.destroy()
    }, SWEEP_MS).unref()
    this.undo.add(() => clearInterval(sweeper))
  }

  cut (): void {
    for (const socket of this.#allSockets) socket.destroy()
  }

  get #allSockets (): Socket[] {
    return [...this.#sockets, ...this.#tlsSockets]
  }

  #watch (server: Server): void {
    this.servers.push(server)
    const track = <T extends Socket | ServerHttp2Session>(event: string, open: Set<T>): void => {
      function forget (this: T): void {
        open.delete(this)
      }
      this.undo.listen(server, event, (item: T) => {
        open.add(item)
        ;(item as Socket).on('close', forget)
      })
      this.undo.add(() => open.forEach((item) => (item as Socket).off('close', forget)))
    }
    track('connection', this.#sockets)
    track('secureConnection', this.#tlsSockets)
    track('session', this.#sessions)
  }
}
