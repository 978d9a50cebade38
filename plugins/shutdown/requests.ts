import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Http2Session, Http2Stream } from 'node:http2'
import type { Socket } from 'node:net'
import { deferred, type Deferred } from '../../src/support/promises.js'
import { refuseReuse } from '../private/node-http.js'

/**
 * Follows requests one by one, where the connections are not the plugin's to manage: on a server that the user
 * made, which may serve others too and stays open.
 */
export class Requests {
  readonly #open = new Set<ServerResponse>()
  /** The HTTP/2 sessions that have carried one of them. */
  readonly #sessions = new Set<Http2Session>()
  #refusingReuse = false
  #ended: Deferred<void> | undefined

  /** Those that are not yet sent in full. */
  get responses (): ServerResponse[] {
    return [...this.#open]
  }

  get sockets (): Socket[] {
    return this.responses.flatMap((response) => (response.req.httpVersionMajor === 1 && response.socket) || [])
  }

  /** Following a request twice does nothing. */
  follow (request: IncomingMessage, response: ServerResponse): void {
    const { stream } = request as { stream?: Http2Stream }
    if (this.#open.has(response) || response.writableFinished || (stream ?? response).destroyed) return
    if (this.#refusingReuse) refuseReuse(response)
    if (stream?.session) this.#remember(stream.session)
    // A pipelined response gets the socket when the one before it ends. If that never comes, neither does 'close'.
    if (response.socket === null) response.once('socket', () => this.#add(response))
    else this.#add(response)
  }

  /** From now on, each HTTP/1 response ends its connection. */
  refuseReuse (): void {
    this.#refusingReuse = true
    this.#open.forEach(refuseReuse)
  }

  /** Sends GOAWAY, and lets open streams finish. */
  closeSessions (): void {
    for (const session of this.#sessions) session.close()
  }

  /** Resolves when none is in flight. */
  async ended (): Promise<void> {
    while (this.#open.size > 0) await (this.#ended ??= deferred()).promise
  }

  cut (): void {
    for (const response of this.#open) {
      response.destroy()
      this.#remove(response)
    }
  }

  #add (response: ServerResponse): void {
    if (this.#open.has(response)) return
    this.#open.add(response)
    const remove = (): void => this.#remove(response)
    response.on('finish', remove).on('close', remove)
  }

  #remove (response: ServerResponse): void {
    this.#open.delete(response)
    if (this.#open.size > 0) return
    this.#ended?.resolve()
    this.#ended = undefined
  }

  #remember (session: Http2Session): void {
    if (this.#sessions.has(session)) return
    this.#sessions.add(session)
    session.once('close', () => this.#sessions.delete(session))
  }
}
