// A call belongs to the member whose instance it was made on, in whichever async context it was made.
import { EventEmitter, once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import t from 'tap'
import { build, rejection, statusOf } from '../../support/app.js'
import { body, deny, named, ok, remedyIn, slow, twin } from './twin.js'

/** Clients that connect on first use, and so run every callback in the async context of whoever asked first. */
const clients = {
  'a queue of callbacks' () {
    const queue = []
    return (callback) => {
      if (queue.push(callback) === 1) setTimeout(() => queue.splice(0).forEach((each) => each()), 30)
    }
  },
  'an emitter' () {
    const emitter = new EventEmitter()
    return (callback) => {
      if (emitter.listenerCount('up') === 0) void sleep(30).then(() => emitter.emit('up'))
      emitter.once('up', callback)
    }
  }
}
const guardRoutes = (app) => app.addHook('onRoute', (route) => void (route.onRequest = deny))
/** Asks after the later member has, and runs `use` in the callback. */
const auth = (ask, use) => function auth (app, _options, done) {
  setTimeout(() => ask(() => done(void use(app))), 5)
}
const routes = (ask) => named('routes', (app, _options, done) => ask(() => done(void app.get('/', ok))))

for (const [kind, makeClient] of Object.entries(clients)) {
  for (const ahead of [[], [named('first', () => sleep(60))]]) {
    twin(`a hook that is added in a callback of ${kind}, ${ahead.length ? 'before' : 'on'} the member's turn`, {
      make (app, wrap) {
        const ask = makeClient()
        app.register(wrap(body(...ahead, named('auth', auth(ask, guardRoutes)), routes(ask))))
      },
      expected: 401
    })
  }
}

const queue = clients['a queue of callbacks']
for (const ahead of [[], [named('first', () => sleep(60))]]) {
  twin(`reads, writes and an await in such a callback, behind ${ahead.length} members`, {
    make (app, wrap) {
      const ask = queue()
      app.decorate('level', 'root').register(wrap(body(
        ...ahead,
        named('auth', (app, _options, done) => setTimeout(() => ask(() => {
          app.saw = [app.level, 'late' in app, app.late]
          app.register(named('inner', async (app) => void app.saw.push('inner'))).after().then(() => done(), done)
        }), 5) && undefined),
        named('later', (app, _options, done) => {
          app.decorate('late', true).level = 'later'
          ask(() => done(void app.decorate('sawLast', { getter: () => app.saw })))
        })
      )))
    },
    ask: (app) => app.sawLast,
    expected: ['root', false, undefined, 'inner']
  })
}

twin('a later member\'s callback that runs in the context of an earlier one', {
  make (app, wrap) {
    const ask = queue()
    app.register(wrap(body(
      named('first', (_app, _options, done) => ask(() => done())),
      slow('guard', guardRoutes),
      named('routes', (app, _options, done) => void setTimeout(() => ask(() => done(void app.get('/', ok))), 5))
    )))
  },
  expected: 401
})

twin('an encapsulated plugin that Fastify loads on the real instance, and the plugin after it', {
  make (app, wrap) {
    const ask = queue()
    app.register(wrap(body(
      named('wrapper', async (app) => void app.register(auth(ask, (app) => app.get('/', { onRequest: deny }, ok)))),
      named('second', async (app) => void app.register(fp(async (app) => void app.decorate('order', ['second'])))),
      named('third', async (app) => void app.after(() => void app.order.push('third'))),
      named('later', (_app, _options, done) => ask(() => setTimeout(done, 30)))
    )))
  },
  ask: async (app) => [await statusOf(app, '/'), app.order],
  expected: [401, ['second', 'third']]
})

twin('a plugin with no context of its own that Fastify loads on the real instance', {
  make (app, wrap) {
    const ask = queue()
    const wrapper = named('wrapper', async (app) => void app.register(fp(auth(ask, guardRoutes))))
    app.register(wrap(body(wrapper, routes(ask))))
  },
  expected: 401,
  refusal: /^addHook\(\) was called from a callback that may belong to plugin "wrapper" or to plugin "routes"/
})

t.test('where such a plugin ends through a promise, a warning has the entry that orders them', async (t) => {
  function boot (options) {
    const ask = queue()
    const late = named('auth', async (app) => {
      const events = new EventEmitter()
      setTimeout(() => ask(() => events.emit('guarded', void guardRoutes(app))), 5)
      await once(events, 'guarded')
    })
    return build(t).register(parallel(body(late, routes(ask)), { only: ['routes'], ...options })).ready()
  }
  const warnings = (app) => app.logs.filter((line) => line.level === 40).map((line) => line.msg)
  const [warning] = warnings(await boot())
  t.match(warning, /^addHook\(\) was called on a real instance while plugin "auth" was loading/)
  const ordered = await boot(remedyIn(warning))
  t.strictSame([await statusOf(ordered, '/'), warnings(ordered)], [401, []])
})

/** A member whose helper adds a route on the member's own instance. It adds its guard after `ms`. */
const provider = (ms, before) => named('provider', async (app) => {
  const addRoute = () => void app.get('/', ok)
  app.decorate('addRoute', before ? () => before().then(addRoute) : addRoute)
  if (ms) guardRoutes(await sleep(ms) ?? app)
})
const user = named('user', async (app) => {
  await sleep(5)
  await app.addRoute()
})

twin('an async helper of a member that has ended is part of its caller', {
  make: (app, wrap) => app.register(wrap(body(provider(0, () => sleep(1)), slow('guard', guardRoutes), user))),
  expected: 401
})

twin('so is a synchronous helper of a member that still runs', {
  make: (app, wrap) => app.register(wrap(body(provider(40), user))),
  expected: 401
})

twin('an async helper of a member that still runs cannot be told from its callback', {
  make: (app, wrap) => app.register(wrap(body(provider(40, () => sleep(1)), user))),
  expected: 401,
  refusal: /^get\(\) was called from a callback that may belong to plugin "provider" or to plugin "user"/
})

t.test('nor can a callback that follows one in which the later member used the earlier one\'s decorator', async (t) => {
  const ask = queue()
  const app = build(t).register(parallel(body(
    named('auth', (app, options, done) => auth(ask, guardRoutes)(app.decorate('handler', ok), options, done)),
    named('routes', (app, _options, done) => ask(() => done(void app.get('/', app.handler))))
  )))
  t.match(await rejection(app.ready()), { code: 'FST_ASYNC_INIT_EARLY_READ', message: /after: \{ routes: \['auth'\]/ })
})
