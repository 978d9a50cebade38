import { setTimeout as sleep } from 'node:timers/promises'
import { AsyncInit, defineComponent } from 'fastify-async-init'
import t from 'tap'
import { build, instant, manual, rejection, settle, watch } from '../../support/app.js'

t.test('get and decorate throw until the value is ready, then give the value itself', async (t) => {
  const db = manual([], 'db', { decorate: true })
  const app = await build(t, { components: [db] })
  t.throws(() => app.asyncInit.get(db), { code: 'FST_ASYNC_INIT_NOT_READY', message: /"db".*"running"/ })
  t.throws(() => app.db, { code: 'FST_ASYNC_INIT_NOT_READY' })
  const value = {}
  db.finish(value)
  await app.ready()
  t.equal(app.asyncInit.get(db), value)
  t.equal(app.db, value)
  t.equal(app.hasDecorator('db'), true)
  t.throws(() => app.asyncInit.get(instant([], 'stranger')), {
    code: 'FST_ASYNC_INIT_NOT_REGISTERED',
    message: /"stranger"/
  })
})

t.test('a plugin can wait for one component while others run', async (t) => {
  const [config, slow] = [manual([], 'config'), manual([], 'slow')]
  const app = build(t, { components: [config, slow] })
  void config.started.then(() => config.finish('/path'))
  await app.register(async (inner) => void inner.get(await inner.asyncInit.wait(config), async () => 'ok'))
  const whole = watch(app.asyncInit.wait())
  const response = app.inject('/path').then((each) => each.body)
  await settle()
  t.equal(whole.settled, false)
  slow.finish()
  t.strictSame([await response, await whole.promise], ['ok', undefined])
})

t.test('a proxy holds calls until the init ends, then runs them in order on the real value', async (t) => {
  class Counter {
    #count = 0
    add (n) { return this.#count += n }
  }
  const counter = manual([], 'counter')
  const app = await build(t, { components: [counter] })
  const proxy = await app.asyncInit.proxy(counter)
  const calls = watch(Promise.all([proxy.add(1), proxy.add(10)]))
  await settle()
  t.equal(calls.settled, false)
  counter.finish(new Counter())
  t.strictSame(await calls.promise, [1, 11])
  t.match(await rejection(proxy.missing()), { code: 'FST_ASYNC_INIT_NO_SUCH_METHOD', message: /"counter".*"missing"/ })
})

t.test('inits that wait for others never deadlock one slot, and close before them', async (t) => {
  const events = []
  const close = (name) => () => events.push(name)
  const db = defineComponent({ name: 'db', init: () => sleep(5, { query: () => 'rows' }), close: close('db') })
  const repo = defineComponent({
    name: 'repo',
    init: ({ app }) => app.asyncInit.proxy(db).query(),
    close: close('repo')
  })
  const api = defineComponent({
    name: 'api',
    init: async ({ app }) => {
      await sleep(1)
      return app.asyncInit.wait(repo)
    },
    close: close('api')
  })
  const app = build(t, { components: [api, repo, db], concurrency: 1 })
  await app.ready()
  t.equal(app.asyncInit.get(api), 'rows')
  await app.close()
  t.strictSame(events, ['api', 'repo', 'db'])
})

t.test('a cycle of waits fails at once and is named', async (t) => {
  const a = defineComponent({
    name: 'a',
    retry: { attempts: 9, delay: 60_000 },
    init: ({ app }) => app.asyncInit.wait(c)
  })
  const b = defineComponent({ name: 'b', dependsOn: { a }, init: () => 1 })
  const c = defineComponent({ name: 'c', init: ({ app }) => app.asyncInit.wait(b) })
  t.match((await rejection(build(t, { components: [a, b, c] }).ready())).cause, {
    code: 'FST_ASYNC_INIT_CIRCULAR_WAIT',
    message: /"c" -> "b" -> "a" -> "c"/
  })
  const greedy = defineComponent({ name: 'greedy', init: ({ app }) => app.asyncInit.wait() })
  t.match((await rejection(build(t, { components: [greedy] }).ready())).message, /"greedy" -> the whole boot/)
})

t.test('a marked class is a component whose value is its instance', async (t) => {
  const events = []
  const db = instant(events, 'db')
  class Orders {
    async init ({ deps }) { this.db = deps.db }
    close () { events.push(`orders had ${this.db}`) }
  }
  AsyncInit({ dependsOn: { db } })(Orders)
  const user = instant(events, 'user', { dependsOn: { Orders } })
  const app = build(t, { components: [user] })
  await app.ready()
  t.type(app.asyncInit.get(Orders), Orders)
  t.equal((await user.started).deps.Orders, app.asyncInit.get(Orders))
  t.strictSame(app.asyncInit.report().components.map((entry) => entry.name), ['db', 'Orders', 'user'])
  await app.close()
  t.strictSame(events.slice(2), ['close user', 'orders had db', 'close db'])
})
