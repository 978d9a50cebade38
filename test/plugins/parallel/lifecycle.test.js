// A component's `create`, `interruptible: false` and `start` do in a group what they do in series.
import { setTimeout as sleep } from 'node:timers/promises'
import { defineComponent, parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import t from 'tap'
import { build, latch, manual, rejection, settle, statusOf, watch } from '../../support/app.js'
import { body, deny, named, ok, remedyIn, slow, twin } from './twin.js'

const client = (fields) => defineComponent({
  name: 'db',
  decorate: true,
  create: () => ({ connected: false }),
  init: async ({ value }) => void (value.connected = await sleep(5, true)),
  ...fields
})
const reader = (meta) => named('reader', async (app) => void app.decorate('saw', [app.db, app.db.connected]), meta)
const sawClient = (app) => [app.saw[0] === app.db, app.saw[1], app.db.connected, app.logs.some(isWarning)]
const isWarning = (line) => line.level === 40
const wrapper = (component) => named('wrapper', async (app) => void app.register(component))

twin('a later member reads a created decorator while it loads', {
  make: (app, wrap) => app.register(wrap(body(slow('first'), client(), reader()))),
  ask: sawClient,
  expected: [true, false, true, false]
})

twin('also that of a dependency', {
  make (app, wrap) {
    const orders = defineComponent({ name: 'orders', dependsOn: { db: client() }, init () {} })
    app.register(wrap(body(slow('first'), orders, reader())))
  },
  ask: sawClient,
  expected: [true, false, true, false]
})

twin('also that of an optional component, whose init fails before the reader\'s turn', {
  make: (app, wrap) => app.register(wrap(body(
    named('first', () => sleep(40)),
    client({ optional: true, init: () => sleep(10).then(() => Promise.reject(new Error('down'))) }),
    reader()
  ))),
  ask: (app) => [app.saw[0], app.db],
  expected: [{ connected: false }, undefined]
})

twin('and finds undefined where the create of an optional one has thrown', {
  make: (app, wrap) => app.register(wrap(body(
    slow('first'),
    client({ optional: true, create: ({ app }) => new URL(app.version) }),
    named('reader', async (app) => void app.decorate('saw', [app.db]))
  ))),
  ask: (app) => app.saw,
  expected: [undefined]
})

twin('a component that a member registers is created on that member\'s turn, so the reader has to wait', {
  make: (app, wrap) => app.register(wrap(body(
    wrapper(client()),
    named('bystander', async (app) => void app.get('/', ok)),
    reader()
  ))),
  ask: (app) => app.saw[0] === app.db,
  expected: true,
  refusal: /"reader" looked for the decorator "db" before plugin "wrapper"/
})

twin('metadata makes it wait', {
  make: (app, wrap) => app.register(wrap(body(wrapper(client()), reader({ decorators: { fastify: ['db'] } })))),
  ask: (app) => app.saw[0] === app.db,
  expected: true
})

t.test('a component that "only" leaves out is named as the one to wait for', async (t) => {
  const boot = (options) => build(t)
    .register(parallel(body(client(), slow('bystander'), reader()), { only: ['reader'], ...options }))
    .ready()
  const { message } = await rejection(boot())
  t.strictSame(remedyIn(message), { after: { reader: ['db'] } })
  const app = await boot(remedyIn(message))
  t.equal(app.saw[0], app.db)
})

t.test('a create that reads too early and throws is told which member to wait for, and so is its reader', async (t) => {
  const boot = (after) => build(t).register(parallel(body(
    slow('config', (app) => app.decorate('config', { url: 'pg:' })),
    client({ create: ({ app }) => ({ url: app.config.url }) }),
    reader()
  ), { after })).ready()
  const first = await rejection(boot({}))
  t.match(first, { code: 'FST_ASYNC_INIT_EARLY_READ', message: /^Component "db" looked for the decorator "config"/ })
  const second = await rejection(boot(remedyIn(first.message).after))
  t.match(second.message, /^Plugin "reader" looked for the decorator "db" before plugin "db"/)
  const app = await boot({ ...remedyIn(first.message).after, ...remedyIn(second.message).after })
  t.equal(app.saw[0].url, 'pg:')
})

twin('what create registers keeps its place', {
  make: (app, wrap) => app.register(wrap(body(
    slow('guard', (app) => app.addHook('onRoute', (route) => void (route.onRequest = deny))),
    client({ create: ({ app }) => ({ routes: [app.get('/', ok)].length }) })
  ))),
  ask: (app) => statusOf(app, '/'),
  expected: 401
})

const ways = { 'by the body': (component) => component, 'by an early member': wrapper }
for (const [way, seat] of Object.entries(ways)) {
  for (const [mode, wrap] of Object.entries({ 'in series': fp, 'in a group': parallel })) {
    const opener = (events) => named('opener', async (app) => {
      app.addHook('onClose', async () => void events.push('close opener'))
    })

    t.test(`a create that throws fails the boot once, without an init: ${way}, ${mode}`, async (t) => {
      const events = []
      const db = client({
        retry: { delay: 0 },
        create ({ app }) {
          events.push(`create ${app.version.length > 0}`)
          throw new Error('bad URL')
        },
        init: () => void events.push('init')
      })
      const error = await rejection(build(t).register(wrap(body(slow('first'), seat(db)))).ready())
      t.match(error, { code: 'FST_ASYNC_INIT_INIT_FAILED', message: 'Component "db" failed to initialize: bad URL' })
      t.strictSame(events, ['create true'])
    })

    t.test(`start comes after every member and init, and closing runs backwards: ${way}, ${mode}`, async (t) => {
      const events = []
      const note = (text) => () => void events.push(text)
      const db = client({ start: note('start db'), close: note('close db') })
      const jobs = defineComponent({
        name: 'jobs', dependsOn: { db }, init () {}, start: note('start jobs'), close: note('close jobs')
      })
      const app = build(t).register(wrap(body(opener(events), seat(jobs), named('last', async () => {
        await sleep(30)
        events.push('loaded')
      }))))
      await app.ready()
      await app.asyncInit.wait()
      await app.close()
      t.strictSame(events, ['loaded', 'start db', 'start jobs', 'close jobs', 'close db', 'close opener'])
    })

    t.test(`when a member fails, nothing closes under an uninterruptible init: ${way}, ${mode}`, async (t) => {
      const events = []
      const db = client({ start: () => void events.push('start db'), close: () => void events.push('close db') })
      const migration = manual(events, 'migration', { interruptible: false, dependsOn: { db } })
      const failure = latch()
      const app = build(t).register(wrap(body(opener(events), seat(migration), named('bad', () => failure.promise))))
      const ready = watch(app.ready())
      const { signal } = await migration.started
      failure.reject(new Error('boom'))
      await settle()
      t.strictSame([ready.settled, signal.aborted, events], [false, false, ['start migration']])
      migration.finish()
      t.match((await rejection(ready.promise)).message, 'boom')
      await app.close()
      const ofComponents = events.filter((event) => event !== 'close opener')
      t.strictSame(ofComponents, ['start migration', 'close migration', 'close db'])
      t.equal(events.length, 4)
    })
  }
}

t.test('an uninterruptible init that began ahead of its turn ends too, and a created value is closed', async (t) => {
  const events = []
  const migration = manual(events, 'migration', { interruptible: false })
  const db = client({ dependsOn: { migration }, close: () => void events.push('close db') })
  const failure = latch()
  const ready = watch(build(t).register(parallel(body(named('bad', () => failure.promise), migration, db))).ready())
  const { signal } = await migration.started
  failure.reject(new Error('boom'))
  await settle()
  t.strictSame([ready.settled, signal.aborted, events], [false, false, ['start migration']])
  migration.finish()
  t.match((await rejection(ready.promise)).message, 'boom')
  t.strictSame(events, ['start migration', 'close db', 'close migration'])
})
