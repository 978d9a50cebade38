import type { Http2Stream } from 'node:http2'
import type { FastifyReply } from 'fastify'

/** What a request reports to: one for each route, shared by all of its requests. */
export interface Tally {
  /** Changes the number of calls that are running. */
  add: (count: number) => void
  /** The client has left while code that returned no promise had yet to go on. Returns what to call when it does. */
  deserted: () => () => void
  /** Calls `giveUp` after a while, for a callback that may never come. Returns the timer. */
  limit: (giveUp: () => void) => NodeJS.Timeout
}

/**
 * How far one request has got through the code that may answer it: hooks, handler and error handlers. Only its reply
 * refers to it, so a request whose promise never settles is collected, as in plain Fastify.
 */
export class Progress {
  /** Counts the calls of that code, and of `reply.send()`. */
  steps = 0
  /** `reply.send()` has been called. */
  answered = false
  #tally: Tally | undefined
  /** The promises of that code that are pending, less those that only await the reply. */
  #running = 0
  /** The step at which code returned with no promise, and without calling `done` or `reply.send()`. */
  #pausedAt = -1
  #resume: (() => void) | undefined

  constructor (private readonly reply: FastifyReply) {}

  /** A hook or handler of the route with this tally begins. Returns the number of the step. */
  enter (tally: Tally): number {
    this.#tally ??= tally
    return this.#step()
  }

  send (): void {
    this.answered = true
    this.#step()
  }

  follow (promise: Promise<unknown>): void {
    const end = (): void => this.#add(-1)
    this.#add(1)
    promise.then(end, end)
  }

  /**
   * An async function awaits or returns the reply. That never settles if the client leaves first, so the function
   * does not count as running until `unpark()`. Meanwhile closing waits for the response itself.
   */
  park (): void {
    this.#add(-1)
    if (!this.answered) this.pause()
  }

  unpark (): void {
    this.#add(1)
  }

  /** A callback has yet to call `done` or `reply.send()`. While the client is there, closing waits for the response. */
  pause (): void {
    const { raw, sent } = this.reply
    if (sent) return
    const first = this.#pausedAt < 0
    this.#pausedAt = this.steps
    if (((raw as { stream?: Http2Stream }).stream ?? raw).destroyed) this.#onClose()
    else if (first) raw.once('close', () => this.#onClose())
  }

  #step (): number {
    if (this.#resume) {
      this.#resume()
      this.#resume = undefined
    }
    return ++this.steps
  }

  #add (count: number): void {
    const before = this.#running > 0
    this.#running += count
    if (before !== (this.#running > 0)) this.#tally?.add(count)
  }

  /** A handler that has begun to write, as for server-sent events, has answered, and never calls `send()`. */
  #onClose (): void {
    const { sent, raw } = this.reply
    if (this.#pausedAt === this.steps && !sent && !raw.headersSent) this.#resume ??= this.#tally?.deserted()
  }
}
