// Handles an entry script that does not call listen() itself, but exports an app or a plugin.
import { createRequire } from 'node:module'
import type { FastifyInstance, FastifyPluginCallback, FastifyServerOptions } from 'fastify'
import { unwrap } from '../../plugins/private/plugin-shape.js'

/** The app to boot for an entry that exports one, or exports a plugin as fastify-cli expects. */
export function appFromExports (
  entry: string,
  exported: { default?: unknown, options?: FastifyServerOptions },
  made: FastifyInstance[]
): FastifyInstance | undefined {
  const main = typeof exported.default === 'object' ? unwrap(exported.default) : exported.default
  if (made.length > 0 || typeof main !== 'function') return made.find((app) => app === main)
  const require = createRequire(entry)
  try {
    require.resolve('fastify')
  } catch {
    throw new Error('it exports a plugin, but fastify is not installed where it could import it')
  }
  const app = require('fastify')(exported.options ?? Reflect.get(main, 'options')) as FastifyInstance
  void app.register(main as FastifyPluginCallback)
  return app
}
