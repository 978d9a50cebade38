import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fp from 'fastify-plugin'
import { loadErrorLibrary } from '../src/errors.js'
import { ScopeEngine } from '../src/hosting.js'
import { install } from './on-first-use.js'
import type { AsyncInitOptions } from './options.js'

async function fastifyAsyncInit (app: FastifyInstance, options: AsyncInitOptions): Promise<void> {
  // Closing needs it. Fastify has loaded it already, and the boot cache stores only what a boot asks for.
  loadErrorLibrary()
  install(app, options, ScopeEngine)
}

/** Runs the components' inits concurrently, and holds traffic back until they have finished. */
export const asyncInit: FastifyPluginAsync<AsyncInitOptions> = fp(fastifyAsyncInit, { name: 'fastify-async-init' })
