import { fileURLToPath } from 'node:url'
import autoload from '@fastify/autoload'
import Fastify, { type FastifyInstance, type FastifyServerOptions } from 'fastify'
import asyncInit, { parallel } from 'fastify-async-init'
import { bestSellers } from './components/best-sellers.js'
import { searchIndex } from './components/search-index.js'
import { config } from './config.js'
import { routes } from './routes.js'

export function buildApp (logger: FastifyServerOptions['logger']): FastifyInstance {
  const app = Fastify({ logger })
  void app.register(asyncInit, {
    // The database, its migrations and its rows come along as dependencies.
    components: [searchIndex, bestSellers],
    concurrency: config.concurrency,
    probes: config.probePort === undefined ? true : { port: config.probePort, host: config.host },
    checks: { interval: config.checkInterval },
    pressure: { maxEventLoopDelay: 1000 },
    shutdown: { drainDelay: config.drainDelay, timeout: 25_000 },
    warmUp: () => app.inject('/search?q=lamp')
  })
  // Of the plugins, only the signing key waits for something, so only it starts early.
  void app.register(parallel(autoload, { only: ['signingKey'] }), {
    dir: fileURLToPath(new URL('./plugins', import.meta.url))
  })
  void app.register(routes)
  return app
}
