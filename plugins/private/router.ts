// The app's router, a find-my-way that Fastify's lib/route.js keeps in a closure. Every road into an app leads through
// it, `inject` and copies of `app.routing` included, and it comes before the first hook.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { stateOf } from './fastify.js'
import { unsupported, warnUnsupported } from './unsupported.js'

/** What the router has found. It is null when no route matches, and a bad URL has no `store`. */
type Match = { store?: { config?: object } | null } | null

interface Router {
  findRoute: (...args: unknown[]) => unknown
  lookup: (request: object, response: object) => unknown
  callHandler: (match: Match, request: IncomingMessage, response: ServerResponse, ...rest: unknown[]) => unknown
  compile?: () => unknown
}

/** `config` is that of the route, if one matches. `proceed` goes on as the router would have, at once or later. */
export type Diversion = (
  request: IncomingMessage, response: ServerResponse, config: object | undefined, proceed: () => void
) => void

/** The router of not-found handlers, which lib/four-oh-four.js shows. */
export function notFoundRouterOf (root: FastifyInstance): object | undefined {
  return (stateOf(root, '404') as { router?: object } | undefined)?.router
}

/** The router of routes has the class of the other, and `hasRoute` calls its `findRoute`. */
export function routerOf (root: FastifyInstance, hasRoute = root.hasRoute): object | undefined {
  const prototype = Object.getPrototypeOf(notFoundRouterOf(root) ?? {}) as Partial<Router>
  const { findRoute } = prototype
  if (typeof findRoute !== 'function') return undefined
  const asked: object[] = []
  prototype.findRoute = function () {
    asked.push(this)
    return null
  }
  try {
    hasRoute.call(root, { method: 'GET', url: '/' })
  } finally {
    prototype.findRoute = findRoute
  }
  return asked[0]
}

/** Tries `lookup` on the router of not-found handlers, which has no constraints of the app's to run. */
function endsInCallHandler (root: FastifyInstance, lookup: Router['lookup']): boolean {
  let called = false
  const stub = Object.assign(Object.create(notFoundRouterOf(root)!) as object, { callHandler: () => called = true })
  try {
    lookup.call(stub, { method: 'NONE', url: '/', headers: {} }, {})
  } catch {
    // It went on to a handler, which cannot use these.
  }
  return called
}

/**
 * Returns a switch. While it is on, `divert` gets each request that the router has matched or failed to match. While
 * it is off, the router has its own methods. See `lookup`, `callHandler` and `compile` in find-my-way's index.js.
 */
export function divertRouting (root: FastifyInstance, divert: Diversion): (on: boolean) => void {
  const router = routerOf(root) as Router | undefined
  if (typeof router?.callHandler !== 'function' || !endsInCallHandler(root, router.lookup)) {
    throw unsupported(root, 'its router', 'requests cannot be kept from an app that is not initialized')
  }
  const { callHandler, compile, lookup } = router
  const diverted: Router['callHandler'] = (match, request, response, ...rest) =>
    divert(request, response, match?.store?.config, () => callHandler.call(router, match, request, response, ...rest))
  let compiledLookup: Router['lookup'] | undefined
  let diverting = false

  // Assigned and never deleted, since V8 makes an object slower when it loses a property.
  const turn = (on: boolean): void => {
    diverting = on
    router.callHandler = on ? diverted : callHandler
    if (compiledLookup) router.lookup = on ? lookup : compiledLookup
  }
  // With `routerOptions.compile`, the end of loading brings a `lookup` that calls handlers itself.
  router.compile &&= () => {
    const result = compile!.call(router)
    compiledLookup = router.lookup
    turn(diverting)
    return result
  }
  return turn
}

/** Tells whether `close()` has got to where `routeHandler` in lib/route.js answers 503 for every route. */
export function refusesEveryRoute (root: FastifyInstance): boolean {
  const { closing } = Object(stateOf(root, 'state')) as { closing?: unknown }
  if (typeof closing !== 'boolean') warnUnsupported(root, 'its state', 'probes get 503 once close() has begun')
  return closing === true && Boolean({ return503OnClosing: true, ...optionsOf(root) }.return503OnClosing)
}

/** Tells whether `app.server` comes from the option `serverFactory`. */
export function hasServerFactory (root: FastifyInstance): boolean {
  return optionsOf(root).serverFactory !== undefined
}

/** What was given to `Fastify()`, of which `initialConfig` shows only a part. See `processOptions` in fastify.js. */
function optionsOf (root: FastifyInstance): { return503OnClosing?: boolean, serverFactory?: unknown } {
  const options = stateOf(root, 'options')
  if (!options) warnUnsupported(root, 'its options', 'return503OnClosing and serverFactory are taken to be unset')
  return options ?? {}
}
