import type { FastifyInstance } from 'fastify'
import { deferred, type Deferred } from '../../src/support/promises.js'
import { quote } from '../../src/support/text.js'
import { type ReplyClass, type RouteContext, routeContextsOf, wrapRouteCode } from '../private/route-code.js'
import { say } from '../say.js'
import { nextTurn } from '../turn.js'
import type { Tally } from './progress.js'
import { extendReply, wrap } from './wrappers.js'

/**
 * How long to wait for a callback that may never come. A long poll that has dropped the reply of a client that left
 * looks just like a handler that waits for a query, and so does an onResponse hook that forgets `done`.
 */
const CALLBACK_MS = 5000

/** Knows which routes have a handler or a hook running, whether or not the response has gone or the client is there. */
export class Handlers {
  readonly #routes: Route[] = []
  #abandoned = false
  /** While closing waits: resolved whenever a route may have come to rest. */
  #changed: Deferred<void> | undefined

  constructor (private readonly root: FastifyInstance) {}

  /** Call it when plugin loading has ended. `onRequest` is called for each request that reaches a route. */
  watch (onRequest: Parameters<typeof extendReply>[1]): void {
    const classes = new Map<ReplyClass, ReplyClass>()
    function extend (Base: ReplyClass): ReplyClass {
      if (!classes.has(Base)) classes.set(Base, extendReply(Base, onRequest))
      return classes.get(Base)!
    }
    const onRest = (): void => this.#changed?.resolve()
    const onSilence = (route: Route): void => this.#warnOfSilence(route)
    for (const context of routeContextsOf(this.root)) {
      const route = new Route(context, onRest, onSilence)
      this.#routes.push(route)
      wrapRouteCode(context, (code, role) => wrap(code, role, route), extend)
    }
  }

  /** The names of the routes whose code is known to be running, and is still waited for. */
  get running (): string[] {
    if (this.#abandoned) return []
    return this.#routes.filter((route) => route.running > 0).map((route) => route.name)
  }

  /** Resolves when no route's code is running or expected to go on, or on `abandon()`. */
  async settled (): Promise<void> {
    while (this.#routes.length > 0) {
      // Between a handler's end and its onSend hook's start, nothing is running for a few ticks.
      await nextTurn()
      if (this.#abandoned || !this.#routes.some((route) => route.busy)) break
      await (this.#changed = deferred()).promise
    }
    this.#changed = undefined
  }

  /** Stops waiting. Returns the names of the routes whose code is still running. */
  abandon (): string[] {
    const { running } = this
    this.#abandoned = true
    this.#changed?.resolve()
    return running
  }

  #warnOfSilence ({ name }: Route): void {
    if (!this.#changed) return
    say(this.root.log, 'warn',
      `No longer waiting for ${quote(name)}, which has neither replied nor called done in ${CALLBACK_MS} ms. `
      + 'If it is still at work, use an async function, or pass the work to app.asyncInit.waitUntil()')
  }
}

class Route implements Tally {
  running = 0
  #deserted = 0

  constructor (
    private readonly context: RouteContext,
    private readonly onRest: () => void,
    private readonly onSilence: (route: Route) => void
  ) {}

  /** The route's pattern, since no request is remembered. */
  get name (): string {
    const { method, url } = this.context.config
    return url === undefined ? 'the not-found handler' : `${String(method)} ${url}`
  }

  get busy (): boolean {
    return this.running > 0 || this.#deserted > 0
  }

  add (count: number): void {
    this.running += count
    if (this.running === 0) this.onRest()
  }

  deserted (): () => void {
    let waiting = true
    const end = (): void => {
      if (!waiting) return
      waiting = false
      clearTimeout(timer)
      this.#deserted--
      this.onRest()
    }
    const timer = this.limit(end)
    this.#deserted++
    return end
  }

  limit (giveUp: () => void): NodeJS.Timeout {
    return setTimeout(() => {
      this.onSilence(this)
      giveUp()
    }, CALLBACK_MS).unref()
  }
}
