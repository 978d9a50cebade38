// Plugins that depend on each other in ways they do not declare. A group gives the serial answer, or names a remedy.
import { EventEmitter } from 'node:events'
import { mock } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import bearerAuth from '@fastify/bearer-auth'
import env from '@fastify/env'
import routeList from '@fastify/routes'
import Fastify from 'fastify'
import { defineComponent, parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import t from 'tap'
import { build, latch, statusOf } from '../../support/app.js'
import { allow, body, deny, named, ok, remedyIn, slow, twin } from './twin.js'

for (const meta of [{}, { decorators: { fastify: ['authenticate'] } }]) {
  twin(`a decorator that shadows the root's, ${meta.decorators ? 'declared' : 'undeclared'}`, {
    make: (app, wrap) =>
      app.decorate('authenticate', allow).register(async (scope) => {
        scope.register(
          wrap(
            body(
              slow('strict', (app) => app.decorate('authenticate', deny)),
              named('routes', async (app) => void app.get('/', { onRequest: app.authenticate }, ok), meta)
            )
          )
        )
      }),
    expected: 401,
    refusal: /^Plugin "routes" looked for the decorator "authenticate" before plugin "strict" .*"only"$/
  })
}

for (const which of ['the outer app', 'the group\'s app', 'an earlier member\'s app']) {
  twin(`a plugin registered on ${which}, which a member closed over`, {
    make: (outer, wrap) =>
      outer
        .register(
          wrap(async (own) => {
            let earlier
            own.register(async () => void (await sleep(30)))
            own.register(
              named('earlier', async (app) => {
                earlier = app
              })
            )
            own.register(
              named('auth', async () => {
                await sleep(5)
                const app = { 'the outer app': outer, 'the group\'s app': own }[which] ?? earlier
                await app.register(bearerAuth, { keys: new Set(['key']) })
              })
            )
          })
        )
        .get('/', ok),
    expected: 401
  })
}

twin('a read on an instance that a member closed over', {
  make: (outer, wrap) =>
    outer.decorate('verify', allow).register(
      wrap(
        body(
          slow('strict', (app) => {
            app.verify = deny
          }),
          named('routes', async (app) => void app.get('/', { onRequest: outer.verify }, ok))
        )
      )
    ),
  expected: 401,
  refusal: /"routes" looked for the decorator "verify" before plugin "strict"/
})

twin('a context that an onRegister hook prepares', {
  make (app, wrap) {
    app.decorate('access', { open: false })
    app.addHook('onRegister', (child) => void child.decorate('access', { ...child.access }))
    app.register(
      wrap(
        body(
          slow('first'),
          async (app) => {
            app.access.open = true
          },
          async (app) => void app.get('/', async (_request, reply) => reply.code(app.access.open ? 200 : 401).send())
        )
      )
    )
  },
  expected: 401
})

twin('two members that each add something if it is absent', {
  make: (app, wrap) =>
    app
      .register(
        wrap(
          body(
            slow('auth', (app) => {
              if (!app.hasRequestDecorator('user')) app.decorateRequest('user', null)
              app.addHook('onRequest', async (request) => {
                request.user = null
              })
            }),
            named('fallback', async (app) => {
              if (app.hasRequestDecorator('user')) return
              app.decorateRequest('user', null).addHook('onRequest', async (request) => {
                request.user = 'guest'
              })
            })
          )
        )
      )
      .get('/', async (request, reply) => reply.code(request.user ? 200 : 401).send()),
  expected: 401,
  refusal: /"fallback" looked for the request decorator "user" before plugin "auth"/
})

twin('a member that only looks for a namespace which a later one makes', {
  make: (app, wrap) =>
    app
      .register(
        wrap(
          body(
            slow('auth', (app) => app.trusted || app.addHook('onRequest', deny)),
            named('trust', async (app) => void (app.trusted ?? app.decorate('trusted', new Set())))
          )
        )
      )
      .get('/', ok),
  expected: 401,
  refusal: /"trust" looked for the decorator "trusted" before plugin "auth"/
})

twin('a namespace that different plugins fill, one of them inside a wrapper', {
  make (app, wrap) {
    const fill = (app, key) => {
      if (!app.clients) app.decorate('clients', {})
      app.clients[key] = true
    }
    app.register(
      wrap(
        body(
          named('wrapper', async (app) => void app.register(slow('a', (app) => fill(app, 'a')))),
          slow('b', (app) => fill(app, 'b')),
          named('c', async (app) => fill(app, 'c'))
        )
      )
    )
  },
  ask: (app) => Object.keys(app.clients).sort(),
  expected: ['a', 'b', 'c']
})

twin('a handler that later assigns a decorator', {
  make: (app, wrap) =>
    app
      .register(
        wrap(
          body(
            slow('first'),
            named('verify', async (app) => {
              app.decorate('verify', allow).get('/tighten', async () => ok((app.verify = deny)))
            })
          )
        )
      )
      .get('/', { onRequest: (request, reply) => app.verify(request, reply) }, ok),
  ask: async (app) => [await statusOf(app, '/'), await statusOf(app, '/tighten'), await statusOf(app, '/')],
  expected: [200, 200, 401]
})

const kHooks = Object.getOwnPropertySymbols(Fastify()).find((key) => key.description === 'fastify.hooks')
const compiler = () => () => true
const changes = {
  validatorCompiler: [(app) => app.setValidatorCompiler(compiler), (app) => app.validatorCompiler === compiler],
  errorHandler: [(app) => app.setErrorHandler(function mine () {}), (app) => app.errorHandler.name === 'bound mine'],
  findRoute: [(app) => app.get('/a', ok), (app) => app.findRoute({ method: 'GET', url: '/a' }) !== null],
  printRoutes: [(app) => app.get('/added', ok), (app) => app.printRoutes().includes('added')],
  'routes of @fastify/routes': [(app) => app.get('/a', ok), (app) => app.routes.has('/a')],
  supportedMethods: [(app) => app.addHttpMethod('LOCK'), (app) => app.supportedMethods.includes('LOCK')],
  'a removed parser': [(app) => app.removeAllContentTypeParsers(), (app) => !app.hasContentTypeParser('text/plain')],
  'Object.hasOwn': [(app) => app.decorate('db', 1), (app) => Object.hasOwn(app, 'db')],
  'Object.keys': [(app) => app.decorate('db', 1), (app) => Object.keys(app).includes('db')],
  getDecorator: [(app) => app.decorate('db', 1), (app) => app.getDecorator('db') === 1],
  'private state': [(app) => app.addHook('onRoute', compiler), (app) => app[kHooks].onRoute.includes(compiler)]
}
for (const [what, [change, sees]] of Object.entries(changes)) {
  twin(`a read of ${what}`, {
    make: (app, wrap) =>
      app.register(routeList).register(
        wrap(
          body(
            slow('changer', change),
            slow('bystander'),
            named('reader', async (app) => void app.decorate('saw', sees(app)))
          )
        )
      ),
    ask: (app) => app.saw,
    expected: true,
    refusal: /^Plugin "reader" looked for .* before plugin "changer" .*after: \{ reader: \['changer'\] \}/
  })
}

twin('what a quick member has set up behind a slow one', {
  make: (app, wrap) =>
    app.register(
      wrap(
        body(
          slow('first'),
          named('setup', async (app) => void app.addHttpMethod('MKCOL').setValidatorCompiler(compiler).get('/a', ok)),
          named('user', async (app) => {
            const seen = [
              app.validatorCompiler === compiler,
              app.hasRoute({ method: 'HEAD', url: '/a', constraints: {} })
            ]
            app.mkcol('/', async () => [...seen, app.hasPlugin('user')])
            app.decorate('names', app.pluginName.split(' -> ').slice(-3))
          })
        )
      )
    ),
  ask: async (app) => [(await app.inject({ method: 'MKCOL', url: '/' })).json(), app.names],
  expected: [
    [true, true, true],
    ['first', 'setup', 'user']
  ]
})

twin('arguments that a member reuses', {
  make: (app, wrap) =>
    app.register(
      wrap(
        body(
          slow('first'),
          named('reuser', async (app) => {
            const schema = { $id: '', type: 'string' }
            const options = { config: {} }
            for (const name of ['a', 'b']) {
              schema.$id = options.config.role = name
              app.addSchema(schema).get(`/${name}`, options, async (request) => request.routeOptions.config.role)
            }
          })
        )
      )
    ),
  ask: async (app) => [Object.keys(app.getSchemas()), (await app.inject('/a')).body],
  expected: [['a', 'b'], 'a']
})

twin('a provider inside a wrapper', {
  make: (app, wrap) =>
    app.register(
      wrap(
        body(
          named('config', async (app) => {
            await app.register(env, {
              schema: { type: 'object', properties: { SIZE: { type: 'number', default: 3 } } }
            })
          }),
          named('my-db', async (app) => void app.decorate('size', app.config.SIZE))
        )
      )
    ),
  ask: (app) => app.size,
  expected: 3,
  refusal: /"my-db" .* before plugin "@fastify\/env", inside plugin "config" .*after: \{ 'my-db': \['config'\] \}/
})

twin('a component that reads too early, and throws', {
  make (app, wrap) {
    const queue = defineComponent({ name: 'queue', decorate: true, init: ({ app }) => app.config.url })
    app.register(
      wrap(
        body(
          slow('config', (app) => app.decorate('config', { url: 'amqp:' })),
          queue
        )
      )
    )
  },
  ask: (app) => app.queue,
  expected: 'amqp:',
  refusal: /^Component "queue" looked for the decorator "config" before plugin "config".*after: \{ queue: \['config'\]/
})

twin('a member that asks for the end of the boot without waiting for it', {
  make: (app, wrap) =>
    app.register(
      wrap(
        body(
          named('asker', async (app) => {
            app.decorate(
              'outcome',
              app.asyncInit.wait().then(() => 'resolved')
            )
          })
        )
      )
    ),
  ask: (app) => app.outcome,
  expected: 'resolved'
})

t.test('reading a decorator whose provider still runs logs the entry that orders them', async (t) => {
  const members = () =>
    body(
      named('orm', async (app) => {
        app.decorate('orm', { tables: [] })
        app.orm.tables = await sleep(10, ['users'])
      }),
      named('crud', async (app) => app.orm.tables.forEach((table) => app.get(`/${table}`, ok)))
    )
  const warnings = (app) => app.logs.filter((line) => line.level === 40).map((line) => line.msg)
  const hasty = await build(t).register(parallel(members())).ready()
  t.match(warnings(hasty), [/^Plugin "crud" read the decorator "orm" while plugin "orm"/])
  const ordered = await build(t)
    .register(parallel(members(), remedyIn(warnings(hasty)[0])))
    .ready()
  t.strictSame([await statusOf(ordered, '/users'), warnings(ordered)], [200, []])
})

t.test('a method of Fastify\'s that the group has never heard of is recorded, or fails the boot', async (t) => {
  function boot (use) {
    const app = build(t)
    const order = []
    // It takes the place of a property of Fastify's own that is on none of the group's lists.
    Object.defineProperty(app, 'genReqId', {
      writable: true,
      value (name) {
        return name ? order.push(name) && this : order.length
      }
    })
    app.register(
      parallel(
        body(
          slow('first', (app) => app.genReqId('first')),
          named('second', use)
        )
      )
    )
    return app.ready().then(() => order)
  }
  t.strictSame(await boot(async (app) => void app.genReqId('second')), ['first', 'second'])
  await t.rejects(
    boot(async (app) => void app.genReqId()),
    { code: /EARLY_READ/, message: /what "genReqId" gives/ }
  )
})

t.test('a call that cannot be traced to a member is refused', async (t) => {
  const app = build(t)
  const outside = new EventEmitter()
  const [listening, first] = [latch(), latch()]
  void listening.promise
    .then(() => sleep(5))
    .then(() => outside.emit('connect'))
    .then(first.resolve)
  app.register(
    parallel(
      body(
        () => first.promise,
        fp((_app, _options, done) => {
          outside.once('connect', () => done(void app.addHook('onRequest', deny)))
          listening.resolve()
        })
      )
    )
  )
  await t.rejects(app.ready(), { code: 'FST_ASYNC_INIT_EARLY_READ', message: /^addHook\(\) was called/ })
})

t.test('log options reach the group\'s routes and no others', async (t) => {
  const logs = (name) => async (request) => ok(request.log.warn({ card: name }, 'paid'), request.log.info('chatter'))
  const options = { logLevel: 'warn', logSerializers: { card: () => 'redacted' } }
  const members = () =>
    body(
      slow('a', (app) => app.get('/a', logs('a'))),
      async (app) => void app.get('/b', logs('b'))
    )
  for (const nested of [false, true]) {
    const app = build(t)
    if (nested) app.register(parallel(body([parallel(members()), options])))
    else app.register(parallel(members()), options)
    app.register(async (app) => void app.get('/c', logs('c')))
    for (const url of ['/a', '/b', '/c']) await app.inject(url)
    t.strictSame(
      app.logs.flatMap((line) => line.card ?? []),
      ['redacted', 'redacted', 'c']
    )
    t.equal(app.logs.filter((line) => line.msg === 'chatter').length, 1)
  }
  const ignored = await build(t)
    .register(parallel(fp(members())), options)
    .ready()
  t.ok(ignored.logs.some((line) => line.level === 40 && /does not apply logLevel/.test(line.msg)))
})

t.test('a member may await register under fake timers', async (t) => {
  mock.timers.enable()
  t.teardown(() => mock.timers.reset())
  const app = build(t).register(
    parallel(
      body(
        named('outer', async (app) => {
          await app.register(fp(async (app) => void app.decorate('inner', 1)))
        })
      )
    )
  )
  await app.ready()
  mock.timers.reset()
  t.equal(app.inner, 1)
})
