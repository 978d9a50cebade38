// Times a service from the start of the process to listening, with its inits begun before its imports or after.
import asyncInit, { createScope, defineComponent } from 'fastify-async-init'
import Redis from 'ioredis'
import { createConnection } from 'mysql2/promise'
import pg from 'pg'

const { urls, packages, rounds, headStart } = JSON.parse(process.argv[2])
const work = new URL('../support/crunch.js', import.meta.url)
const connection = (name, open, check) => defineComponent({ name, init: async () => check(await open()) })
const components = [
  connection('postgres', () => new pg.Pool({ connectionString: urls.postgres }), (pool) => pool.query('select 1')),
  connection('redis', () => new Redis(urls.redis), (client) => client.ping()),
  connection('mysql', () => createConnection(urls.mysql), (client) => client.query('select 1')),
  ...rounds ? [defineComponent({ name: 'index', init: ({ runInThread }) => runInThread(work, rounds) })] : []
]

const options = headStart ? { scope: createScope({ components }) } : { components }
const [{ default: Fastify }] = await Promise.all(packages.map((name) => import(name)))
const app = Fastify().register(asyncInit, options)
await app.listen({ host: '127.0.0.1', port: 0 })
const ms = performance.now()
const { totalMs, components: entries } = app.asyncInit.report()
console.log(JSON.stringify({ ms, importMs: ms - totalMs, threadMs: Math.max(...entries.map((each) => each.threadMs)) }))
process.exit()
