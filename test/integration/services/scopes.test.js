// Runs the worker, the script and the shared scope of the docs on real servers. SEED picks the signals' moments.
import { constants } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { Queue } from 'bullmq'
import fc from 'fast-check'
import pg from 'pg'
import t from 'tap'
import { postgres, redis } from '../../../scripts/servers.js'
import { until } from '../../support/app.js'
import { filesOf } from '../../support/docs.js'
import { freePort, statusAt } from '../../support/net.js'
import { node } from '../../support/process.js'

const dir = t.testdir({
  ...filesOf('docs/guide.md', 'docs/scopes.md', 'docs/recipes.md', 'docs/testing.md'),
  // A mail is a row, which can be written only while the pool is open.
  'mailer.mjs': `
    import { defineComponent } from 'fastify-async-init'
    import { db } from './database.mjs'
    const SEND = 'insert into mails select $1 from pg_sleep(0.04)'
    export const mailer = defineComponent({
      name: 'mailer',
      dependsOn: { db },
      init: ({ deps }) => ({ send: ({ id }) => deps.db.query(SEND, [id]) })
    })`,
  // Says when the first init begins, by which time the scope handles signals.
  'announce.mjs': `
    import { subscribe } from 'node:diagnostics_channel'
    subscribe('tracing:fastify-async-init:init:start', ({ name }) => name === 'db' && console.log('begun'))`
})

const [database, broker] = [await postgres(), await redis()]
const pool = new pg.Pool({ connectionString: database.url })
// `end()` resolves before the sockets have closed, so a client may still hear of the server's shutdown.
t.teardown(() => pool.on('error', () => {}).end().then(() => Promise.all([database.remove(), broker.remove()])))
const env = { DATABASE_URL: database.url, REDIS_HOST: '127.0.0.1', REDIS_PORT: broker.port, HOST: '127.0.0.1' }
const count = async (what) => Number((await pool.query(`select count(*) from ${what}`)).rows[0].count)

/** Half of them fall in the boot or just after it. */
const moments = fc.sample(
  fc.record({ ms: fc.oneof(fc.nat(60), fc.nat(500)), signal: fc.constantFrom('SIGTERM', 'SIGINT') }),
  { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 14), unbiased: true }
)

async function interrupt (t, entry, { ms, signal }) {
  const run = node(t, ['--import', './announce.mjs', entry], { cwd: dir, env: { ...env, PROBE_PORT: 0 } })
  await run.says(/begun/)
  await sleep(ms)
  run.child.kill(signal)
  return run.exited
}

t.test('a worker that is stopped at any moment exits with 0, and each job is done once', async (t) => {
  const JOBS = 100
  await pool.query('create table mails (id integer)')
  const queue = new Queue('mail', { connection: { host: '127.0.0.1', port: broker.port } })
  t.teardown(() => queue.close())
  await queue.addBulk(Array.from({ length: JOBS }, (_, id) => ({ name: 'mail', data: { id } })))

  for (const moment of [{ ms: 0, signal: 'SIGTERM' }, ...moments]) {
    const { code, stderr } = await interrupt(t, 'worker.mjs', moment)
    const { active, failed, completed } = await queue.getJobCounts()
    t.strictSame([code, stderr, active, failed, await count('mails')], [0, '', 0, 0, completed], JSON.stringify(moment))
  }
  t.ok(await count('mails') > 0, 'some signals came while it worked')

  const PROBE_PORT = await freePort()
  const last = node(t, ['worker.mjs'], { cwd: dir, env: { ...env, PROBE_PORT } })
  await until(async () => await statusAt(`http://127.0.0.1:${PROBE_PORT}/ready`) === 200)
  await until(async () => await queue.getCompletedCount() === JOBS)
  last.child.kill('SIGTERM')
  t.match(await last.exited, { code: 0 })
  t.strictSame([await count('mails'), await count('(select distinct id from mails) ids')], [JOBS, JOBS])
})

t.test('a script that is cut short exits with 128 + the signal, and a later run finishes its work', async (t) => {
  // Each batch is slow until the trigger goes, so no run gets to the end before its signal.
  await pool.query(`
    create table users as select id, 'User' || id as name, null as slug from generate_series(1, 100000) id;
    create index on users (id);
    create function pause () returns trigger language plpgsql as 'begin perform pg_sleep(0.03); return null; end';
    create trigger pause after update on users execute function pause()`)
  for (const moment of [{ ms: 0, signal: 'SIGTERM' }, ...moments]) {
    const { code } = await interrupt(t, 'backfill.mjs', moment)
    const running = await count('pg_stat_activity where state = \'active\' and query like \'update users%\'')
    t.strictSame([code, running], [128 + constants.signals[moment.signal], 0], JSON.stringify(moment))
  }
  t.ok(await count('users where slug is not null') > 0, 'some signals came while it worked')

  await pool.query('drop trigger pause on users; create index on users (id) where slug is null')
  t.match(await node(t, ['backfill.mjs'], { cwd: dir, env }).exited, { code: 0, output: /^$/ })
  t.equal(await count('users where slug is null'), 0)
})

t.test('the tests of a file share one database', async (t) => {
  const run = node(t, ['--test-reporter=tap', 'shared.test.mjs'], { cwd: dir, env })
  t.match(await run.exited, { code: 0, stdout: /# pass 1\n/ })
})
