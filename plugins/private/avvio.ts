// Ways to wait inside Fastify's queue of plugins. A pause is an entry in that queue which waits for a task of ours. It
// is registered as a thenable, which avvio awaits as a promised plugin. If a later avvio stopped accepting those, its
// validation would throw.
// https://github.com/fastify/avvio/blob/v9.3.1/index.js
// https://github.com/fastify/avvio/blob/v9.3.1/lib/validate-plugin.js
import type { FastifyInstance, FastifyPluginCallback } from 'fastify'
import type { Engine } from '../../src/hosting.js'
import { loadedPluginNames } from './fastify.js'
import { kDisplayName, kSkipOverride } from './plugin-shape.js'

type Done = (error?: Error | null) => void

const PAUSE = 'async-init-wait'

/** The no-op plugin that a pause loads when it has no other. It removes its own name from `pluginName`. */
const noOpPlugin = Object.assign(function asyncInitWait (app: FastifyInstance, _options: unknown, done: Done): void {
  loadedPluginNames(app).pop()
  done()
}, {
  [kSkipOverride]: true,
  [kDisplayName]: PAUSE
})

/**
 * Makes plugin loading wait at this point: when Fastify gets here it runs `task`, then loads the
 * plugin that `task` resolves with, if any. Fastify puts no `pluginTimeout` on a promised plugin.
 * If the boot has failed by then, loading fails with its error, after the rollback.
 */
export function pauseLoading (app: FastifyInstance, engine: Engine, task: () => unknown, options?: unknown): void {
  async function run (): Promise<unknown> {
    try {
      return await task() ?? noOpPlugin
    } finally {
      if (engine.error) await engine.initialized
    }
  }
  const promised = {
    name: PAUSE,
    then: (load: (plugin: unknown) => void, fail: (error: unknown) => void) => void run().then(load).catch(fail)
  }
  void app.register(promised as unknown as FastifyPluginCallback, options as object)
}

/** Tells whether the argument of a `register` call is one that `pauseLoading` made. */
export function isPause (registered: unknown): boolean {
  return (registered as { name?: unknown } | undefined)?.name === PAUSE
}

/**
 * Calls `after` with `(error, done)`, a form that avvio documents but Fastify's types lack. `done(error)` passes the
 * error on, and `done()` clears it.
 * https://github.com/fastify/avvio/blob/v9.3.1/README.md
 */
export function afterLoading (app: FastifyInstance, callback: (error: Error | null, done: Done) => void): void {
  void app.after(callback as () => void)
}
