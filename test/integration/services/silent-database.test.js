// PostgreSQL behind a proxy that drops bytes and closes nothing, as a network does after a failover.
import { defineComponent } from 'fastify-async-init'
import pg from 'pg'
import t from 'tap'
import { postgres } from '../../../scripts/servers.js'
import { build, statusOf, until } from '../../support/app.js'
import { startProxy } from '../../support/proxy.js'

const server = await postgres()
t.teardown(server.remove)

/** An app whose pool has pg's defaults: 10 connections and no time-outs. `checks.open` counts calls under way. */
async function start (t) {
  const proxy = await startProxy(t, server)
  const checks = { open: 0 }
  const db = defineComponent({
    name: 'db',
    async init () {
      const pool = new pg.Pool({ connectionString: proxy.url }).on('error', () => {})
      await pool.query('select 1')
      return pool
    },
    check (pool) {
      checks.open++
      return pool.query('select 1').finally(() => checks.open--)
    },
    close (pool) {
      // The pool would wait for its silent connections.
      proxy.close()
      return pool.end()
    }
  })
  const app = build(t, { components: [db], checks: { interval: 20, timeout: 300, failures: 1 } })
  app.get('/', async () => (await app.asyncInit.get(db).query('select 42 as answer')).rows[0])
  await app.ready()
  return { app, proxy, checks }
}

t.test('readiness returns when the pooled connection is silent and new ones work', async (t) => {
  const { app, proxy, checks } = await start(t)
  app.logs.length = 0
  proxy.silence()
  await until(() => app.logs.some(({ msg }) => /"db" is healthy again/.test(msg)))
  t.match(app.logs[0].msg, '"db" is unhealthy: The check did not answer within 300 ms')
  await until(async () => await statusOf(app, '/ready') === 200)
  t.strictSame((await app.inject('/')).json(), { answer: 42 })
  t.ok(checks.open >= 1, 'the first call has still not ended')
})

t.test('readiness returns after an outage in which new connections are silent too', async (t) => {
  const { app, proxy, checks } = await start(t)
  proxy.down = true
  proxy.silence()
  await until(() => checks.open >= 4)
  t.strictSame((await app.inject('/ready')).json(), { status: 'unhealthy', failing: ['db'] })
  proxy.down = false
  await until(async () => await statusOf(app, '/ready') === 200)
  t.strictSame((await app.inject('/')).json(), { answer: 42 })
})

t.test('unanswered checks leave the routes some of the pool', async (t) => {
  const { app, proxy, checks } = await start(t)
  proxy.down = true
  proxy.silence()
  // The first of the 8 checks has the pooled connection.
  await until(() => proxy.muted === 7)
  proxy.down = false
  t.strictSame((await app.inject('/')).json(), { answer: 42 })
  t.equal(checks.open, 8)
})
