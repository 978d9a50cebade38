// Where a route's context keeps the app's own code: lib/context.js and lib/error-handler.js of Fastify. No hook tells
// when a handler or another hook has ended, and `onRoute` misses the routes that came before the plugin.
import type { FastifyBaseLogger, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { notFoundRouterOf, routerOf } from './router.js'
import { warnUnsupported } from './unsupported.js'

export type Code = (...args: unknown[]) => unknown
export type ReplyClass = new (raw: FastifyReply['raw'], request: FastifyRequest, log: FastifyBaseLogger) => FastifyReply

const HOOKS = [
  'onRequest', 'preParsing', 'preValidation', 'preHandler', 'preSerialization', 'onSend', 'onError', 'onResponse',
  'onTimeout', 'onRequestAbort'
] as const
export type Role = typeof HOOKS[number] | 'handler' | 'errorHandler'

/** Each inherits from the one that gets its errors. The last is Fastify's own, which all apps share. */
interface ErrorHandler { func: Code }

/** What Fastify keeps for a route or a not-found handler. It reads all of these anew for each request. */
export type RouteContext = Record<typeof HOOKS[number], Code[] | null | undefined> & {
  handler: Code
  errorHandler: ErrorHandler
  Reply: ReplyClass
  config: { method?: string | string[], url?: string }
}

function isAsExpected (context: Partial<RouteContext> | undefined): context is RouteContext {
  return [context?.Reply, context?.handler, context?.errorHandler?.func].every((each) => typeof each === 'function')
    && HOOKS.every((role) => Array.isArray(context![role] ?? []))
}

/** Call it once plugin loading has ended, when Fastify has put each route's hooks together. */
export function routeContextsOf (root: FastifyInstance): RouteContext[] {
  const contexts = [routerOf(root), notFoundRouterOf(root)].flatMap((router) => {
    const { routes } = Object(router) as { routes?: { store?: Partial<RouteContext> }[] }
    return Array.isArray(routes) ? routes.map(({ store }) => store) : [undefined]
  })
  // A route is listed once for each of its methods.
  const unique = [...new Set(contexts)]
  if (unique.every(isAsExpected)) return unique
  warnUnsupported(root, 'the handlers of its routes', 'closing waits only for responses on servers that it knows')
  return []
}

/** Replaces each handler and hook of a route with what `wrap` makes of it, and the class of its replies likewise. */
export function wrapRouteCode (
  context: RouteContext,
  wrap: (code: Code, role: Role) => Code,
  extend: (Reply: ReplyClass) => ReplyClass
): void {
  // printRoutes() and tracers show the names.
  const named = (code: Code, role: Role): Code => Object.defineProperty(wrap(code, role), 'name', { value: code.name })
  function wrapErrorHandlers (first: ErrorHandler): ErrorHandler {
    const next = Object.getPrototypeOf(first) as Partial<ErrorHandler>
    if (!next.func) return first
    const rest = wrapErrorHandlers(next as ErrorHandler)
    return Object.assign(Object.create(rest) as object, { func: named(first.func, 'errorHandler') })
  }

  context.Reply = extend(context.Reply)
  context.handler = named(context.handler, 'handler')
  context.errorHandler = wrapErrorHandlers(context.errorHandler)
  // In place, since the context that reply.callNotFound() switches to shares the route's list of onSend hooks.
  for (const role of HOOKS) context[role]?.forEach((hook, i, hooks) => hooks[i] = named(hook, role))
}
