import fp from 'fastify-plugin'
import asyncInit, { AsyncInit, defineComponent } from 'fastify-async-init'
import t from 'tap'
import { bare, build, instant, latch, manual, rejection, settle, watch } from '../../support/app.js'

t.test('a plugin reads the value while it loads, and all else waits for the init', async (t) => {
  const events = []
  const client = () => 'called'
  client.ping = () => 'pong'
  const db = manual(events, 'db', { create: () => client, decorate: true })
  const user = instant(events, 'user', { dependsOn: { db } })
  const app = build(t, { components: [user] })
  app.register(fp(async (app) => void events.push(app.db())))
  const ready = watch(app.ready())
  t.equal((await db.started).value, client)
  await settle()
  const waits = [ready, watch(app.asyncInit.wait(db)), watch(app.asyncInit.proxy(db).ping())]
  await settle()
  t.strictSame(events, ['start db', 'called'])
  t.strictSame([app.asyncInit.get(db), app.asyncInit.peek(db)], [client, undefined])
  t.strictSame(waits.map((each) => each.settled), [false, false, false])

  db.finish('ignored')
  await ready.promise
  t.strictSame([app.db, app.asyncInit.peek(db), await waits[1].promise], [client, client, client])
  t.equal((await user.started).deps.db, client)
  await app.close()
  t.strictSame(events.slice(2), ['start user', 'close user', 'close db'])
})

t.test('it gets the app and a logger, needs no init, and sees what its dependencies created', async (t) => {
  const pool = manual([], 'pool', { create: () => ({ size: 3 }), deferred: true })
  const orm = defineComponent({
    name: 'orm',
    deferred: true,
    dependsOn: { pool },
    create ({ app, log }) {
      log.info('made')
      return { pool: app.asyncInit.get(pool), prefix: app.prefix }
    }
  })
  const app = build(t).register(async (scope) => void scope.register(orm), { prefix: '/v1' })
  await app.ready()
  t.strictSame(app.asyncInit.get(orm), { pool: { size: 3 }, prefix: '/v1' })
  t.match(app.logs.find((line) => line.msg === 'made'), { component: 'orm' })
})

t.test('a retry reuses the value, which is closed once when the last attempt fails', async (t) => {
  const [made, seen, closed] = [[], [], []]
  const db = defineComponent({
    name: 'db',
    create: () => made[made.push({}) - 1],
    init ({ value }) {
      seen.push(value)
      throw new Error('refused')
    },
    retry: { delay: 0 },
    drain: () => closed.push('drain'),
    close: (value) => closed.push(value)
  })
  const app = build(t, { components: [db] })
  t.match(await rejection(app.ready()), { code: 'FST_ASYNC_INIT_INIT_FAILED' })
  t.equal(closed.length, 1, 'before the rejection')
  await app.close()
  t.strictSame([made.length, seen.length, closed.length, new Set([...made, ...seen, ...closed]).size], [1, 3, 1, 1])
  t.match(app.asyncInit.report().components, [{ state: 'failed', error: 'refused' }])
})

t.test('a value whose init never ran is closed, by default through its disposer', async (t) => {
  const events = []
  const broken = manual(events, 'broken')
  const create = () => ({ [Symbol.dispose]: () => events.push('disposed') })
  const app = build(t, { components: [defineComponent({ name: 'db', dependsOn: { broken }, create })] })
  broken.fail(new Error('no'))
  await rejection(app.ready())
  t.strictSame(events, ['start broken', 'disposed'])
})

t.test('what a given-up attempt returns is not closed', async (t) => {
  const closed = []
  const close = (value) => closed.push(value)
  const db = manual([], 'db', { create: () => 'made', stubborn: true, timeout: 1, close })
  const failure = rejection(build(t, { components: [db] }).ready())
  const { signal } = await db.started
  if (!signal.aborted) await new Promise((resolve) => signal.addEventListener('abort', resolve))
  db.finish('late')
  await failure
  t.strictSame(closed, ['made'])
})

t.test('an optional one that fails becomes undefined, and stays open for those who took it', async (t) => {
  const events = []
  const cache = manual(events, 'cache', { create: () => 'client', optional: true })
  const user = instant(events, 'user', { dependsOn: { cache } })
  const app = build(t, { components: [user] })
  cache.fail(new Error('down'))
  await app.ready()
  t.strictSame([app.asyncInit.get(cache), (await user.started).deps.cache], [undefined, undefined])
  t.strictSame(events, ['start cache', 'start user'])
  await app.close()
  t.strictSame(events.slice(2), ['close user', 'close cache'])
})

t.test('a throw is not retried, and what was created before it is closed', async (t) => {
  const events = []
  const first = instant(events, 'first', { create: () => 1 })
  const second = instant(events, 'second', {
    retry: { delay: 0 },
    create () {
      events.push('create second')
      throw new Error('bad URL')
    }
  })
  const error = await rejection(build(t, { components: [first, second] }).ready())
  t.match(error, { code: 'FST_ASYNC_INIT_INIT_FAILED', message: /"second".*bad URL/, cause: { message: 'bad URL' } })
  t.strictSame(events, ['create second', 'close first'])
})

t.test('an async create is refused, and its value is closed', async (t) => {
  const closed = latch()
  const db = defineComponent({ name: 'db', create: async () => 'client', close: closed.resolve })
  t.match(await rejection(build(t, { components: [db] }).ready()), { message: /"db".*"create".*but is a promise/ })
  t.equal(await closed.promise, 'client')
})

t.test('a dependency that reads its dependent early closes after it', async (t) => {
  const events = []
  const secrets = defineComponent({
    name: 'secrets',
    init: ({ app }) => app.asyncInit.get(db),
    close: () => events.push('close secrets')
  })
  const db = instant(events, 'db', { create: () => 'client', dependsOn: { secrets } })
  const app = await build(t, { components: [db] }).ready()
  await app.close()
  t.strictSame(events, ['start db', 'close db', 'close secrets'])
})

t.test('an override skips create and start', async (t) => {
  const events = []
  const db = instant(events, 'db', { create: () => events.push('create'), start: () => events.push('begin') })
  const app = await build(t, { components: [db], overrides: { db: 'fake' } }).ready()
  await app.asyncInit.wait()
  t.equal(app.asyncInit.get(db), 'fake')
  await app.close()
  t.strictSame(events, [])
})

t.test('under the commands, create runs and nothing else, also for a dependency', async (t) => {
  const mark = Symbol.for('fastify-async-init.filling')
  process[mark] = true
  t.teardown(() => delete process[mark])
  const events = []
  const db = manual(events, 'db', { create: () => 'client', decorate: true, start: () => events.push('begin') })
  const app = bare(t).register(asyncInit, { components: [manual(events, 'user', { dependsOn: { db } })] })
  app.register(async (app) => void events.push(app.db))
  await app.ready()
  await app.close()
  t.strictSame(events, ['client', 'close db'])
})

t.test('it can read an overridden dependency, and closes before what it reads', async (t) => {
  const events = []
  const [db, cache] = ['db', 'cache'].map((name) => instant(events, name, { create: () => name, decorate: true }))
  const repository = defineComponent({
    name: 'repository',
    dependsOn: { db },
    create: ({ app }) => [app.db, app.cache],
    close: () => settle().then(() => events.push('flushed'))
  })
  const app = await build(t, { components: [cache, repository], overrides: { db: 'fake' } }).ready()
  t.strictSame(app.asyncInit.get(repository), ['fake', 'cache'])
  await app.close()
  t.strictSame(events, ['start cache', 'flushed', 'close cache'])
})

for (const when of ['before', 'after']) {
  t.test(`a plugin that stumbles on one registered ${when} the boot failed does not hide why`, async (t) => {
    const close = (client) => delete client.query
    const db = instant([], 'db', { create: () => ({ query () {} }), decorate: true, close })
    const broken = manual([], 'broken')
    const app = build(t, { components: when === 'before' ? [db, broken] : [broken] })
    app.register(() => settle(broken.fail(new Error('the reason'))))
    app.register(db).register(async (app) => app.db.query())
    t.match(await rejection(app.ready()), { code: 'FST_ASYNC_INIT_INIT_FAILED', message: /"broken".*the reason/ })
  })
}

t.test('a class refuses the field, and its methods create and start are not called', async (t) => {
  t.throws(() => AsyncInit({ create () {} }), { code: 'FST_ASYNC_INIT_INVALID_OPTION', message: /"create"/ })
  const events = []
  class Orders {
    init () {}
    create () { events.push('create') }
    start () { events.push('start') }
  }
  const app = await build(t, { components: [AsyncInit()(Orders)] }).ready()
  await app.asyncInit.wait()
  t.strictSame(events, [])
})
