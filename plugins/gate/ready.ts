// Makes ready() wait for the inits, under hold: 'listen'.
import type { FastifyInstance } from 'fastify'
import { ROLLBACK_MS } from '../../src/hosting.js'
import type { Lifecycle } from '../lifecycle.js'
import { moveHooksFirst } from '../private/fastify.js'

/**
 * Fastify's `hookRunnerApplication` queues hooks by recursion, so many more would overflow the stack.
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/hooks.js
 */
const MOST_HOOKS = 4000
/** The name of the `onReady` hook that `holdReady` adds, by which the profiler recognizes it. */
export const GATE_HOOK = 'waitForInits'

/**
 * Holds `ready()`, and with it `listen()` and `inject()`. Fastify gives each `onReady` hook only `pluginTimeout`, so
 * the wait is spread over a series of hooks, each of which ends in time. With the default of 10 s, each waits 8 s.
 */
export function holdReady (lifecycle: Lifecycle, startupTimeout: number): void {
  const { root, engine } = lifecycle
  const { pluginTimeout = 0 } = root.initialConfig
  const span = startupTimeout + ROLLBACK_MS
  // Each hook waits for one slice. Fastify's timer starts before ours, so that has to be shorter than its limit.
  const slice = Math.ceil(pluginTimeout * 0.8)
  const count = slice > 0 ? Math.min(Math.ceil(span / slice) + 1, MOST_HOOKS) : 1
  let passed = 0
  let settled = false
  let wake: (() => void) | undefined

  const settle = (): void => {
    settled = true
    wake?.()
  }
  engine.initialized.then(settle, settle)

  function waitForInits (done: (error?: Error) => void): void {
    if (passed++ === 0) lifecycle.seal()
    if (settled) return done(engine.error)
    const timer = slice > 0 ? setTimeout(() => wake?.(), slice) : undefined
    wake = () => {
      wake = undefined
      clearTimeout(timer)
      if (!settled && passed === count) {
        engine.timeOut(`the ${count * slice} ms that a pluginTimeout of ${pluginTimeout} ms allows`)
      }
      done(settled || passed === count ? engine.error : undefined)
    }
  }
  for (let i = 0; i < count; i++) root.addHook('onReady', waitForInits)
  // Ours go first: after an un-awaited register(), the app's own hooks are added before this plugin loads.
  moveHooksFirst(root, 'onReady', count)
  waitEvenWithoutHooks(lifecycle)
}

/**
 * Makes `ready()` wait even when Fastify skips the `onReady` hooks, as it does once a child's `ready()` has started the
 * app. See `runHooks` in
 * https://github.com/fastify/fastify/blob/v5.12.10/fastify.js
 */
function waitEvenWithoutHooks (lifecycle: Lifecycle): void {
  const { root, engine } = lifecycle
  const ready = root.ready as (callback?: unknown) => PromiseLike<unknown>
  root.ready = function (this: FastifyInstance, callback?: (error: unknown, app?: unknown) => void) {
    if (engine.serving) return ready.call(this, callback)
    const initialized = ready.call(this).then(async () => {
      lifecycle.seal()
      await engine.initialized
      return root
    })
    if (!callback) return initialized
    void initialized.then(() => callback(null, root), callback)
  } as FastifyInstance['ready']
}
