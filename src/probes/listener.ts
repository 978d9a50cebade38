// The HTTP server behind the option `probes.port`.
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { errors } from '../errors.js'
import type { Setup } from '../host.js'
import { say } from '../log/say.js'
import { listenUnannounced } from '../private/node-cluster.js'
import { messageOf, printable } from '../support/text.js'
import { type Answer, PROBE_HEADERS } from './answers.js'
import { warnIfUnreachable } from './loopback.js'
import { matchProbe } from './paths.js'

/** A port for the probes alone. It answers while the app's port is still closed, and in a worker that has none. */
export class ProbeListener {
  address: string | undefined
  #server: Server | undefined

  constructor (private readonly setup: Setup, private readonly answer: Answer) {}

  async open (): Promise<void> {
    const { port, host } = this.setup.settings.probes!
    // Loaded here, since a worker with no probes needs none of it.
    const { createServer } = process.getBuiltinModule('node:http')
    const server = createServer((request, response) => this.#respond(request, response))
    // Sockets are unref'd: the listener goes on answering after a failed boot, but must not keep the process alive.
    server.on('connection', (socket) => socket.unref())
    try {
      // With no host, Node binds IPv6 and IPv4 together, or IPv4 where there is no IPv6.
      if (!await listenUnannounced(server, { port, host })) {
        say(this.setup.log, 'warn', `On Node ${process.version}, a cluster's primary may take this worker for ready `
        + 'as soon as the probe port opens. Under pm2, set wait_ready')
      }
    } catch (cause) {
      throw errors.probePort(port!, messageOf(cause), { cause })
    }
    this.#server = server
      .unref()
      .on('error', (err) => this.setup.log.warn({ err }, 'The probe listener could not accept a connection'))

    const bound = server.address() as AddressInfo
    const ip = bound.address === '::' || bound.address === '0.0.0.0' ? '127.0.0.1' : bound.address
    this.address = `http://${ip.includes(':') ? `[${ip}]` : ip}:${bound.port}`
    this.setup.log.info(`Probes are listening at ${this.address}`)
    warnIfUnreachable(this.setup.log, 'The probe listener', [bound])
  }

  async close (): Promise<void> {
    const server = this.#server
    if (!server) return
    this.#server = this.address = undefined
    const closed = new Promise((resolve) => server.close(resolve))
    server.closeAllConnections()
    await closed
  }

  #respond (request: IncomingMessage, response: ServerResponse): void {
    const { settings, scope, host: { traffic } } = this.setup
    const [probe, path = ''] = matchProbe(request.url!, settings.probes!, traffic?.urlRules ?? {}) ?? []
    if (!probe && settings.probes!.handler) {
      void this.#callHandler(request, response)
    } else if (!probe) {
      response.writeHead(404, PROBE_HEADERS).end('{"error":"Not Found"}')
    } else if (request.method !== 'GET' && request.method !== 'HEAD') {
      response.writeHead(405, { ...PROBE_HEADERS, allow: 'GET, HEAD' }).end('{"error":"Method Not Allowed"}')
    } else {
      const accepting = traffic?.accepting ?? true
      const { statusCode, body } = this.answer(probe, accepting)
      response.writeHead(statusCode, PROBE_HEADERS).end(body)
      if (probe === 'ready' && !accepting && scope.state === 'ready') traffic!.noteUnserved(path)
    }
  }

  /** Calls the option `probes.handler`. An error in it must not end the process, and with it the probes. */
  async #callHandler (request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { handler } = this.setup.settings.probes!
    try {
      await handler!(request, response)
    } catch (error) {
      say(this.setup.log, 'error', `The option "probes.handler" failed: ${printable(messageOf(error))}`, error)
      if (!response.headersSent) response.writeHead(500, PROBE_HEADERS).end('{"error":"Internal Server Error"}')
      else if (!response.writableEnded) response.destroy()
    }
  }
}
