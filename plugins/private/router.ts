// Reaches the app's router, a find-my-way instance that Fastify keeps in a closure. Every request passes through it
// before the first hook, including those from `inject` and from saved copies of `app.routing`.
// https://github.com/fastify/fastify/blob/v5.12.10/lib/route.js
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { stateOf } from './fastify.js'
import { unsupported, warnUnsupported } from './unsupported.js'

/** The router's result for a request. It is null when no route matches, and has no `store` for a malformed URL. */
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

/**
 * The second router, for not-found handlers. Unlike the main one, it can be reached through a symbol.
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/four-oh-four.js
 */
export function notFoundRouterOf (root: FastifyInstance): object | undefined {
  return (stateOf(root, '404') as { router?: object } | undefined)?.router
}

/**
 * Captures the main router. It has the same class as the not-found router, so this patches `findRoute` on that class
 * for a moment, calls `hasRoute`, and takes the `this` of the call.
 */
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

/**
 * Checks that `lookup` still dispatches through `callHandler`. It is tried on the not-found router, which has none of
 * the app's constraints to run.
 */
function endsInCallHandler (root: FastifyInstance, lookup: Router['lookup']): boolean {
  let called = false
  const stub = Object.assign(Object.create(notFoundRouterOf(root)!) as object, { callHandler: () => called = true })
  try {
    lookup.call(stub, { method: 'NONE', url: '/', headers: {} }, {})
  } catch {
    // `lookup` went straight to a handler, which threw on the fake request.
  }
  return called
}

/**
 * Returns a switch. While it is on, `divert` gets each request after the router has looked it up, matched or not. While
 * it is off, the router runs its original methods. See `lookup`, `callHandler` and `compile` in
 * https://github.com/delvedor/find-my-way/blob/v9.10.2/index.js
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
  const setEnabled = (on: boolean): void => {
    diverting = on
    router.callHandler = on ? diverted : callHandler
    if (compiledLookup) router.lookup = on ? lookup : compiledLookup
  }
  // With `routerOptions.compile`, the end of loading installs a compiled `lookup`, which bypasses `callHandler`.
  router.compile &&= () => {
    const result = compile!.call(router)
    compiledLookup = router.lookup
    setEnabled(diverting)
    return result
  }
  return setEnabled
}

/**
 * Tells whether `close()` has reached the point from which Fastify answers 503 for every route.
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/route.js
 */
export function refusesEveryRoute (root: FastifyInstance): boolean {
  const { closing } = Object(stateOf(root, 'state')) as { closing?: unknown }
  if (typeof closing !== 'boolean') warnUnsupported(root, 'its state', 'probes get 503 once close() has begun')
  return closing === true && Boolean({ return503OnClosing: true, ...optionsOf(root) }.return503OnClosing)
}

/** Tells whether `app.server` comes from the option `serverFactory`. */
export function hasServerFactory (root: FastifyInstance): boolean {
  return optionsOf(root).serverFactory !== undefined
}

/**
 * The options given to `Fastify()`, of which `initialConfig` shows only a part. See `processOptions` in
 * https://github.com/fastify/fastify/blob/v5.12.10/fastify.js
 */
function optionsOf (root: FastifyInstance): { return503OnClosing?: boolean, serverFactory?: unknown } {
  const options = stateOf(root, 'options')
  if (!options) warnUnsupported(root, 'its options', 'return503OnClosing and serverFactory are taken to be unset')
  return options ?? {}
}
