import swagger from '@fastify/swagger'
import fp from 'fastify-plugin'

export default fp(async (app) => {
  await app.register(swagger, { openapi: { info: { title: 'Catalogue', version: '1.0.0' } } })
  app.get('/openapi.json', { schema: { hide: true } }, async () => app.swagger())
}, { name: 'openapi' })
