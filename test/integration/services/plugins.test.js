import mysql from '@fastify/mysql'
import postgres from '@fastify/postgres'
import redis from '@fastify/redis'
import { parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import t from 'tap'
import * as servers from '../../../scripts/servers.js'
import { build, loopback, rejection, until } from '../../support/app.js'
import { freePort } from '../../support/net.js'

const [pg, cache, maria] = [await servers.postgres(), await servers.redis(), await servers.mariadb()]
t.teardown(() => Promise.all([pg, cache, maria].map((server) => server.remove())))

const stores = (urls = {}) => async function stores (app) {
  app.register(postgres, { connectionString: urls.pg ?? pg.url })
  app.register(redis, { url: `${cache.url}/0`, namespace: 'cache' })
  app.register(redis, { url: `${urls.redis ?? cache.url}/1`, namespace: 'sessions' })
  app.register(mysql, { connectionString: urls.mysql ?? maria.url, promise: true })
  app.register(
    fp(async (app) => void (await app.pg.query('create table if not exists visits (id serial)')), {
      name: 'migrations',
      dependencies: ['@fastify/postgres']
    })
  )
}

const observer = await build(t).register(fp(stores())).ready()
// pool.end() resolves before its socket has closed, so it may yet hear that the server is stopping.
observer.pg.pool.on('error', () => {})

/** How many connections each server has, by its own count. */
async function connections () {
  return [
    (await observer.pg.query('select from pg_stat_activity where backend_type = \'client backend\'')).rowCount,
    (await observer.redis.cache.client('list')).trim().split('\n').length,
    (await observer.mysql.query('show processlist'))[0].length
  ].join()
}
const atRest = await connections()

t.test('the group gives working clients, as serial loading does, and closes them', async (t) => {
  const answers = []
  for (const wrap of [fp, parallel]) {
    const app = build(t).register(wrap(stores())).get('/', async function () {
      await Promise.all([this.redis.cache.set('key', 'cached'), this.redis.sessions.set('key', 'session')])
      return [
        (await this.pg.query('select count(*)::int from visits')).rows[0].count,
        await this.redis.cache.get('key'),
        await this.redis.sessions.get('key'),
        (await this.mysql.query('select 6 * 7 as answer'))[0][0].answer
      ]
    })
    answers.push((await app.inject('/')).json())
    t.not(await connections(), atRest)
    await app.close()
    await until(async () => await connections() === atRest)
  }
  t.strictSame(answers, Array(2).fill([0, 'cached', 'session', 42]))
})

t.test('the members overlap', async (t) => {
  const app = await build(t).register(parallel(stores())).ready()
  const members = app.asyncInit.report().components.filter((entry) => /redis|mysql/.test(entry.name))
  t.equal(members.length, 3)
  t.ok(Math.max(...members.map((entry) => entry.startMs)) < Math.min(...members.map((entry) => entry.endMs)))
  await app.close()
})

for (const [key, scheme, member] of [
  ['mysql', 'mysql', '@fastify/mysql'],
  ['redis', 'redis', '@fastify/redis #2'],
  ['pg', 'postgres', 'migrations']
]) {
  t.test(`with ${scheme} down, the error names the member, and the other connections close`, async (t) => {
    const app = build(t, {}, { pluginTimeout: 3000 }).register(
      parallel(stores({ [key]: `${scheme}://127.0.0.1:${await freePort()}` }))
    )
    const error = await rejection(app.listen(loopback()))
    t.match(error, { code: /^FST_ASYNC_INIT_/, message: new RegExp(`^Plugin "${member}" `) })
    await until(async () => (await connections()) === atRest)
    t.equal(app.server.listening, false)
    // The plugin's own close hook cannot stop a client that has never connected.
    app.redis.sessions.removeAllListeners('end').disconnect()
  })
}
