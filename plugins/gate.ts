// Keeps traffic away until the inits have finished.
import type { FastifyInstance } from 'fastify'
import type { Boot } from '../src/boot.js'
import { ROLLBACK_MS } from '../src/closer.js'
import { prependReadyHooks } from './host.js'

/** Fastify queues its hooks by recursion, so many more would overflow the stack. */
const MOST_HOOKS = 4000
/** The name of the function below, by which the profiler knows it. */
export const GATE_HOOK = 'waitForInits'

/**
 * Holds `ready()`, and with it `listen()` and `inject()`. Fastify gives each `onReady` hook only
 * `pluginTimeout`, so the wait is spread over a run of hooks, each of which ends in time.
 */
export function holdReady (root: FastifyInstance, boot: Boot, startupTimeout: number): void {
  const { pluginTimeout = 0 } = root.initialConfig
  const span = startupTimeout + ROLLBACK_MS
  // Fastify's timer starts before ours, so a slice has to be shorter than the limit.
  const slice = Math.ceil(pluginTimeout * 0.8)
  const count = slice > 0 ? Math.min(Math.ceil(span / slice) + 1, MOST_HOOKS) : 1
  let passed = 0
  let settled = false
  let wake: (() => void) | undefined

  const settle = (): void => {
    settled = true
    wake?.()
  }
  boot.initialized.then(settle, settle)

  function waitForInits (done: (error?: Error) => void): void {
    if (passed++ === 0) boot.seal()
    if (settled) return done(boot.error)
    const timer = slice > 0 ? setTimeout(() => wake?.(), slice) : undefined
    wake = () => {
      wake = undefined
      clearTimeout(timer)
      if (!settled && passed === count) boot.timeOut(`the ${count * slice} ms that a pluginTimeout of ${pluginTimeout} ms allows`)
      done(settled || passed === count ? boot.error : undefined)
    }
  }
  for (let i = 0; i < count; i++) root.addHook('onReady', waitForInits)
  prependReadyHooks(root, count)
}

/** Answers 503 in place of every application route, unless the components can serve. */
export function holdRequests (root: FastifyInstance, boot: Boot): void {
  root.addHook('onRequest', function holdRequest (_request, reply, done) {
    if (boot.serving) return done()
    void reply.code(503).headers({ 'retry-after': '1', 'cache-control': 'no-store' })
      .send({ statusCode: 503, code: 'FST_ASYNC_INIT_NOT_READY', error: 'Service Unavailable', message: boot.error ? 'The service failed to start' : 'The service is starting' })
  })
}
