import { once } from 'node:events'
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { FastifyInstance } from 'fastify'
import { errors } from '../../src/errors.js'
import { messageOf } from '../../src/text.js'
import { PROBES, type ProbeSettings } from '../options.js'
import { type Answer, PROBE_HEADERS } from './answers.js'
import { warnIfUnreachable } from './loopback.js'

/** A port for the probes alone, which answers while the main one is still closed. */
export class ProbeListener {
  address: string | undefined
  #server: Server | undefined

  constructor (
    private readonly root: FastifyInstance,
    private readonly settings: ProbeSettings,
    private readonly answer: Answer
  ) {}

  async open (): Promise<void> {
    const { port, host } = this.settings
    const server = createServer((request, response) => this.#respond(request, response))
    // It goes on answering after a failed boot, but never keeps the process alive.
    server.on('connection', (socket) => socket.unref())
    try {
      // With no host, Node binds IPv6 and IPv4 together, or IPv4 where there is no IPv6.
      await once(server.listen({ port, host }), 'listening')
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
    const closed = once(server.close(), 'close')
    server.closeAllConnections()
    await closed
  }

  #respond (request: IncomingMessage, response: ServerResponse): void {
    const [path] = request.url!.split('?', 1)
    const probe = PROBES.find((each) => this.settings[each] === path)
    if (!probe) {
      response.writeHead(404, PROBE_HEADERS).end('{"error":"Not Found"}')
    } else if (request.method !== 'GET' && request.method !== 'HEAD') {
      response.writeHead(405, { ...PROBE_HEADERS, allow: 'GET, HEAD' }).end('{"error":"Method Not Allowed"}')
    } else {
      const { statusCode, body } = this.answer(probe, this.root.server.listening)
      response.writeHead(statusCode, PROBE_HEADERS).end(body)
    }
  }
}
