import t from 'tap'
import { AsyncInit, defineComponent } from 'fastify-async-init'
import { build, instant, latch, manual, rejection, settle, watch } from '../../support/app.js'

/** The field `drain`, which writes 'drain name' to `events` and returns `result`. */
function drains (events, result) {
  return {
    drain (name) {
      events.push(`drain ${name}`)
      return result
    }
  }
}

t.test('drains run once, dependents first, and all end before anything closes', async (t) => {
  const events = []
  const job = latch()
  const db = instant(events, 'db', drains(events))
  const store = instant(events, 'store', { dependsOn: { db } })
  const consumer = instant(events, 'consumer', { dependsOn: { store }, ...drains(events, job.promise) })
  const app = build(t, { components: [consumer, instant(events, 'timer', drains(events))] })
  app.register(async (app) => app.addHook('onClose', async () => {}))
  app.register(instant(events, 'registered'))
  await app.ready()
  events.length = 0

  const closed = watch(Promise.all([app.close(), app.close()]))
  await settle()
  t.strictSame(events.splice(0).sort(), ['drain consumer', 'drain timer'])
  t.equal(app.asyncInit.get(db), 'db')
  t.notOk(closed.settled)
  job.resolve()
  await closed.promise
  t.strictSame(events.filter((event) => event !== 'close timer'),
    ['drain db', 'close registered', 'close consumer', 'close store', 'close db'])
})

t.test('a drain that throws stops nothing, and close() rejects with it', async (t) => {
  const events = []
  const cause = new Error('no\nbroker')
  const db = instant(events, 'db', drains(events))
  const consumer = instant(events, 'consumer', { dependsOn: { db }, drain: () => Promise.reject(cause) })
  const app = build(t, { components: [consumer] })
  await app.ready()
  const error = await rejection(app.close())
  t.equal(error.code, 'FST_ASYNC_INIT_CLOSE_FAILED')
  t.equal(error.message, 'Component "consumer" failed to drain: no\\nbroker')
  t.equal(error.cause, cause)
  t.strictSame(events.slice(2), ['drain db', 'close consumer', 'close db'])
})

t.test('a failed boot drains what became ready, and a value that comes late', async (t) => {
  const events = []
  const late = manual(events, 'late', { stubborn: true, ...drains(events) })
  const broken = manual(events, 'broken', drains(events))
  const app = build(t, { components: [instant(events, 'consumer', drains(events)), late, broken] })
  const failure = rejection(app.ready())
  await settle()
  broken.fail(new Error('down'))
  await settle()
  late.finish()
  t.equal((await failure).code, 'FST_ASYNC_INIT_INIT_FAILED')
  t.strictSame(events.slice(3), ['drain consumer', 'close consumer', 'drain late', 'close late'])
})

t.test('an override is not drained', async (t) => {
  const events = []
  const app = build(t, { components: [instant(events, 'db', drains(events))], overrides: { db: 'fake' } })
  await app.ready()
  await app.close()
  t.strictSame(events, [])
})

t.test('a class is drained through the field, never through a method', async (t) => {
  const events = []
  const service = (name) => class {
    init () {}

    drain () {
      events.push(name)
    }
  }
  const app = build(t, {
    components: [
      AsyncInit({ name: 'method' })(service('method')),
      AsyncInit({ name: 'field', drain: (instance) => instance.drain() })(service('field'))
    ]
  })
  await app.ready()
  await app.close()
  t.strictSame(events, ['field'])
})

t.test('drain has to be a function', async (t) => {
  t.throws(() => defineComponent({ name: 'a', init () {}, drain: true }), /"drain" must be a function, but is true/)
})
