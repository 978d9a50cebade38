// Tracks the requests that do not come through Fastify's own listening servers.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Http2Session, Http2Stream } from 'node:http2'
import type { Socket } from 'node:net'
import { withResolvers, type Resolvers } from '../../src/support/promises.js'
import { refuseReuse } from '../private/node-http.js'
import { nextLoopIteration } from '../event-loop.js'
import { isClosed, isSynthetic } from './responses.js'
import { WeakList } from './weak-list.js'

/**
 * Tracks requests one by one where the plugin must not manage the connections, as on a server that the user made, which
 * may serve other apps too and stays open.
 */
export class Requests {
  readonly #open = new Set<ServerResponse>()
  /**
   * The responses of `inject()`, held weakly. No client ends one that is never answered, so it counts only while some
   * code can still reach it.
   */
  readonly #synthetic = new WeakList<ServerResponse>(() => this.#wake())
  /** The HTTP/2 sessions that have carried a tracked request. */
  readonly #sessions = new Set<Http2Session>()
  #refusingReuse = false
  #ended: Resolvers<void> | undefined

  /** The tracked responses that are not yet sent in full. */
  get responses (): ServerResponse[] {
    return [...new Set([...this.#open, ...this.#synthetic.alive().map(([response]) => response.deref()!)])]
  }

  /** A garbage collection may show that some request has no code left that could answer it. */
  get mayHoldGarbage (): boolean {
    return this.#synthetic.size > 0
  }

  get sockets (): Socket[] {
    return this.responses.flatMap((response) => (response.req.httpVersionMajor === 1 && response.socket) || [])
  }

  /** Following a request twice does nothing. */
  follow (request: IncomingMessage, response: ServerResponse): void {
    const { stream } = request as { stream?: Http2Stream }
    if (this.#open.has(response) || response.writableFinished || isClosed(response)) return
    if (this.#refusingReuse) refuseReuse(response)
    if (stream?.session) this.#remember(stream.session)
    if (isSynthetic(request)) return this.#addSynthetic(response)
    // A pipelined response counts once the one before it has passed the socket on.
    if (response.socket === null) response.once('socket', () => this.#add(response))
    else this.#add(response)
  }

  /** Ends keep-alive: from now on, each HTTP/1 response closes its connection. */
  refuseReuse (): void {
    this.#refusingReuse = true
    this.responses.forEach(refuseReuse)
  }

  /** Sends GOAWAY, and lets open streams finish. */
  closeSessions (): void {
    for (const session of this.#sessions) session.close()
  }

  /** Resolves when no tracked request is in flight. */
  async ended (): Promise<void> {
    while (this.#open.size + this.#synthetic.size > 0) await (this.#ended ??= withResolvers()).promise
  }

  /** Call it after a garbage collection. Stops waiting for the responses that have been collected. */
  prune (): void {
    this.#synthetic.alive()
  }

  cut (): void {
    for (const response of this.responses) response.destroy()
    // Most responses emit 'close' within two event loop iterations. A synthetic one, or one with no socket, never does.
    void nextLoopIteration().then(nextLoopIteration).then(() => {
      this.#open.clear()
      for (const [response] of this.#synthetic.alive()) this.#synthetic.delete(response)
      this.#wake()
    })
  }

  #add (response: ServerResponse): void {
    if (this.#open.has(response)) return
    this.#open.add(response)
    const remove = (): void => void (this.#open.delete(response) && this.#open.size === 0 && this.#wake())
    response.on('finish', remove).on('close', remove)
  }

  #addSynthetic (response: ServerResponse): void {
    const member = new WeakRef(response)
    const remove = (): void => this.#synthetic.delete(member)
    this.#synthetic.set(member, undefined)
    response.on('finish', remove).on('close', remove)
  }

  #wake (): void {
    this.#ended?.resolve()
    this.#ended = undefined
  }

  #remember (session: Http2Session): void {
    if (this.#sessions.has(session)) return
    this.#sessions.add(session)
    session.once('close', () => this.#sessions.delete(session))
  }
}
