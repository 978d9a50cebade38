// Wraps a route's handler and hooks where Fastify keeps them, in the route's private context. No hook tells when a
// handler or another hook has ended, and `onRoute` misses the routes that were added before this plugin.
// https://github.com/fastify/fastify/blob/v5.12.10/lib/context.js
// https://github.com/fastify/fastify/blob/v5.12.10/lib/error-handler.js
import type { FastifyBaseLogger, FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { notFoundRouterOf, routerOf } from './router.js'
import { warnUnsupported } from './unsupported.js'

export type Code = (...args: unknown[]) => unknown
export type ReplyClass = new (raw: FastifyReply['raw'], request: FastifyRequest, log: FastifyBaseLogger) => FastifyReply

const HOOKS = [
  'onRequest', 'preParsing', 'preValidation', 'preHandler', 'preSerialization', 'onSend', 'onError', 'onResponse',
  'onTimeout', 'onRequestAbort'
] as const
export type CodeRole = typeof HOOKS[number] | 'handler' | 'errorHandler'

/**
 * A link in the chain of error handlers, whose prototype is the next. The last is Fastify's own, shared by all apps.
 */
interface ErrorHandler { func: Code }

/** The context of a route or a not-found handler. Fastify reads all of these anew for each request. */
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

/** The contexts of all routes. Call it once plugin loading has ended, when Fastify has collected each route's hooks. */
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

/** Replaces a route's handler, hooks and error handlers with the results of `wrap`, and its Reply class by `extend`. */
export function wrapRouteCode (
  context: RouteContext,
  wrap: (code: Code, role: CodeRole) => Code,
  extend: (Reply: ReplyClass) => ReplyClass
): void {
  // The wrappers keep the names, since printRoutes() and tracers show them.
  const named = (code: Code, role: CodeRole): Code =>
    Object.defineProperty(wrap(code, role), 'name', { value: code.name })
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
