// Times a service from the start of the process to listening, with its inits begun before its imports or after.
import asyncInit, { createScope, defineComponent } from 'fastify-async-init'
import Redis from 'ioredis'
import { createConnection } from 'mysql2/promise'
import pg from 'pg'

const { urls, rounds, headStart } = JSON.parse(process.argv[2])
const work = new URL('../support/crunch.js', import.meta.url)
const connection = (name, open, check) => defineComponent({ name, init: async () => check(await open()) })
const components = [
  connection('postgres', () => new pg.Pool({ connectionString: urls.postgres }), (pool) => pool.query('select 1')),
  connection('redis', () => new Redis(urls.redis), (client) => client.ping()),
  connection('mysql', () => createConnection(urls.mysql), (client) => client.query('select 1')),
  ...rounds ? [defineComponent({ name: 'index', init: ({ runInThread }) => runInThread(work, rounds) })] : []
]

const options = headStart ? { scope: createScope({ components }) } : { components }
const [Fastify, ...plugins] = (await Promise.all(
  ['fastify', '@fastify/cors', '@fastify/helmet', '@fastify/rate-limit', '@fastify/swagger', '@fastify/swagger-ui']
    .map((name) => import(name))
)).map((module) => module.default)
const app = Fastify().register(asyncInit, options)
for (const plugin of plugins) app.register(plugin)
await app.listen({ host: '127.0.0.1', port: 0 })
const threadMs = app.asyncInit.report().components.reduce((sum, each) => sum + each.threadMs, 0)
console.log(JSON.stringify({ ms: performance.now(), threadMs }))
process.exit()
