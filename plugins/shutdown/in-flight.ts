// One view of all requests in flight: on Fastify's servers, on the user's own, and from `inject()`.
import type { ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { ROLLBACK_MS, say, sentences } from '../../src/hosting.js'
import { endsWithin } from '../../src/support/promises.js'
import { listNames, quote } from '../../src/support/text.js'
import { whenInjectorLeaves } from '../private/inject.js'
import { serverOf } from '../private/node-http.js'
import { collectUntil } from './collect.js'
import type { Connections } from './connections.js'
import { isForced } from './forced-close.js'
import type { Handlers } from './handlers.js'
import type { Requests } from './requests.js'

/**
 * How long a plain `close()` waits for things that Fastify itself would not wait for:
 * - a response that its client is slow to read;
 * - a request on the user's own server, which the user may mean to end afterwards;
 * - a handler, which may itself be awaiting `close()`.
 */
export const PATIENCE_MS = 20_000
export const HANDLER_REMEDY
  = 'End long work when app.asyncInit.signal aborts, call done in hooks, and never await app.close() in a handler'

/** Names a request for a message. It leaves out the query string, which may contain a secret. */
function nameOf ({ req }: ServerResponse): string {
  return `${req.method} ${req.url?.split('?', 1)[0]}`
}

function listRequests (names: string[]): string {
  return names.length > 0 ? `Requests in flight: ${listNames(names.map((name) => ({ name })), 5)}` : ''
}

/** Names the requests in flight, waits for them and cuts them off. */
export class InFlight {
  /** A shutdown is under way, whose time limit bounds every wait. */
  limited = false
  #ended: Promise<void> | undefined

  constructor (
    private readonly root: FastifyInstance,
    private readonly connections: Connections,
    private readonly requests: Requests,
    private readonly handlers: Handlers
  ) {}

  /** `ended()` has been called. */
  get awaited (): boolean {
    return this.#ended !== undefined
  }

  /** How many connections are open, counting one for each request on a server of the user's. */
  get count (): number {
    const { servers, count } = this.connections
    return count + this.requests.responses.filter(({ req }) => !servers.includes(serverOf(req)!)).length
  }

  /** A sentence that names the open responses, then the routes whose code still runs. Empty if there are none. */
  describe (responses = this.responses): string {
    const open = responses.map(nameOf)
    return listRequests([...open, ...this.handlers.running.filter((name) => !open.includes(name))])
  }

  get responses (): ServerResponse[] {
    return [...new Set([...this.connections.responses, ...this.requests.responses])]
  }

  /** Call it once Fastify has closed its main server. Resolves when no request of any kind is in flight. */
  ended (): Promise<void> {
    return this.#ended ??= this.connections.siblingsClosed().then(() => this.#requestsEnded())
  }

  cut (): void {
    if (this.count > 0) {
      say(this.root.log, 'warn', sentences(
        `Cutting the connections that are still open (${this.count}), so that the components can close in time`,
        listRequests(this.responses.map(nameOf))
      ))
    }
    this.connections.cut()
    this.requests.cut()
  }

  /** Stops waiting for handlers and hooks. Returns a description of each route in which one is still running. */
  abandonHandlers (): string[] {
    return this.handlers.abandon().map((name) => `a handler or hook of ${quote(name)}`)
  }

  async #requestsEnded (): Promise<void> {
    this.#followTheRest()
    const forced = isForced(this.root)
    if (forced && (!this.limited || this.requests.responses.length === 0)) return this.#stopWaiting(forced)
    if (!this.limited && await this.#endWithin(PATIENCE_MS)) return
    // A shutdown may have begun meanwhile.
    if (this.limited) await this.#endWithin(Infinity)
    else this.#stopWaiting(forced)
  }

  /** Tells whether the responses, and then the handlers and hooks, ended within `ms`. */
  #endWithin (ms: number): Promise<boolean> {
    const ended = this.requests.ended()
      .then(() => this.connections.destroyedClosed())
      .then(() => this.handlers.settled())
    return collectUntil(endsWithin(ms, ended), [this.requests, this.handlers])
  }

  #followTheRest (): void {
    const { requests } = this
    // A server does not wait for the sockets that were handed to it with emit('connection').
    for (const response of this.connections.responses) requests.follow(response.req, response)
    for (const response of requests.responses) whenInjectorLeaves(response, () => response.destroy())
  }

  /**
   * Waits briefly for the requests that were let in before a warm-up, a `start` or an `onReady` hook failed the boot.
   */
  async admittedEnded (): Promise<void> {
    this.#followTheRest()
    if (await this.#endWithin(ROLLBACK_MS / 2)) return
    say(this.root.log, 'warn', sentences('Closing the components of the failed boot', this.describe(), HANDLER_REMEDY))
  }

  #stopWaiting (forced: boolean): void {
    const busy = this.describe(this.requests.responses)
    const remedy = this.handlers.abandon().length > 0 ? HANDLER_REMEDY : ''
    const message = `Closing without waiting any longer. ${busy}`
    if (busy && forced) this.#warnOfCut(message)
    else if (busy) say(this.root.log, 'warn', sentences(message, remedy))
  }

  /**
   * Destroys the finished responses that their clients have not read. Fastify would have cut them as soon as it closed
   * its server, so they must not delay `close()` for good.
   */
  cutUnread (): void {
    const unread = this.connections.responses.filter((response) => response.writableEnded)
    if (this.limited || unread.length === 0) return
    const names = listRequests(unread.map(nameOf))
    say(this.root.log, 'warn', `Cutting the responses that their clients have not read. ${names}`)
    for (const response of unread) response.destroy()
  }

  warnOfForcedClose (): void {
    const { responses } = this.connections
    const forced = isForced(this.root)
    const busy = forced ? this.describe(responses) : listRequests(responses.map(nameOf))
    if (forced) this.handlers.abandon()
    if (!busy) return
    this.#warnOfCut(`Cutting every connection, as forceCloseConnections or closeAllConnections() asks. ${busy}`)
  }

  /** Outside a shutdown, a cut that the user asked for is routine, as at the end of a test, and stays off stderr. */
  #warnOfCut (message: string): void {
    if (this.limited) say(this.root.log, 'warn', message)
    else this.root.log.warn(message)
  }
}
