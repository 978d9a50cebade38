// Lets closing wait for handlers and hooks, which Fastify does not do once their client has disconnected.
import type { FastifyInstance } from 'fastify'
import { say } from '../../src/hosting.js'
import { withResolvers, type Resolvers } from '../../src/support/promises.js'
import { listNames } from '../../src/support/text.js'
import { collectGarbage } from '../private/node-gc.js'
import { type ReplyClass, type RouteContext, routeContextsOf, wrapRouteCode } from '../private/route-code.js'
import { nextLoopIteration } from '../event-loop.js'
import { CALLBACK_MS, type RouteCounter } from './calls.js'
import { WeakList } from './weak-list.js'
import { extendReply, type RequestWatcher, wrap } from './wrappers.js'

/** A request whose code may still run, though its response has closed or it never had a client. */
interface Orphan { route: Route, leftAt: number }

/** Knows which routes have a handler or a hook running, whether or not the response has gone or the client is there. */
export class Handlers {
  /** The routes by their `config` object, which a request exposes as `routeOptions.config`. */
  readonly #routes = new Map<object, Route>()
  readonly #orphans = new WeakList<object, Orphan>(() => this.#wake())
  /** The routes in which a callback did not come within `CALLBACK_MS`, while closing waited for it. */
  readonly #silent = new Set<Route>()
  #timeout = Infinity
  #drainBegan: number | undefined
  #warnedOfStale = false
  #abandoned = false
  #waiters = 0
  /** While closing waits: resolved whenever a route may have become idle. */
  #changed: Resolvers<void> | undefined

  constructor (private readonly root: FastifyInstance) {}

  /** Wraps the code of every route. Call it when loading has ended. `onRequest` is called for each routed request. */
  watch (timeout: number, onRequest: RequestWatcher): void {
    this.#timeout = timeout
    const classes = new Map<ReplyClass, ReplyClass>()
    const extend = (Base: ReplyClass): ReplyClass => {
      if (!classes.has(Base)) {
        classes.set(Base, extendReply(Base, onRequest, (request) => this.#routes.get(request.routeOptions.config)))
      }
      return classes.get(Base)!
    }
    const onRest = (): void => this.#wake()
    const onSilence = (route: Route): void => void (this.#waiters > 0 && this.#silent.add(route))
    for (const context of routeContextsOf(this.root)) {
      const route = this.#routes.get(context.config) ?? new Route(context, this.#orphans, onRest, onSilence)
      this.#routes.set(context.config, route)
      wrapRouteCode(context, (code, role) => wrap(code, role, route), extend)
    }
  }

  /** A garbage collection may show that some request has no code left that could go on. */
  get mayHoldGarbage (): boolean {
    return this.#orphans.size > 0 && !this.#abandoned
  }

  /** The names of the routes whose code may be running, and is still waited for. */
  get running (): string[] {
    if (this.#abandoned) return []
    const routes = [...this.#routes.values()]
    if (this.mayHoldGarbage || routes.some((route) => route.awaitsCallback)) collectGarbage()
    const orphaned = this.#orphans.alive().flatMap(([, orphan]) => this.#isStale(orphan) ? [] : orphan.route)
    const attended = routes.filter((route) => route.running > 0 || route.mayCallBack)
    return Array.from(new Set([...attended, ...orphaned]), (route) => route.name)
  }

  noteDrain (): void {
    this.#drainBegan ??= performance.now()
  }

  /** Call it after a garbage collection. Stops waiting for requests that have been collected, and for stale ones. */
  prune (): void {
    const stale = this.#orphans.alive().filter(([, orphan]) => this.#isStale(orphan))
    for (const [work] of stale) this.#orphans.delete(work)
    if (stale.length === 0 || this.#warnedOfStale) return
    this.#warnedOfStale = true
    say(this.root.log, 'warn',
      `Not waiting for ${listNames([...new Set(stale.map(([, { route }]) => route))], 5)}: a handler or hook has not `
      + `ended, but its client left more than ${this.#timeout} ms before closing began (requests: ${stale.length}). `
      + 'End it when the response closes, or pass work that has to finish to app.asyncInit.waitUntil()')
  }

  /** Resolves when no route's code is running or expected to go on, or on `abandon()`. */
  async settled (): Promise<void> {
    this.#waiters++
    while (this.#routes.size > 0) {
      // Between a handler's end and its onSend hook's start, nothing is running for a few ticks.
      await nextLoopIteration()
      if (this.#abandoned || !this.#busy) break
      await (this.#changed ??= withResolvers()).promise
    }
    this.#waiters--
    this.#warnOfSilence()
  }

  /** Stops waiting. Returns the names of the routes whose code is still running. */
  abandon (): string[] {
    const { running } = this
    this.#abandoned = true
    this.#wake()
    return running
  }

  get #busy (): boolean {
    return this.#orphans.size > 0 || [...this.#routes.values()].some((route) => route.busy)
  }

  /** Work is stale if its client left more than `shutdown.timeout` before draining began. It is unlikely to end now. */
  #isStale ({ leftAt }: Orphan): boolean {
    return leftAt < (this.#drainBegan ?? -Infinity) - this.#timeout
  }

  #wake (): void {
    this.#changed?.resolve()
    this.#changed = undefined
  }

  #warnOfSilence (): void {
    if (this.#silent.size === 0) return
    say(this.root.log, 'warn',
      `No longer waiting for ${listNames([...this.#silent], 5)}, which has neither replied nor called done in `
      + `${CALLBACK_MS} ms. If it is your code and still at work, await that work in an async function, `
      + 'or pass it to app.asyncInit.waitUntil()')
    this.#silent.clear()
  }
}

/** The running code of one route. */
class Route implements RouteCounter {
  running = 0
  /** The requests whose client has left, and whose callback has yet to come. */
  readonly #deserted = new Set<WeakRef<object>>()

  constructor (
    private readonly context: RouteContext,
    private readonly orphans: WeakList<object, Orphan>,
    private readonly onRest: () => void,
    private readonly onSilence: (route: Route) => void
  ) {}

  /** The method and URL pattern, such as "GET /users/:id". The actual URLs are not kept. */
  get name (): string {
    const { method, url } = this.context.config
    return url === undefined ? 'the not-found handler' : `${String(method)} ${url}`
  }

  get busy (): boolean {
    return this.running > 0 || this.awaitsCallback
  }

  get awaitsCallback (): boolean {
    return this.#deserted.size > 0
  }

  /**
   * Some callback could still come. Read it after a garbage collection. It is false for a long poll that has dropped
   * its reply, and so has lost no work.
   */
  get mayCallBack (): boolean {
    return [...this.#deserted].some((work) => work.deref())
  }

  add (count: number): void {
    this.running += count
    if (this.running === 0) this.onRest()
  }

  hold (work: WeakRef<object>, leftAt: number): void {
    this.orphans.set(work, { route: this, leftAt })
  }

  release (work: WeakRef<object>): void {
    this.orphans.delete(work)
  }

  deserted (work: WeakRef<object>): () => void {
    const end = (): void => {
      if (!this.#deserted.delete(work)) return
      clearTimeout(timer)
      this.onRest()
    }
    const timer = setTimeout(() => {
      this.noteSilence()
      end()
    }, CALLBACK_MS).unref()
    this.#deserted.add(work)
    return end
  }

  noteSilence (): void {
    this.onSilence(this)
  }
}
