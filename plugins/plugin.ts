// The Fastify plugin. It is only an entry: install.ts does the work, and loads when the plugin does.
import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fp from 'fastify-plugin'
import { loadErrorLibrary } from '../src/errors.js'
import { ScopeEngine } from '../src/hosting.js'
import { install } from './on-first-use.js'
import type { AsyncInitOptions } from './options.js'

async function fastifyAsyncInit (app: FastifyInstance, options: AsyncInitOptions): Promise<void> {
  // Closing needs this library. Fastify has loaded it already, but the boot cache stores only what a boot asks for.
  loadErrorLibrary()
  install(app, options, ScopeEngine)
}

/**
 * The Fastify plugin. It runs the components' inits concurrently, and holds traffic back until they have finished.
 * @example
 * const app = Fastify()
 * app.register(asyncInit, { components: [db], shutdown: true })
 * await app.listen({ port: 3000 })
 */
export const asyncInit: FastifyPluginAsync<AsyncInitOptions> = fp(fastifyAsyncInit, { name: 'fastify-async-init' })
