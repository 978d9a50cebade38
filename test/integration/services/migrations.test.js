// Runs the migration recipes of docs/recipes.md against PostgreSQL and MariaDB.
import { createConnection } from 'mysql2/promise'
import pg from 'pg'
import t from 'tap'
import { mariadb, postgres } from '../../../scripts/servers.js'
import { until } from '../../support/app.js'
import { filesOf } from '../../support/docs.js'
import { node } from '../../support/process.js'
import { startProxy } from '../../support/proxy.js'

const blocks = filesOf('docs/guide.md', 'docs/recipes.md')
const dir = t.testdir({
  ...blocks,
  'steps.mjs': 'export const steps = JSON.parse(process.env.STEPS)',
  'interruptible.mjs': blocks['migrations-mariadb.mjs']
    .replace('interruptible: false', 'interruptible: true').replace('port, signal', 'port'),
  'impatient.mjs': blocks['migrations.mjs'].replace('./database.mjs', './impatient-database.mjs'),
  'impatient-database.mjs': blocks['database.mjs'].replace('query_timeout: 10_000', 'query_timeout: 1000'),
  'server.mjs': `
    import Fastify from 'fastify'
    import asyncInit from 'fastify-async-init'
    const { migrations } = await import(process.argv[2])
    const app = Fastify({ logger: true })
    const shutdown = { drainDelay: 0, timeout: 120_000 }
    app.register(asyncInit, { components: [migrations], shutdown, startupTimeout: Number(process.env.LIMIT) })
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
    waiters: 'select pid from pg_locks where locktype = \'advisory\' and not granted',
    others: 'select from pg_stat_activity where backend_type = \'client backend\' and pid <> pg_backend_pid()'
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
    waiters: 'select id from information_schema.processlist where state = \'User lock\'',
    others: 'select id from information_schema.processlist where user = \'root\' and id <> connection_id()'
  }
}

for (const [name, database] of Object.entries(DATABASES)) {
  await t.test(name, async (t) => {
    const server = await database.serve()
    const { rows, end } = await database.connect(server.url)
    t.teardown(() => end().then(server.remove))
    const steps = ['create table runs (step integer)', database.slowStep, 'insert into runs values (2)']
    const env = { DATABASE_URL: server.url, STEPS: JSON.stringify(steps), LIMIT: 120_000 }
    const boot = (t, recipe = database.recipe, more = {}) =>
      node(t, ['server.mjs', recipe], { cwd: dir, env: { ...env, ...more } })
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

    await t.test('a step may end in a comment', async (t) => {
      await rows(database.unlock)
      const STEPS = JSON.stringify([`${steps[0]} -- a comment`, `${steps[2]}; -- another`])
      t.equal(await outcome(boot(t, database.recipe, { STEPS })), 'serving')
      t.strictSame(await done(), [[0, 1], 1])
    })

    for (const [fault, code] of [['cut', 'INIT_FAILED'], ['silence', 'STARTUP_TIMEOUT']]) {
      await t.test(`after a ${fault} halfway, the boot fails with ${code} and its process ends`, async (t) => {
        const proxy = await startProxy(t, server)
        const replica = boot(t, database.recipe, { DATABASE_URL: proxy.url, LIMIT: 5000 })
        await waiting(1)
        proxy[fault]()
        await outcome(replica)
        // The pool has ended, but pg leaves its socket open until the server answers. The recipe's own is under test.
        if (name === 'PostgreSQL') proxy.cutFirst()
        t.match(await replica.exited, { code: 1, stdout: new RegExp(`outcome: FST_ASYNC_INIT_${code}`), stderr: /^$/ })
        t.strictSame(await done(), [[0], 0])
        proxy.cut()
        await rows(database.unlock)
        await until(async () => (await rows(database.others)).length === 0)
      })
    }

    await t.test('a server that is silent from the start fails the boot, and its process ends', async (t) => {
      await rows(database.unlock)
      const proxy = Object.assign(await startProxy(t, server), { down: true })
      const replica = boot(t, database.recipe, { DATABASE_URL: proxy.url, LIMIT: 1500 })
      t.match(await replica.exited, { code: 1, stdout: /outcome: FST_ASYNC_INIT_STARTUP_TIMEOUT/, stderr: /^$/ })
    })

    if (name === 'PostgreSQL') {
      await t.test('the pool\'s query_timeout cuts neither a long step nor the wait for the lock', async (t) => {
        const replicas = [boot(t, './impatient.mjs'), boot(t, './impatient.mjs')]
        await waiting(2)
        await new Promise((resolve) => setTimeout(resolve, 1500))
        await rows(database.unlock)
        t.strictSame(await Promise.all(replicas.map(outcome)), ['serving', 'serving'])
      })
      return
    }

    await t.test('a service with another database on the server does not share the lock', async (t) => {
      await rows('create database other')
      const first = boot(t)
      await waiting(1)
      const more = { DATABASE_URL: server.url.replace(/mysql$/, 'other'), STEPS: JSON.stringify([steps[0]]) }
      t.equal(await outcome(boot(t, database.recipe, more)), 'serving')
      await rows(database.unlock)
      t.equal(await outcome(first), 'serving')
    })

    await t.test('a control that is interruptible and ignores its signal is named, and does not finish', async (t) => {
      const replica = boot(t, './interruptible.mjs')
      await waiting(1)
      replica.child.kill('SIGTERM')
      t.match((await replica.exited).stdout, /migrations\\" is still running its init.*interruptible: false/)
      await rows(database.unlock)
      t.strictSame(await done(), [[0], 0])
    })
  })
}
