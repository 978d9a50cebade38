// Keeps requests from the routes' handlers until the inits have succeeded.
import type { FastifyInstance, FastifyReply, FastifyRequest, onRequestHookHandler } from 'fastify'
import type { Boot } from '../../src/boot.js'
import { ignore } from '../../src/support/promises.js'
import { type RouteContext, visitRequestedContexts, visitRouteContexts } from '../private/fastify.js'

/** In a route's `config`: the route answers in every state, as a probe does. */
export const kUngated = Symbol('fastify-async-init.ungated')

function refuse (reply: FastifyReply, boot: Boot): void {
  void reply.code(503).headers({ 'retry-after': '1', 'cache-control': 'no-store' }).send({
    statusCode: 503,
    code: 'FST_ASYNC_INIT_NOT_READY',
    error: 'Service Unavailable',
    message: `The service ${boot.error ? 'failed to start' : boot.state === 'starting' ? 'is starting' : 'has stopped'}`
  })
}

function holdingHook (boot: Boot): onRequestHookHandler {
  return function holdRequest (_request, reply, done) {
    if (boot.serving) done()
    else refuse(reply, boot)
  }
}

/** Answers 503 in place of every application route, unless the components can serve. */
export function holdRequests (root: FastifyInstance, boot: Boot): void {
  root.addHook('onRequest', holdingHook(boot))
}

/**
 * Fastify gives a route its hooks only when all plugins have loaded, but `routing()` can reach it before that.
 * Such a request gets 503. It cannot wait, since it would then go on without the app's `onRequest` hooks.
 */
export function refuseWhileLoading (root: FastifyInstance, boot: Boot): void {
  const stop = visitRequestedContexts(root, (context) => {
    if (!boot.serving) context.onRequest ??= [holdingHook(boot)]
  })
  boot.initialized.then(stop, ignore)
}

/**
 * `inject()` and `routing()` can reach a route without waiting for `ready()`. Such a request waits for the inits,
 * and gets 503 after a failure. The hook is on the routes only while the app cannot serve, or is draining.
 */
export function guardRoutes (root: FastifyInstance, boot: Boot): void {
  const ownHooks = new Map<RouteContext, RouteContext['onRequest']>()

  function waitForInits (_request: FastifyRequest, reply: FastifyReply, done: () => void): void {
    const decide = (): void => boot.serving ? done() : refuse(reply, boot)
    if (boot.state !== 'starting') decide()
    else boot.initialized.then(decide, decide)
  }

  function update (hooks: RouteContext['onRequest'], context: RouteContext): void {
    context.onRequest = boot.serving && boot.state !== 'draining' ? hooks : [waitForInits, ...hooks ?? []]
  }

  const visiting = visitRouteContexts(root, (context) => {
    if (kUngated in context.config || ownHooks.has(context)) return
    ownHooks.set(context, context.onRequest)
    update(context.onRequest, context)
  })
  if (!visiting) return holdRequests(root, boot)
  boot.initialized.then(() => ownHooks.forEach(update), ignore)
  // A warm-up or a later onReady hook can fail a boot whose inits have succeeded. And with return503OnClosing off,
  // the user's own server can still reach a route when the components close.
  boot.events.on('state', ({ state }) => state !== 'ready' && ownHooks.forEach(update))
}
