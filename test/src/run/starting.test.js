import { setTimeout as sleep } from 'node:timers/promises'
import asyncInit, { defineComponent } from 'fastify-async-init'
import t from 'tap'
import {
  bare,
  build,
  instant,
  latch,
  loopback,
  manual,
  rejection,
  settle,
  statusOf,
  until,
  watch
} from '../../support/app.js'
import { accepts, freePort } from '../../support/net.js'

t.test('six inits in three slots: never more than three, and no port until the last has ended', async (t) => {
  const events = []
  const components = [...'abcdef'].map((name) => manual(events, name))
  const app = build(t, { components, concurrency: 3 })
  const port = await freePort()
  const listening = app.listen(loopback(port))
  for (const [i, component] of components.entries()) {
    await component.started
    await settle()
    t.equal(events.length, Math.min(i + 3, 6))
    t.equal(await accepts(port), false)
    component.finish()
  }
  await listening
  t.equal(await accepts(port), true)
})

const registrations = {
  'not awaited': (app, options) => void app.register(asyncInit, options),
  awaited: async (app, options) => void (await app.register(asyncInit, options)),
  'inside a plugin': (app, options) => void app.register(async (inner) => void inner.register(asyncInit, options)),
  'awaited inside a plugin with a prefix': (app, options) =>
    void app.register(async (inner) => void (await inner.register(asyncInit, options)), { prefix: '/v1' })
}
t.test('an onReady hook on the line after an un-awaited register sees every component ready', async (t) => {
  const db = defineComponent({ name: 'db', init: () => new Promise((resolve) => setTimeout(resolve, 50, 'pool')) })
  const seen = []
  const app = build(t, { components: [db] })
  for (const name of ['first', 'second']) {
    app.addHook('onReady', async () => void seen.push([name, await app.asyncInit.wait(), app.asyncInit.get(db)]))
  }
  await app.ready()
  t.strictSame(seen, [['first', undefined, 'pool'], ['second', undefined, 'pool']])
})

for (const [how, register] of Object.entries(registrations)) {
  t.test(`${how}, it holds listen, ready, inject and later onReady hooks`, async (t) => {
    const db = manual([], 'db')
    const app = bare(t)
    await register(app, { components: [db] })
    let seen
    app.register(async (later) => {
      later.addHook('onReady', async () => {
        seen = later.asyncInit.get(db)
      })
      later.get('/', async () => later.asyncInit.get(db))
    })
    const held = [app.listen(loopback()), app.ready(), app.inject('/'), app.inject('/ready')].map((each) =>
      watch(Promise.resolve(each))
    )
    await db.started
    await settle()
    t.strictSame(held.map((each) => each.settled), [false, false, false, false])
    t.equal(app.asyncInit.state, 'starting')
    db.finish('pool')
    const [, , page, ready] = await Promise.all(held.map((each) => each.promise))
    t.strictSame([seen, page.body, ready.statusCode, app.asyncInit.state], ['pool', 'pool', 200, 'ready'])
  })
}

t.test('boots that have to take seconds, side by side', async (t) => {
  t.jobs = 3

  for (const pluginTimeout of [0, 300]) {
    t.test(`an init may outlast a pluginTimeout of ${pluginTimeout}, inline or not`, async (t) => {
      const slow = (name, inline) => defineComponent({ name, inline, init: () => sleep(inline ? 700 : 1400, name) })
      const app = build(t, { components: [slow('migrations', false), slow('config', true)] }, { pluginTimeout })
      t.equal(await statusOf(app, '/ready'), 200)
    })
  }

  t.test('the log has progress, a line for each component and one for the boot', async (t) => {
    const slow = manual([], 'slow')
    const app = build(t, { components: [instant([], 'quick'), instant([], 'last', { dependsOn: { slow } })] })
    const ready = app.ready()
    const progress = await until(() => app.logs.find((line) => line.msg.startsWith('Still starting')))
    t.equal(progress.msg, 'Still starting. Done: "quick". Running: "slow". Waiting: "last"')
    ;(await slow.started).log.info('mine')
    slow.finish()
    await ready
    t.strictSame(app.logs.map((line) => line.component).filter(Boolean), ['quick', 'slow', 'slow', 'last'])
    t.match(app.logs.at(-1), { msg: /^Initialized in/, totalMs: Number, serialMs: Number })
  })
})

t.test('inits run while Fastify goes on loading', async (t) => {
  const events = []
  const db = manual(events, 'db')
  const app = build(t, { components: [db] })
  app.register(async () => {
    events.push('plugin')
    db.finish()
  })
  await app.ready()
  t.strictSame(events, ['start db', 'plugin'])
})

t.test('time in the queue does not count against a timeout', async (t) => {
  const first = manual([], 'first')
  const app = build(t, { components: [first, instant([], 'hasty', { timeout: 50 })], concurrency: 1 })
  void first.started.then(() => sleep(150)).then(first.finish)
  t.equal(await statusOf(app, '/ready'), 200)
})

t.test('a dependency reached by a short and a long path runs once, in any order of registration', async (t) => {
  for (const order of ['abc', 'acb', 'bac', 'bca', 'cab', 'cba']) {
    const events = []
    const a = instant(events, 'a')
    const b = instant(events, 'b', { dependsOn: { a } })
    const c = instant(events, 'c', { dependsOn: { a, b } })
    await build(t, { components: [...order].map((name) => ({ a, b, c })[name]) }).ready()
    t.strictSame(events, ['start a', 'start b', 'start c'], order)
    t.strictSame((await c.started).deps, { a: 'a', b: 'b' })
  }
})

t.test('an init starts once its own dependencies are ready, whatever else is slow', async (t) => {
  const events = []
  const cache = manual(events, 'cache')
  const db = instant(events, 'db')
  const migrations = instant(events, 'migrations', { dependsOn: { db } })
  const app = build(t, { components: [cache, migrations] })
  void migrations.started.then(() => {
    events.push('cache ends')
    cache.finish()
  })
  await app.ready()
  t.strictSame(events.slice(2), ['start migrations', 'cache ends'])
})

t.test('retry carries a late database through, with a log line for each attempt', async (t) => {
  const events = []
  const db = defineComponent({
    name: 'db',
    retry: { attempts: 5, delay: 20 },
    init ({ attempt }) {
      events.push(`db ${attempt}`)
      if (attempt < 3) throw new Error('refused')
      return 'pool'
    }
  })
  const app = build(t, { components: [db, instant(events, 'other')], concurrency: 1 })
  await app.ready()
  t.strictSame(events, ['db 1', 'start other', 'db 2', 'db 3'], 'a back-off holds no slot')
  t.match(app.logs.filter((line) => line.component === 'db'), [
    { level: 40, attempt: 1, msg: /refused/ }, { level: 40, attempt: 2 }, { level: 30, msg: /"db" is ready/ }
  ])
})

t.test('add and register start a component once; after boot, add throws', async (t) => {
  const events = []
  const [a, b] = [instant(events, 'a'), instant(events, 'b')]
  const app = build(t)
  app.register(a).register(a).register(async (inner) => {
    inner.asyncInit.add(b)
    inner.asyncInit.add(b)
  })
  await app.ready()
  t.strictSame(events, ['start a', 'start b'])
  t.doesNotThrow(() => app.asyncInit.add(a))
  t.throws(() => app.asyncInit.add(instant(events, 'late')), {
    code: 'FST_ASYNC_INIT_ADDED_AFTER_BOOT',
    message: /"late"/
  })
})

t.test('an init may add a component, and boot waits for that too', async (t) => {
  const found = manual([], 'found')
  const finder = defineComponent({
    name: 'finder',
    init: async ({ app }) => {
      await sleep(20)
      app.asyncInit.add(found)
    }
  })
  const ready = watch(build(t, { components: [finder] }).ready())
  await found.started
  await settle()
  t.equal(ready.settled, false)
  found.finish()
  await ready.promise
})

t.test('plugin loading waits for an inline component', async (t) => {
  for (const register of [
    (app, c) => app.register(asyncInit, { components: [c] }),
    (app, c) => app.register(asyncInit).register(c)
  ]) {
    const config = defineComponent({
      name: 'config',
      inline: true,
      decorate: true,
      init: () => sleep(20, { port: 1 })
    })
    const app = bare(t)
    register(app, config)
    let seen
    await app.register(async (inner) => {
      seen = inner.config
    })
    t.strictSame(seen, { port: 1 })
  }
})

t.test('an optional component may fail', async (t) => {
  const events = []
  const cache = defineComponent({
    name: 'cache',
    optional: true,
    init: () => Promise.reject(new Error('redis://secret')),
    close: () => events.push('closed')
  })
  const user = instant([], 'user', { dependsOn: { cache } })
  const app = build(t, { components: [user] })
  const ready = await app.inject('/ready')
  t.strictSame([ready.statusCode, ready.json()], [200, { status: 'ready', failing: ['cache'] }])
  t.strictSame(
    [(await user.started).deps.cache, app.asyncInit.get(cache), await app.asyncInit.wait(cache)],
    [undefined, undefined, undefined]
  )
  t.match(app.logs.find((line) => line.component === 'cache'), { level: 40, msg: /secret/ })
  await app.close()
  t.strictSame(events, [])
})

t.test('readiness does not wait for a deferred component, and close aborts it', async (t) => {
  const [warm, endless] = [manual([], 'warm', { deferred: true }), manual([], 'endless', { deferred: true })]
  const app = build(t, { components: [warm, endless] })
  t.equal(await statusOf(app, '/ready'), 200)
  t.throws(() => app.asyncInit.get(warm), { code: 'FST_ASYNC_INIT_NOT_READY', message: /"warm".*"running"/ })
  warm.finish(7)
  t.equal(await app.asyncInit.wait(warm), 7)
  await app.close()
  t.equal((await endless.started).signal.aborted, true)
})

t.test('a deferred component never takes the last slot from a gating one', async (t) => {
  const events = []
  const app = build(t, { components: [manual(events, 'endless', { deferred: true })], concurrency: 1 })
  await app.register(instant(events, 'db')).ready()
  await settle()
  t.strictSame(events, ['start db', 'start endless'])
})

t.test('a gating dependent makes a deferred component gating', async (t) => {
  const lazy = manual([], 'lazy', { deferred: true })
  const ready = watch(build(t, { components: [lazy, instant([], 'eager', { dependsOn: { lazy } })] }).ready())
  await lazy.started
  await settle()
  t.equal(ready.settled, false)
  lazy.finish()
  await ready.promise
})

t.test('a deferred failure leaves the app serving', async (t) => {
  const late = manual([], 'late', { deferred: true })
  const app = build(t, { components: [late] })
  await app.ready()
  late.fail(new Error('no'))
  t.match(await rejection(app.asyncInit.wait(late)), { code: 'FST_ASYNC_INIT_INIT_FAILED', cause: { message: 'no' } })
  t.strictSame((await app.inject('/ready')).json(), { status: 'ready', failing: ['late'] })
})

t.test('an override replaces init, check and close, and the dependencies that only it needed', async (t) => {
  const events = []
  const [secrets, shared] = [instant(events, 'secrets'), instant(events, 'shared')]
  const db = instant(events, 'db', { dependsOn: { secrets, shared }, check: () => events.push('check') })
  const repo = instant(events, 'repo', { dependsOn: { db, shared } })
  const fake = { [Symbol.dispose]: () => events.push('disposed') }
  const app = build(t, { components: [repo], overrides: { db: fake }, checks: { interval: 1 } })
  await app.ready()
  await sleep(20)
  t.equal((await repo.started).deps.db, fake)
  await app.close()
  t.strictSame(events, ['start shared', 'start repo', 'close repo', 'close shared'])
})

t.test('two apps share definitions and nothing else', async (t) => {
  const counter = defineComponent({ name: 'counter', init: () => ({}) })
  const [one, two] = [build(t, { components: [counter] }), build(t, { components: [counter] })]
  await Promise.all([one.ready(), two.ready()])
  t.not(one.asyncInit.get(counter), two.asyncInit.get(counter))
  await one.close()
  t.strictSame([one.asyncInit.state, two.asyncInit.state], ['closed', 'ready'])
})

t.test('with default options, application routes get no hook', async (t) => {
  const app = build(t, { components: [instant([], 'db')] })
  await app.get('/plain', async () => 'ok').ready()
  const lines = app.printRoutes({ includeHooks: true, commonPrefix: false }).split('── ')
  t.notMatch(
    lines.find((line) => line.startsWith('/plain')),
    /onRequest|preHandler|onResponse|preParsing|preValidation/
  )
  t.match(lines.find((line) => line.startsWith('/ready')), /onRequest/, 'hooks would show')
})

t.test('a full pool runs the longest remaining path first', async (t) => {
  async function order (durations) {
    const events = []
    const [lone, head] = [instant(events, 'lone'), instant(events, 'head')]
    await build(t, {
      components: [lone, instant(events, 'tail', { dependsOn: { head } })],
      concurrency: 1,
      durations
    }).ready()
    return events.map((event) => event.slice(6))
  }
  t.strictSame(await order({}), ['head', 'lone', 'tail'], 'by depth')
  t.strictSame(await order({ lone: 100, head: 10, tail: 10, gone: 5 }), ['lone', 'head', 'tail'], 'by durations')
  t.strictSame(await order({ lone: 100, head: 10, tail: 200 }), ['head', 'tail', 'lone'])
})

t.test('a chain of 100,000 boots and closes in order, and one more is refused', async (t) => {
  let started = 0
  let open = 100_000
  let disorder = 0
  let last
  for (let i = 0; i < 100_000; i++) {
    last = defineComponent({
      name: `c${i}`,
      dependsOn: last ? { last } : {},
      init: () => { if (started++ !== i) disorder++ },
      close: () => { if (--open !== i) disorder++ }
    })
  }
  const tooMany = build(t, { components: [last, defineComponent({ name: 'extra', init: latch })] }, { logger: false })
  t.match(await rejection(tooMany.ready()), { code: 'FST_ASYNC_INIT_TOO_MANY_COMPONENTS' })
  t.equal(started, 0)
  const app = build(t, { components: [last], probes: false }, { logger: false })
  await app.ready()
  t.equal(app.asyncInit.report().criticalPath.length > 1, true)
  await app.close()
  t.strictSame({ started, open, disorder }, { started: 100_000, open: 0, disorder: 0 })
})
