import { mock } from 'node:test'
import { defineComponent } from 'fastify-async-init'
import t from 'tap'
import { build, instant, latch, manual, settle, statusOf, until } from '../../support/app.js'

/** An app with the default timing of checks, on a clock that the test moves. `db.answer` is what its check does. */
async function checked (t) {
  mock.timers.enable({ apis: ['setInterval', 'setTimeout'] })
  t.teardown(() => mock.timers.reset())
  const db = { seconds: 0, calls: [], answer: () => true }
  const check = (_value, context) => {
    db.calls.push(db.seconds)
    return db.answer(context)
  }
  const app = build(t, { components: [instant([], 'db', { check })] })
  await app.ready()
  db.app = app
  /** Moves the clock to `seconds`, and gives the status of /ready. */
  db.at = async (seconds) => {
    while (db.seconds < seconds) {
      db.seconds++
      mock.timers.tick(1000)
      await new Promise(setImmediate)
    }
    return statusOf(app, '/ready')
  }
  return db
}

const never = () => latch().promise

t.test('probes neither start a check nor wait for one', async (t) => {
  const db = await checked(t)
  db.answer = never
  await db.at(5)
  for (let i = 0; i < 20; i++) await db.app.inject('/ready')
  t.strictSame(db.calls, [5])
})

t.test('one check that never answers costs no readiness', async (t) => {
  const db = await checked(t)
  db.answer = never
  t.equal(await db.at(7), 200)
  db.answer = () => true
  t.strictSame([await db.at(12), await db.at(17), db.calls], [200, 200, [5, 10, 15]])
})

t.test('checks that never answer come ever more rarely, and readiness returns after any outage', async (t) => {
  const db = await checked(t)
  db.answer = never
  t.equal(await db.at(300), 503)
  t.strictSame(db.calls, [5, 10, 20, 40, 80, 140, 200, 260])
  t.equal(await db.at(3600), 503)
  t.strictSame(db.calls.filter((time, i) => time - db.calls[i - 8] < 300), [], 'at most 8 in any five minutes')
  db.answer = () => true
  t.equal(await db.at(3660), 200)
  db.calls.length = 0
  await db.at(3675)
  t.strictSame(db.calls, [3665, 3670, 3675])
})

t.test('at most 8 are unanswered, and one that ends makes room', async (t) => {
  const db = await checked(t)
  const hung = []
  db.answer = () => db.calls.length % 2 === 0 || hung[hung.push(latch()) - 1].promise
  t.strictSame([await db.at(200), hung.length], [503, 8])
  hung[0].reject(new Error('reset'))
  t.equal(await db.at(205), 200)
})

t.test('a check that ends on its signal is called at every interval', async (t) => {
  const db = await checked(t)
  db.answer = ({ signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve))
  t.strictSame([await db.at(30), db.calls], [503, [5, 10, 15, 20, 25, 30]])
})

t.test('an answer that comes after its time-out counts for nothing', async (t) => {
  const db = await checked(t)
  const late = latch()
  db.answer = () => late.promise
  await db.at(12)
  late.resolve(true)
  t.equal(await db.at(13), 503)
})

t.test('an optional component is listed while it is retried, and no longer once it is back', async (t) => {
  let up = false
  const cache = defineComponent({
    name: 'cache',
    optional: true,
    deferred: true,
    retry: { attempts: Infinity, delay: 1, maxDelay: 1 },
    init: () => up ? 'client' : Promise.reject(new Error('refused'))
  })
  const app = build(t, { components: [cache, manual([], 'slow', { deferred: true })] })
  await app.ready()
  await until(() => app.logs.some((line) => line.attempt === 3))
  t.match(await app.inject('/ready'), { statusCode: 200, body: '{"status":"ready","failing":["cache"]}' })
  up = true
  t.equal(await app.asyncInit.wait(cache), 'client')
  t.strictSame((await app.inject('/ready')).json(), { status: 'ready' })
})

t.test('a required component that is retried during boot is pending, not failing', async (t) => {
  const db = defineComponent({ name: 'db', retry: { delay: 60_000 }, init: () => Promise.reject(new Error('no')) })
  const app = build(t, { components: [db], hold: 'requests' })
  await app.ready()
  await settle()
  t.strictSame((await app.inject('/ready')).json(), { status: 'starting', pending: ['db'] })
})

t.test('peek gives the value only while the component is ready', async (t) => {
  const [late, lost] = ['late', 'lost'].map((name) => manual([], name, { deferred: true }))
  const app = build(t, { components: [late, lost] })
  await app.ready()
  const { peek } = app.asyncInit
  t.strictSame([peek(late), peek(instant([], 'unregistered'))], [undefined, undefined])
  late.finish()
  lost.fail(new Error('down'))
  await settle()
  t.strictSame([peek(late), peek(lost)], ['late', undefined])
  t.throws(() => peek('late'), { code: 'FST_ASYNC_INIT_NOT_A_COMPONENT' })
  await app.close()
  t.equal(peek(late), undefined)
})

t.test('unready fails /ready alone, until every call has been ended', async (t) => {
  const app = build(t).get('/', async () => 'served')
  await app.ready()
  const ready = async () => (await app.inject('/ready')).json()
  const [first, second, third] = ['reindex', 'reindex', 'backup'].map(app.asyncInit.unready)
  t.strictSame(await ready(), { status: 'unhealthy', failing: ['reindex', 'backup'] })
  t.strictSame(
    await Promise.all(['/ready', '/live', '/startup', '/'].map((url) => statusOf(app, url))), [503, 200, 200, 200]
  )
  first()
  first()
  third()
  t.strictSame(await ready(), { status: 'unhealthy', failing: ['reindex'] })
  second()
  t.strictSame(await ready(), { status: 'ready' })
  t.throws(() => app.asyncInit.unready(''), { code: 'FST_ASYNC_INIT_INVALID_OPTION', message: /unready/ })
})
