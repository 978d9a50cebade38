// Serves one route until it is ended, and prints its URL. Under 'group' the handler closes over a member's instance.
import Fastify from 'fastify'
import asyncInit, { defineComponent, parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'

const name = JSON.parse(process.argv[2])
const route = fp(async (app) => void app.decorate('greeting', 'hello').get('/', async () => ({ text: app.greeting })))
const app = Fastify()
if (!name.startsWith('bare')) {
  const components = [defineComponent({ name: 'db', init: async () => ({}) })]
  app.register(asyncInit, { components, shutdown: name.endsWith('shutdown') })
}
app.register(name.endsWith('group') ? parallel(async (app) => void app.register(route)) : route)
console.log(await app.listen({ host: '127.0.0.1', port: 0 }))
