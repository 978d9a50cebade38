import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { types } from 'node:util'
import autoload from '@fastify/autoload'
import { defineComponent, parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import t from 'tap'
import { build, instant, latch, manual, settle } from '../../support/app.js'

/** Lets nobody on until `count` have arrived, which serial loading never gets past. */
function meeting (count) {
  const all = latch()
  return () => {
    if (--count === 0) all.resolve()
    return all.promise
  }
}

const group = (...members) =>
  parallel(async (app) => {
    for (const member of members) app.register(...[member].flat())
  })

t.test('every kind of member starts without waiting for the others', async (t) => {
  const meet = meeting(8)
  const component = manual([], 'component')
  void component.started.then(meet).then(component.finish)
  const shared = (name) =>
    fp(async (app, options) => {
      await meet()
      app.decorate(name, options.value ?? name)
    })
  const app = build(t)
    .decorate('seed', 'from a function')
    .register(
      group(
        shared('plain'),
        fp(
          (app, _options, done) =>
            void meet().then(() => {
              app.decorate('callback', 'callback')
              done()
            })
        ),
        [
          async (app) => {
            await meet()
            app
              .decorate('inner', 1)
              .get('/', async (request) => ({ prefix: app.prefix, level: request.log.level, plain: app.plain }))
          },
          { prefix: '/v1', logLevel: 'warn' }
        ],
        [shared('computed'), (app) => ({ value: app.seed })],
        Promise.resolve({ default: shared('imported') }),
        group(shared('nested'), group(shared('deeper'))),
        component
      )
    )
  t.strictSame((await app.inject('/v1')).json(), { prefix: '/v1', level: 'warn', plain: 'plain' })
  t.strictSame(
    [app.callback, app.computed, app.imported, app.nested, app.deeper, app.inner],
    ['callback', 'from a function', 'imported', 'nested', 'deeper', undefined]
  )
})

t.test('hooks keep the order of registration, whatever the order of completion', async (t) => {
  const order = []
  const ends = [latch(), latch(), latch()]
  const member = (name, i) =>
    fp(async (app) => {
      await ends[i].promise
      ends[i - 1]?.resolve()
      for (const hook of ['onRequest', 'onReady', 'onClose'])
        app.addHook(hook, async () => void order.push(`${hook} ${name}`))
    })
  ends[2].resolve()
  const app = build(t)
    .register(group(...['auth', 'audit', 'cache'].map(member)))
    .register(async (app) => void app.get('/', async () => 'ok'))
  await app.inject('/')
  await app.close()
  t.strictSame(order, [
    'onReady auth',
    'onReady audit',
    'onReady cache',
    'onRequest auth',
    'onRequest audit',
    'onRequest cache',
    'onClose cache',
    'onClose audit',
    'onClose auth'
  ])
})

t.test('declared dependencies and decorators order the starts, and nothing else does', async (t) => {
  const slow = latch()
  const seen = []
  const note = (value) => {
    if (seen.push(value) === 3) slow.resolve()
  }
  await build(t)
    .register(
      group(
        fp(() => slow.promise),
        fp(
          async (app) => {
            await sleep(10)
            app.decorate('db', 'pool').decorateRequest('user', null)
          },
          { name: 'db' }
        ),
        fp(async (app) => note(app.db), { dependencies: ['db'] }),
        fp(async (app) => note(app.db), { decorators: { fastify: ['db'] } }),
        fp(async (app) => note(app.hasRequestDecorator('user')), { decorators: { request: ['user'] } })
      )
    )
    .ready()
  t.strictSame(seen, ['pool', 'pool', true])
})

t.test('an await in the body is a join point', async (t) => {
  const meet = meeting(2)
  const late = (name) =>
    fp(async (app) => {
      await meet()
      await sleep(5)
      app.decorate(name, name)
    })
  let seen
  await build(t)
    .register(
      parallel(async (app) => {
        app.register(late('a'))
        await app.register(late('b'))
        app.register(
          fp(async (app) => {
            seen = [app.a, app.b]
          })
        )
      })
    )
    .ready()
  t.strictSame(seen, ['a', 'b'])
})

t.test('members that register others, awaited or not, never deadlock one slot', async (t) => {
  const events = []
  const db = instant(events, 'db')
  const leaf = (name) =>
    fp(async (app) => {
      await sleep(1)
      events.push(name)
      app.decorate(name, true)
    })
  const app = build(t, { concurrency: 1 }).register(
    group(
      fp(async (app) => {
        app.register(leaf('a'))
        events.push('first')
      }),
      fp(async (app) => {
        await app.register(leaf('b'))
        events.push(`sees ${app.a} ${app.b}`)
      }),
      fp(async (app) => {
        await app.asyncInit.wait(db)
        await app.register(group(leaf('c'), leaf('d')))
        await app.after()
      }),
      async (app) => void app.register(group(leaf('e')))
    )
  )
  await app.ready()
  t.strictSame(
    events.filter((event) => event !== 'start db'),
    ['first', 'a', 'b', 'sees true true', 'c', 'd', 'e']
  )
})

t.test('members share the bound with components, and show in the log and the report', async (t) => {
  const events = []
  const db = manual(events, 'db')
  const ends = latch()
  const member = (name) =>
    fp(
      async () => {
        events.push(`start ${name}`)
        await ends.promise
      },
      { name }
    )
  const app = build(t, { concurrency: 2, components: [db] }).register(group(member('redis'), member('redis')))
  const ready = app.ready()
  await db.started
  await settle()
  t.strictSame(events, ['start db', 'start redis'])
  db.finish()
  ends.resolve()
  await ready
  t.match(app.asyncInit.report().components, [
    { name: 'db' },
    { name: 'redis', kind: 'plugin', state: 'ready' },
    { name: 'redis #2', kind: 'plugin' }
  ])
  t.ok(app.logs.some((line) => line.msg.startsWith('Plugin "redis #2" is ready')))
})

t.test('members of one name are numbered, around the names that components have or take', async (t) => {
  const redis = () => fp(async () => {}, { name: 'redis' })
  const component = (name) => defineComponent({ name, init () {} })
  async function namesOf (components, ...members) {
    const app = await build(t, { components }).register(group(...members)).ready()
    return app.asyncInit.report().components.map(({ name, kind }) => kind === 'plugin' ? name : `component ${name}`)
  }
  t.strictSame(await namesOf([], redis(), redis(), redis()), ['redis', 'redis #2', 'redis #3'])
  t.strictSame(
    await namesOf([component('redis'), component('redis #3')], redis(), redis(), redis()),
    ['component redis', 'component redis #3', 'redis #2', 'redis #4', 'redis #5']
  )
  t.strictSame(
    await namesOf([], redis(), redis(), component('redis'), redis()),
    ['redis #3', 'redis #2', 'component redis', 'redis #4']
  )
  t.strictSame(
    await namesOf([], redis(), redis(), component('redis #2'), redis()),
    ['redis', 'redis #3', 'component redis #2', 'redis #4']
  )
})

t.test('two members that each make a namespace if it is absent share it', async (t) => {
  const client = (name, before) =>
    fp(async (app) => {
      if (before && !app.clients) app.decorate('clients', Object.create(null))
      await sleep(name === 'a' ? 10 : 1)
      if (!app.clients) app.decorate('clients', Object.create(null))
      app.clients[name] = name
    })
  for (const before of [true, false]) {
    const app = await build(t)
      .register(group(client('a', before), client('b', before)))
      .ready()
    t.strictSame({ ...app.clients }, { a: 'a', b: 'b' })
  }
})

t.test('after boot a member\'s instance reads and writes the real one, whatever the key or value', async (t) => {
  let given
  const app = build(t)
    .register(
      group(
        fp(async (app) => {
          given = app.decorate('hits', 0).decorate('verify', () => 'lax')
          app.get('/', async () => ({ hits: ++app.hits, later: app.later }))
        })
      ),
      {}
    )
    .register(fp(async (app) => void app.decorate('later', 'added')))
  await app.inject('/')
  t.strictSame([(await app.inject('/')).json(), app.hits], [{ hits: 2, later: 'added' }, 2])

  const symbol = Symbol('new')
  Object.assign(given, { verify: () => 'strict', fresh: 1, [symbol]: 2 })
  Object.defineProperty(given, 'fixed', { value: 3, configurable: false })
  delete given.later
  app.hits = 9
  t.strictSame([app.verify(), app.fresh, app[symbol], app.fixed, 'later' in app], ['strict', 1, 2, 3, false])
  t.strictSame([given.hits, Object.hasOwn(given, 'fresh'), Reflect.ownKeys(given)], [9, true, Reflect.ownKeys(app)])
})

t.test('a group leaves the real instance as Fastify would have it', async (t) => {
  const shapes = []
  for (const wrap of [fp, parallel]) {
    const app = await build(t)
      .register(wrap(async (app) => void app.register(fp(async (app) => app.decorate('db', 1)))))
      .ready()
    const properties = Object.entries(Object.getOwnPropertyDescriptors(app))
    shapes.push([
      types.isProxy(Object.getPrototypeOf(app)),
      properties.map(([key, property]) => [key, Object.keys(property)])
    ])
  }
  t.strictSame(shapes[1], shapes[0])
})

t.test('waiting for a turn does not count against pluginTimeout', async (t) => {
  const step = (i) =>
    fp(async (app) => {
      await app.after()
      await sleep(150)
      app.decorate(`step${i}`, true)
    })
  const app = await build(t, {}, { pluginTimeout: 400 })
    .register(group(...[1, 2, 3, 4].map(step)))
    .ready()
  t.equal(app.step4, true)
})

t.test('parallel(autoload) runs a fastify-cli layout, and finds a component in it', async (t) => {
  const dir = (name) => fileURLToPath(new URL(`../../fixtures/autoload/${name}`, import.meta.url))
  const app = build(t)
    .register(parallel(autoload), { dir: dir('plugins'), options: { meet: meeting(2) } })
    .register(parallel(autoload), { dir: dir('routes'), autoHooks: true })
  const [root, example] = [await app.inject('/'), await app.inject('/example')]
  t.strictSame(
    [root.json(), root.headers['x-auth'], root.headers['x-folder']],
    [{ loud: 'HUGS', found: 'discovered' }, 'seen', undefined]
  )
  t.strictSame([example.body, example.headers['x-auth'], example.headers['x-folder']], ['hugs', 'seen', 'example'])
})

t.test('a plugin that is given a prefix keeps it, and its context, when it is wrapped', async (t) => {
  for (const nest of [(app, body) => app.register(fp(body)), (app, body) => app.register(parallel(body))]) {
    const meet = meeting(2)
    const admin = async (app) => {
      app.addHook('onRequest', async (_request, reply) => void reply.header('area', 'admin'))
      for (const path of ['/a', '/b'])
        app.register(async (app) => void (await meet().then(() => void app.get(path, async () => path))))
    }
    const app = build(t)
    nest(app, async (app) => void app.register(parallel(admin), { prefix: '/admin' }))
    app.get('/public', async () => 'public')
    const answers = await Promise.all(['/admin/a', '/admin/b', '/a', '/public'].map((url) => app.inject(url)))
    t.strictSame(
      answers.map(({ statusCode, headers }) => [statusCode, headers.area]),
      [
        [200, 'admin'],
        [200, 'admin'],
        [404, undefined],
        [200, undefined]
      ]
    )
  }
})

t.test('a component that reads an earlier member\'s decorator has to declare it', async (t) => {
  function boot (declare) {
    const queue = defineComponent({ name: 'queue', init: ({ app }) => app.pg })
    const app = build(t).register(
      parallel(async (app) => {
        app.register(fp(async (app) => void app.decorate('pg', await sleep(10, 'pool'))))
        app.register(declare(queue))
      })
    )
    return app.ready().then(() => app.asyncInit.get(queue))
  }
  await t.rejects(
    boot((queue) => queue),
    {
      code: 'FST_ASYNC_INIT_EARLY_READ',
      message: /"queue" looked for the decorator "pg".*decorators: { fastify: \["pg"\] }/
    }
  )
  t.equal(await boot((queue) => fp(queue, { decorators: { fastify: ['pg'] } })), 'pool')
})
