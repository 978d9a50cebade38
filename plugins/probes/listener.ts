import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { FastifyInstance } from 'fastify'
import { errors } from '../../src/errors.js'
import { messageOf } from '../../src/support/text.js'
import type { Probe, ProbeSettings } from '../options.js'
import { listenUnannounced } from '../private/node-cluster.js'
import { say } from '../say.js'
import { type Answer, PROBE_HEADERS } from './answers.js'
import { warnIfUnreachable } from './loopback.js'
import { probeMatcher } from './paths.js'

/** How long `/ready` may fail for want of a listening server alone, before that is worth a warning. */
const UNSEEN_MS = 10_000

/** A port for the probes alone, which answers while the main one is still closed. */
export class ProbeListener {
  address: string | undefined
  #server: Server | undefined
  readonly #match: (url: string) => Probe | undefined
  /** When to warn that the app is ready and no server is known to listen. */
  #warnAt: number | undefined

  constructor (
    private readonly root: FastifyInstance,
    private readonly settings: ProbeSettings,
    private readonly answer: Answer,
    private readonly accepting: () => boolean
  ) {
    this.#match = probeMatcher(root, settings)
  }

  async open (): Promise<void> {
    const { port, host } = this.settings
    const server = createServer((request, response) => this.#respond(request, response))
    // It goes on answering after a failed boot, but never keeps the process alive.
    server.on('connection', (socket) => socket.unref())
    try {
      // With no host, Node binds IPv6 and IPv4 together, or IPv4 where there is no IPv6.
      if (!await listenUnannounced(server, { port, host })) {
        say(this.root.log, 'warn', `On Node ${process.version}, a cluster's primary may take this worker for ready `
        + 'as soon as the probe port opens. Under pm2, set wait_ready')
      }
    } catch (cause) {
      throw errors.probePort(port!, messageOf(cause), { cause })
    }
    this.#server = server
      .unref()
      .on('error', (err) => this.root.log.warn({ err }, 'The probe listener could not accept a connection'))

    const bound = server.address() as AddressInfo
    const ip = bound.address === '::' || bound.address === '0.0.0.0' ? '127.0.0.1' : bound.address
    this.address = `http://${ip.includes(':') ? `[${ip}]` : ip}:${bound.port}`
    this.root.log.info(`Probes are listening at ${this.address}`)
    warnIfUnreachable(this.root, 'The probe listener', [bound])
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
    const probe = this.#match(request.url!)
    if (!probe) {
      response.writeHead(404, PROBE_HEADERS).end('{"error":"Not Found"}')
    } else if (request.method !== 'GET' && request.method !== 'HEAD') {
      response.writeHead(405, { ...PROBE_HEADERS, allow: 'GET, HEAD' }).end('{"error":"Method Not Allowed"}')
    } else {
      const accepting = this.accepting()
      const { statusCode, body } = this.answer(probe, accepting)
      response.writeHead(statusCode, PROBE_HEADERS).end(body)
      if (probe === 'ready' && !accepting && this.root.asyncInit.state === 'ready') this.#warnIfLasting()
    }
  }

  #warnIfLasting (): void {
    if (Date.now() < (this.#warnAt ??= Date.now() + UNSEEN_MS)) return
    this.#warnAt = Infinity
    const path = new Map(this.settings.paths).get('ready')
    say(this.root.log, 'warn',
      `The app is ready, but ${path} on the probe port fails until a server listens for it. `
      + 'If you made the server, give it app.routing itself as the handler, and listen after app.ready()')
  }
}
