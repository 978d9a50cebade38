import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Http2Session, Http2Stream } from 'node:http2'
import type { Socket } from 'node:net'
import { withResolvers, type Resolvers } from '../../src/support/promises.js'
import { refuseReuse } from '../private/node-http.js'
import { nextTurn } from '../turn.js'
import { isClosed, isMadeUp } from './responses.js'
import { WeakList } from './weak-list.js'

/**
 * Follows requests one by one, where the connections are not the plugin's to manage: on a server that the user
 * made, which may serve others too and stays open.
 */
export class Requests {
  readonly #open = new Set<ServerResponse>()
  /** Those of `inject()`. No client ends one that is never answered, so it counts only while it can be answered. */
  readonly #madeUp = new WeakList<ServerResponse>(() => this.#wake())
  /** The HTTP/2 sessions that have carried one of them. */
  readonly #sessions = new Set<Http2Session>()
  #refusingReuse = false
  #ended: Resolvers<void> | undefined

  /** Those that are not yet sent in full. */
  get responses (): ServerResponse[] {
    return [...new Set([...this.#open, ...this.#madeUp.alive().map(([response]) => response.deref()!)])]
  }

  /** Some request may turn out to have no code left that could answer it. */
  get doubtful (): boolean {
    return this.#madeUp.size > 0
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
    if (isMadeUp(request)) return this.#addMadeUp(response)
    // A pipelined response counts once the one before it has passed the socket on.
    if (response.socket === null) response.once('socket', () => this.#add(response))
    else this.#add(response)
  }

  /** From now on, each HTTP/1 response ends its connection. */
  refuseReuse (): void {
    this.#refusingReuse = true
    this.responses.forEach(refuseReuse)
  }

  /** Sends GOAWAY, and lets open streams finish. */
  closeSessions (): void {
    for (const session of this.#sessions) session.close()
  }

  /** Resolves when none is in flight. */
  async ended (): Promise<void> {
    while (this.#open.size + this.#madeUp.size > 0) await (this.#ended ??= withResolvers()).promise
  }

  /** Call it after a garbage collection. Stops waiting for the responses that have been collected. */
  prune (): void {
    this.#madeUp.alive()
  }

  cut (): void {
    for (const response of this.responses) response.destroy()
    // Most say within two turns that they have closed, but one that is made up, or has lost its socket, never does.
    void nextTurn().then(nextTurn).then(() => {
      this.#open.clear()
      for (const [response] of this.#madeUp.alive()) this.#madeUp.delete(response)
      this.#wake()
    })
  }

  #add (response: ServerResponse): void {
    if (this.#open.has(response)) return
    this.#open.add(response)
    const remove = (): void => void (this.#open.delete(response) && this.#open.size === 0 && this.#wake())
    response.on('finish', remove).on('close', remove)
  }

  #addMadeUp (response: ServerResponse): void {
    const member = new WeakRef(response)
    const remove = (): void => this.#madeUp.delete(member)
    this.#madeUp.set(member, undefined)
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
