import type { FastifyInstance, FastifyPluginCallback } from 'fastify'
import fp from 'fastify-plugin'
import type { Boot } from '../src/boot.js'

const nothing = fp((_app, _options, done) => done(), { name: 'async-init-wait' })

/**
 * Makes plugin loading wait at this point: when Fastify gets here it runs `task`, then loads the
 * plugin that `task` resolves with, if any. Fastify puts no `pluginTimeout` on a promised plugin.
 * If the boot has failed by then, loading fails with its error, after the rollback.
 */
export function holdLoading (app: FastifyInstance, boot: Boot, task: () => unknown, options?: unknown): void {
  async function run (): Promise<unknown> {
    try {
      return await task() ?? nothing
    } finally {
      if (boot.error) await boot.initialized
    }
  }
  const promised = {
    name: 'async-init-wait',
    then: (load: (plugin: unknown) => void, fail: (error: unknown) => void) => void run().then(load).catch(fail)
  }
  void app.register(promised as unknown as FastifyPluginCallback, options as object)
}

/** `after` in the form that Fastify's types lack: `done` passes the error on, or ends it. */
export function afterLoading (app: FastifyInstance, callback: (error: Error | null, done: (error?: Error | null) => void) => void): void {
  void app.after(callback as () => void)
}
