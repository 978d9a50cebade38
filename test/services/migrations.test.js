// Runs the migration recipes of docs/recipes.md against PostgreSQL and MariaDB.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createConnection } from 'mysql2/promise'
import pg from 'pg'
import t from 'tap'
import { mariadb, postgres } from '../../scripts/servers.js'
import { until } from '../support/app.js'
import { node, ROOT } from '../support/process.js'

const pages = ['docs/recipes.md', 'docs/api.md'].map((page) => readFileSync(join(ROOT, page), 'utf8')).join('')
const blocks = Object.fromEntries([...pages.matchAll(/```js\n\/\/ (\S+)\n(.*?)```/gs)].map((match) => match.slice(1)))
const dir = t.testdir({
  ...blocks,
  'steps.mjs': 'export const steps = JSON.parse(process.env.STEPS)',
  'interruptible.mjs': blocks['migrations-mariadb.mjs'].replace('interruptible: false', 'interruptible: true'),
  'server.mjs': `
    import Fastify from 'fastify'
    import asyncInit from 'fastify-async-init'
    const { migrations } = await import(process.argv[2])
    const app = Fastify({ logger: true })
    app.register(asyncInit, { components: [migrations], shutdown: { drainDelay: 0, timeout: 120_000 } })
    await app.listen({ host: '127.0.0.1', port: 0 })
      .then(() => console.log('outcome: serving'), (error) => console.log('outcome:', error.code, error.message))`
})

// The second step waits for a lock that the test has, so the test decides when the migration is halfway.
const DATABASES = {
  PostgreSQL: {
    serve: postgres,
    recipe: './migrations.mjs',
    async connect (url) {
      const client = new pg.Client(url)
      await client.connect()
      return { rows: async (sql) => (await client.query(sql)).rows, end: () => client.end() }
    },
    slowStep: 'create table orders as select 1 as id from pg_advisory_xact_lock(2)',
    lock: 'select pg_advisory_lock(2)',
    unlock: 'select pg_advisory_unlock(2)',
    waiters: 'select pid from pg_locks where locktype = \'advisory\' and not granted'
  },
  MariaDB: {
    serve: mariadb,
    recipe: './migrations-mariadb.mjs',
    async connect (url) {
      const connection = await createConnection(url)
      return { rows: async (sql) => (await connection.query(sql))[0], end: () => connection.end() }
    },
    slowStep: 'create table orders as select get_lock(\'test\', 300) as id',
    lock: 'select get_lock(\'test\', 0)',
    unlock: 'select release_lock(\'test\')',
    waiters: 'select id from information_schema.processlist where state = \'User lock\''
  }
}

for (const [name, database] of Object.entries(DATABASES)) {
  await t.test(name, async (t) => {
    const server = await database.serve()
    const { rows, end } = await database.connect(server.url)
    t.teardown(() => end().then(server.remove))
    const steps = ['create table runs (step integer)', database.slowStep, 'insert into runs values (2)']
    const env = { DATABASE_URL: server.url, STEPS: JSON.stringify(steps) }
    const boot = (t, recipe = database.recipe) => node(t, ['server.mjs', recipe], { cwd: dir, env })
    const outcome = async (replica) => (await replica.says(/outcome: (.*)\n/))[1]
    const waiting = (count) => until(async () => (await rows(database.waiters)).length === count)
    const done = async () => [
      (await rows('select version from migrations order by version')).map((row) => row.version),
      (await rows('select step from runs')).length
    ]
    t.beforeEach(async () => {
      await rows('drop table if exists migrations, runs, orders')
      await rows(database.lock)
    })

    await t.test('three replicas boot at once, and the migration runs once', async (t) => {
      const replicas = [boot(t), boot(t), boot(t)]
      await waiting(3)
      await rows(database.unlock)
      t.strictSame(await Promise.all(replicas.map(outcome)), ['serving', 'serving', 'serving'])
      t.strictSame(await done(), [[0, 1, 2], 1])
    })

    await t.test('one that gets SIGTERM halfway finishes, and the next boot succeeds', async (t) => {
      const replica = boot(t)
      await waiting(1)
      replica.child.kill('SIGTERM')
      await replica.says(/Received SIGTERM/)
      // Longer than the moment that an ordinary init gets.
      await new Promise((resolve) => setTimeout(resolve, 2000))
      await rows(database.unlock)
      t.match(await replica.exited, { code: 0, stdout: /outcome: FST_ASYNC_INIT_CLOSED/ })
      t.strictSame(await done(), [[0, 1, 2], 1])
      t.equal(await outcome(boot(t)), 'serving')
    })

    if (name !== 'MariaDB') return
    await t.test('a control that is interruptible is named in a warning, and does not finish', async (t) => {
      const replica = boot(t, './interruptible.mjs')
      await waiting(1)
      replica.child.kill('SIGTERM')
      t.match((await replica.exited).stdout, /migrations\\" is still running its init.*interruptible: false/)
      await rows(database.unlock)
      t.strictSame(await done(), [[0], 0])
    })
  })
}
