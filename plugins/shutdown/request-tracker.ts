// Tracks one request through its hooks and its handler, for the wrappers in wrappers.ts.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { Calls, type RouteCounter } from './calls.js'
import { hasLostBody, isSynthetic, whenClosed, whenEnded } from './responses.js'

export type CounterFinder = (request: FastifyRequest) => RouteCounter | undefined

/**
 * What an unanswered request waits for while no promise of a hook or handler is pending.
 * - `fastify`: its next hook or its handler, which a body parser or an async validator may delay.
 * - `callback`: code that has returned no promise, and has yet to call `done` or `reply.send()`.
 */
type Awaited = 'fastify' | 'callback' | undefined

/**
 * While the client is connected, closing simply waits for the response. Once the client has left, this tells the
 * route's counter whether any of the request's code may still run.
 */
export class RequestTracker {
  /** Grows whenever the request moves on, so a wrapper can tell whether its code has called `done` or replied. */
  steps = 0
  #answered = false
  #awaited: Awaited = 'fastify'
  #stopAwaiting: (() => void) | undefined
  #counter: RouteCounter | undefined
  #calls: Calls | undefined
  #detachedCalls: WeakRef<Calls> | undefined
  #closed = false
  #closedAt: number | undefined

  constructor (private readonly reply: FastifyReply, private readonly findCounter: CounterFinder) {
    whenClosed(reply.raw, () => this.#onClose())
  }

  /** Called when a handler, or a hook that may answer the request, begins. Returns the number of this step. */
  enter (counter: RouteCounter): number {
    this.#counter ??= counter
    this.#await(undefined)
    return ++this.steps
  }

  /** The hook that began at `step` has ended, and Fastify goes on with the request. */
  proceed (step: number): void {
    if (step !== this.steps) return
    this.steps++
    // A body parser never finishes if the client left before sending the body, so the handler will not be reached.
    this.#await(this.#closed && hasLostBody(this.reply.request.raw) ? undefined : 'fastify')
  }

  /** Called when code has returned no promise, and has not called `done` or `reply.send()` yet. */
  pause (): void {
    this.#await('callback')
  }

  send (): void {
    this.#answered = true
    this.steps++
    this.#await(undefined)
  }

  /** Counts the promise of a handler, or of the hook that began at `step`. */
  follow (promise: Promise<unknown>, counter: RouteCounter, step: number | undefined): void {
    const calls = this.calls(counter)
    const end = (): void => {
      if (step !== undefined) this.proceed(step)
      calls.end()
    }
    calls.begin()
    promise.then(end, end)
  }

  /** Called when an async function awaits or returns the reply, which a callback may have yet to send. */
  awaitReply (): void {
    if (!this.#answered) this.pause()
  }

  /** The counter of this request's calls. Only the callbacks that end a call may keep it, or it cannot be collected. */
  calls (counter: RouteCounter): Calls {
    const current = this.#current
    if (current) return current
    const calls = new Calls(counter)
    if (this.#closed) this.#detachedCalls = calls.detach(this.#leftAt)
    else if (isSynthetic(this.reply.request.raw)) this.#detachedCalls = calls.detach(Infinity)
    else this.#calls = calls
    return calls
  }

  get #current (): Calls | undefined {
    return this.#calls ?? this.#detachedCalls?.deref()
  }

  /** The clock is read on demand, since most requests have ended when their response closes. */
  get #leftAt (): number {
    return this.#closedAt ??= performance.now()
  }

  #onClose (): void {
    if (this.#closed) return
    this.#closed = true
    const calls = this.#current
    this.#calls = undefined
    this.#detachedCalls = calls?.running ? calls.detach(this.#leftAt) : undefined
    this.#await(this.#awaited)
  }

  #await (awaited: Awaited): void {
    this.#awaited = awaited
    if (!this.#closed) return
    this.#stopAwaiting?.()
    this.#stopAwaiting = undefined
    const { reply } = this
    // A handler that has begun to write, as for server-sent events, has answered, and never calls `send()`.
    if (!awaited || reply.sent || reply.raw.headersSent) return
    const counter = this.#counter ?? this.findCounter(reply.request)
    // Any code that could take the request further holds the reply, and so keeps this object from being collected.
    const self = new WeakRef(this)
    if (awaited === 'callback') {
      this.#stopAwaiting = counter?.deserted(self)
      whenEnded(reply.raw, () => this.#await(undefined))
    } else if (counter && !this.#answered) {
      counter.hold(self, this.#leftAt)
      this.#stopAwaiting = () => counter.release(self)
    }
  }
}
