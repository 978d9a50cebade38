import { fileURLToPath } from 'node:url'
import autoload from '@fastify/autoload'
import Fastify, { type FastifyBaseLogger, type FastifyInstance } from 'fastify'
import asyncInit, { parallel, type Scope } from 'fastify-async-init'
import { config } from './config.js'
import { routes } from './routes.js'

export function buildApp (scope: Scope, loggerInstance: FastifyBaseLogger): FastifyInstance {
  const app = Fastify({ loggerInstance })
  void app.register(asyncInit, {
    scope,
    probes: config.probes,
    pressure: { maxEventLoopDelay: 1000 },
    warmUp: () => app.inject('/search?q=lamp')
  })
  // Of the plugins, only the signing key waits for something, so only it starts early.
  void app.register(parallel(autoload, { only: ['signingKey'] }), {
    dir: fileURLToPath(new URL('./plugins', import.meta.url))
  })
  void app.register(routes)
  return app
}
