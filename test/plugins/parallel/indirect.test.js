// Answers that reach a member by way of a getter, a hook, a patched method or a namespace.
import { setTimeout as sleep } from 'node:timers/promises'
import routeList from '@fastify/routes'
import { allow, body, deny, named, ok, slow, twin } from './twin.js'

/** A `make` for a group with nothing around it. `members` makes new plugins for each boot. */
const groupOf = (members) => (app, wrap) => app.register(wrap(body(...members())))
const reader = (sees) => named('reader', async (app) => void app.decorate('saw', sees(app)))
const ask = (app) => app.saw

twin('a namespace that an unrelated plugin in the same wrapper only looks for', {
  make (app, wrap) {
    const wrapped = (name, wait, plugin) => named(name, (app) => wait().then(() => void plugin(app)))
    app.get('/', ok).register(wrap(body(
      wrapped('auth', () => sleep(10), (app) => app.trusted || app.addHook('onRequest', deny)),
      wrapped('trust', async () => {}, (app) => app.trusted ?? app.decorate('trusted', new Set()))
    )))
  },
  expected: 401,
  refusal: /"trust" looked for the decorator "trusted" before plugin "auth"/
})

twin('a namespace that plugins from one factory take first and fill later', {
  make: groupOf(() => [['a', 10], ['b', 0]].map(([name, ms]) => named(name, async (app) => {
    await sleep(ms)
    const clients = app.clients ?? app.decorate('clients', {}).clients
    clients[name] = await sleep(1, true)
  }))),
  ask: (app) => Object.keys(app.clients).sort(),
  expected: ['a', 'b']
})

for (const ahead of [[], [slow('first')]]) {
  twin(`an unnamed client that finds the namespace of a later, named one, behind ${ahead.length} members`, {
    make: groupOf(() => {
      const client = named('sql', async (app, { name }) => {
        if (name) return void ((app.sql ?? app.decorate('sql', {}).sql)[name] = true)
        await sleep(1)
        if (app.sql) throw new Error('already registered')
        app.decorate('sql', { pool: true })
      })
      return [...ahead, client, [client, { name: 'replica' }]]
    }),
    ask: (app) => Object.keys(app.sql),
    expected: ['pool', 'replica'],
    refusal: /"sql #2" looked for the decorator "sql" before plugin "sql"/
  })
}

twin('a collection that one member provides and the route of another fills', {
  make: groupOf(() => [
    routeList,
    slow('router', (app) => app.get('/a', ok)),
    slow('bystander'),
    reader((app) => app.routes.has('/a'))
  ]),
  ask,
  expected: true,
  refusal: /"reader" looked for the decorator "routes" before plugin "router" .*"only"$/
})

const ownDoing = {
  'its own route': (app) => app.get('/mine', ok).printRoutes().includes('mine'),
  'a parser that it removed': (app) => app.removeAllContentTypeParsers() ?? !app.hasContentTypeParser('text/plain'),
  'a collection that its own hook fills' (app) {
    app.decorate('urls', []).addHook('onRoute', (route) => void app.urls.push(route.url))
    return app.get('/mine', ok).urls.includes('/mine')
  },
  'the answer of a decorator named "use"': (app) => app.decorate('use', (name) => name).use('db') === 'db'
}
for (const [what, sees] of Object.entries(ownDoing)) {
  twin(`a member that reads ${what} is told to use "only", since no order helps`, {
    make: groupOf(() => [slow('first', (app) => app.get('/first', ok)), reader(sees)]),
    ask,
    expected: true,
    refusal: /option "only" of parallel\(\), and leave "reader" out$/,
    only: ['first']
  })
}

const patchers = [['quick', named], ['slow', slow, /"second" .* "addHook" before plugin "first"/]]
for (const [speed, make, refusal] of patchers) {
  twin(`a mark on a method that a ${speed} member has patched`, {
    make (app, wrap) {
      const patchOnce = async (app) => {
        const { addHook } = app
        if (addHook.patched) return
        app.addHook = function (...args) {
          app.saw.count++
          return addHook.apply(this, args)
        }
        app.addHook.patched = true
      }
      app.decorate('saw', new class { count = 0 }()).register(wrap(body(
        slow('ahead'),
        make('first', (app) => patchOnce(app)),
        named('second', (app) => patchOnce(app))
      )))
      app.after(() => void app.addHook('onRequest', allow))
    },
    ask: (app) => app.saw.count,
    expected: 1,
    refusal
  })
}

twin('a getter that makes a new function at every read', {
  make: (app, wrap) => app
    .decorate('client', { getter: () => ({ query () {} }) })
    .register(wrap(body(slow('first'), reader((app) => typeof app.client.query)))),
  ask,
  expected: 'function'
})

twin('such a getter, when an earlier member changes the rest of its answer', {
  make (app, wrap) {
    let open = true
    app.decorate('policy', { getter: () => ({ open, check () {} }), setter: (value) => void (open = value) })
    app.register(wrap(body(slow('strict', (app) => void (app.policy = false)), reader((app) => app.policy.open))))
  },
  ask,
  expected: false,
  refusal: /"reader" looked for the decorator "policy"/,
  only: ['strict']
})

twin('a route that is added through a method bound before the group', {
  make: (app, wrap) => app.decorate('addRoute', app.get.bind(app)).register(wrap(body(
    slow('guard', (app) => app.addHook('onRoute', (route) => void (route.onRequest = deny))),
    named('routes', async (app) => void app.addRoute('/', ok))
  ))),
  expected: 401,
  refusal: /"routes" looked for the hook "onRoute" before plugin "guard"/
})

twin('options that the onRegister hook of a slow member changes', {
  make: groupOf(() => [
    slow('guard', (app) => app.addHook('onRegister', (_child, options) => void (options.guarded = true))),
    async function routes (app, { guarded }) {
      app.get('/', guarded ? deny : ok)
    }
  ]),
  expected: 401,
  refusal: /"routes" looked for the hook "onRegister" before plugin "guard"/
})
