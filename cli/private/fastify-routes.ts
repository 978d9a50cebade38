// Tells the profiler when Fastify compiles each route's schemas, for which there is no hook.
import type { FastifyInstance } from 'fastify'
import { stateOf } from '../../plugins/private/fastify.js'
import { warnUnsupported } from '../../plugins/private/unsupported.js'

export interface RouteContext { schema?: object, config: { method?: unknown, url?: string } }

/**
 * Calls `visit` for each route, right before its schemas compile. Fastify gives a route its not-found handler at that
 * point, in one synchronous pass at the end of loading. See `fourOhFour.setContext` in
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/route.js
 */
export function beforeEachRouteCompiles (root: FastifyInstance, visit: (context: RouteContext) => void): void {
  const notFound = Object(stateOf(root, '404')) as { setContext?: (instance: unknown, context: RouteContext) => void }
  const { setContext } = notFound
  if (typeof setContext !== 'function') {
    return warnUnsupported(root, 'its not-found handlers', 'the schemas of single routes are not timed')
  }
  notFound.setContext = (instance, context) => {
    setContext(instance, context)
    visit(context)
  }
}
