// Ways to wait inside Fastify's queue of plugins. A pause is an entry in that queue which waits for a task of ours.
// avvio's lib/plugin.js awaits a promised plugin, and its lib/validate-plugin.js would throw if it took none.
import type { FastifyInstance, FastifyPluginCallback } from 'fastify'
import type { Engine } from '../../src/hosting.js'
import { loadedPluginNames } from './fastify.js'
import { kSkipOverride } from './plugin-shape.js'

const PAUSE = 'async-init-wait'

/** Loaded after a pause that has no plugin to load. It takes its name out of what `pluginName` lists. */
const nothing = Object.assign(function asyncInitWait (app: FastifyInstance, _options: unknown, done: () => void): void {
  loadedPluginNames(app).pop()
  done()
}, {
  [kSkipOverride]: true,
  [Symbol.for('fastify.display-name')]: PAUSE
})

/**
 * Makes plugin loading wait at this point: when Fastify gets here it runs `task`, then loads the
 * plugin that `task` resolves with, if any. Fastify puts no `pluginTimeout` on a promised plugin.
 * If the boot has failed by then, loading fails with its error, after the rollback.
 */
export function pauseLoading (app: FastifyInstance, engine: Engine, task: () => unknown, options?: unknown): void {
  async function run (): Promise<unknown> {
    try {
      return await task() ?? nothing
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

type Done = (error?: Error | null) => void

/** `after` in a form of avvio's README that Fastify's types lack: `done` passes the error on, or ends it. */
export function afterLoading (app: FastifyInstance, callback: (error: Error | null, done: Done) => void): void {
  void app.after(callback as () => void)
}
