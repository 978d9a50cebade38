import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { ServerHttp2Session } from 'node:http2'
import type { AddressInfo, Socket } from 'node:net'
import type { FastifyInstance } from 'fastify'
import type { Boot } from '../../src/boot.js'
import { deferred } from '../../src/promises.js'

const LISTEN_CHANNEL = 'tracing:net.server.listen:asyncStart'
const SWEEP_MS = 20
/** How long a connection that has sent nothing may hold up closing. */
const SILENCE_MS = 1000

/** Winds the app's connections down without dropping a request. It costs nothing for each request. */
export class Connections {
  readonly #servers: Server[] = []
  readonly #sockets = new Set<Socket>()
  readonly #sessions = new Set<ServerHttp2Session>()
  readonly #siblingsClosed: Promise<void>[] = []
  #sweeper: NodeJS.Timeout | undefined

  constructor (root: FastifyInstance, boot: Boot) {
    this.#watch(root.server)
    this.#watchSiblings(root)
    boot.events.on('state', ({ state }) => {
      if (state !== 'draining') return
      for (const server of this.#servers) server.prependListener('request', refuseReuse)
    })
    root.addHook('preClose', async () => this.#startSweeping())
  }

  /** How many are open. A TLS connection has two sockets, of which this counts the outer one. */
  get count (): number {
    return [...this.#sockets].filter((socket) => !('encrypted' in socket)).length
  }

  /** Call it once Fastify has closed its main server. Resolves when the others have closed too. */
  async ended (): Promise<void> {
    await Promise.all(this.#siblingsClosed)
    clearInterval(this.#sweeper)
  }

  cut (): void {
    for (const socket of this.#sockets) socket.destroy()
  }

  #watch (server: Server): void {
    this.#servers.push(server)
    const track = <T extends Socket | ServerHttp2Session>(open: Set<T>) => (item: T): void => {
      open.add(item)
      ;(item as Socket).once('close', () => open.delete(item))
    }
    server
      .on('connection', track(this.#sockets))
      .on('secureConnection', track(this.#sockets))
      .on('session', track(this.#sessions))
  }

  /** For 'localhost', Fastify binds each further address with a server that it neither shows nor waits for. */
  #watchSiblings (root: FastifyInstance): void {
    const onListen = (message: unknown): void => {
      const { server, options } = message as { server: Server, options: { port?: number } }
      if (options.port !== (root.server.address() as AddressInfo | null)?.port) return
      this.#watch(server)
      server.once('listening', () => {
        const closed = deferred()
        server.once('close', closed.resolve)
        this.#siblingsClosed.push(closed.promise)
      })
    }
    const stop = (): void => void unsubscribe(LISTEN_CHANNEL, onListen)
    root.server.once('listening', () => subscribe(LISTEN_CHANNEL, onListen)).once('close', stop)
    root.addHook('onListen', async () => stop())
  }

  /** Node closes the connections that are idle when the server closes, but none that go idle later. */
  #startSweeping (): void {
    const start = performance.now()
    const sockets = this.#sockets
    for (const server of this.#servers) {
      const closeIdle = server.closeIdleConnections?.bind(server)
      // Node takes a response for finished while its last bytes are still on their way out.
      server.closeIdleConnections = () => {
        if (![...sockets].some((socket) => socket.writableLength > 0)) closeIdle?.()
      }
    }
    const sweep = (): void => {
      for (const server of this.#servers) server.closeIdleConnections()
      // Sends GOAWAY and lets open streams finish.
      for (const session of this.#sessions) session.close()
      if (performance.now() - start < SILENCE_MS) return
      for (const socket of sockets) if (socket.bytesRead === 0) socket.destroy()
    }
    this.#sweeper = setInterval(sweep, SWEEP_MS).unref()
  }
}

function refuseReuse (request: IncomingMessage, response: ServerResponse): void {
  if (request.httpVersionMajor === 1) response.setHeader('connection', 'close')
}
