// What a recorded call was given is what Fastify gets on the member's turn.
import { EventEmitter } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import express from '@fastify/express'
import rateLimit from '@fastify/rate-limit'
import { statusOf } from '../../support/app.js'
import { allow, body, deny, named, ok, slow, twin } from './twin.js'

const behindSlow = (plugin) => body(slow('first'), named('member', async (app) => void await plugin(app)))
const statuses = (...urls) => async (app) => {
  const found = []
  for (const url of urls) found.push(await statusOf(app, url))
  return found
}

for (const [when, between] of Object.entries({ 'at once': () => {}, 'after an await': () => sleep(1) })) {
  twin(`a limit that the member raises ${when} for its next route`, {
    make: (app, wrap) => app.register(rateLimit, { global: false }).register(wrap(behindSlow(async (app) => {
      const options = { config: { rateLimit: { max: 1 } } }
      app.get('/login', options, ok)
      await between()
      options.config.rateLimit.max = 100
      app.get('/list', options, ok)
    }))),
    ask: statuses('/login', '/login', '/list', '/list'),
    expected: [200, 429, 200, 200]
  })
}

class Guarded { preHandler = deny }
class Controller extends EventEmitter {
  #answer = ok
  preHandler = [deny]
  get handler () { return this.#answer }
}
const guardFrom = (find) => (app) => app.addHook('onRoute', (route) => void (route.preHandler = find(route)))
for (const [name, plugin] of Object.entries({
  'are an instance of a class': (app) => {
    const options = new Guarded()
    app.get('/guarded', options, ok)
    delete options.preHandler
    app.get('/open', options, ok)
  },
  'are an emitter that inherits its handler': (app) => {
    const options = new Controller()
    app.get('/guarded', options)
    options.preHandler = []
    app.get('/open', options)
  },
  'have an instance as their config': (app) => {
    const config = Object.assign(new Guarded(), { preHandler: [deny] })
    guardFrom((route) => route.config?.preHandler)(app).get('/guarded', { config }, ok)
    config.preHandler = []
    app.get('/open', { config }, ok)
  },
  'have one inside their config': (app) => {
    const config = { auth: new Guarded() }
    guardFrom((route) => route.config?.auth?.preHandler)(app).get('/guarded', { config }, ok)
    config.auth.preHandler = allow
    app.get('/open', { config }, ok)
  }
})) {
  twin(`a guard that the member removes afterwards, from options that ${name}`, {
    make: (app, wrap) => app.register(wrap(behindSlow(plugin))),
    ask: statuses('/guarded', '/open'),
    expected: [401, 200]
  })
}

twin('a guard that the member adds afterwards to the options of its not-found handler', {
  make: (app, wrap) => app.register(wrap(behindSlow((app) => {
    const options = {}
    app.setNotFoundHandler(options, ok)
    options.preHandler = deny
  }))),
  expected: 401
})

class Limits { max = 1 }
/** How to make a value, change it and show it. */
const values = {
  'a deep property': [() => ({ a: [{ b: 1 }] }), (it) => it.a[0].b++, (it) => it.a[0].b],
  'an added key': [() => ({ a: 1 }), (it) => (it[`k${Object.keys(it).length}`] = 1), (it) => Object.keys(it).length],
  'a deleted key': [() => ({ a: 1, b: 1 }), (it) => delete it[Object.keys(it)[0]], (it) => 3 - Object.keys(it).length],
  'a longer array': [() => ['a'], (it) => it.unshift('b'), (it) => it.lastIndexOf('a') + 1],
  'a shorter array': [() => [1, 2, 3], (it) => it.shift(), (it) => it.at(-it.length)],
  'a Set': [() => new Set([0]), (it) => it.add(it.size), (it) => it.size],
  'a Map': [() => new Map([['a', { n: 1 }]]), (it) => it.set('a', { n: it.get('a').n + 1 }), (it) => it.get('a').n],
  'a field of a class': [() => new Limits(), (it) => it.max++, (it) => it.max],
  'a cycle': [() => ((it) => Object.assign(it, { it }))({ n: 1 }), (it) => it.n++, (it) => it.it.n]
}
for (const [what, [make, change, show]] of Object.entries(values)) {
  twin(`a hook sees ${what} as it was, and a handler sees the member's own object as it is`, {
    make (app, wrap) {
      const seen = []
      app.decorate('seen', () => seen).addHook('onRoute', ({ config }) => {
        if (config?.value) seen.push(show(config.value))
      })
      app.register(wrap(behindSlow((app) => {
        const value = make()
        for (const url of ['/a', '/b']) {
          app.post(url, { config: { value } }, async ({ routeOptions: { config } }) => {
            return [show(config.value), config.value === value]
          })
          change(value)
        }
      })))
    },
    ask: async (app) => [app.seen(), (await app.inject({ method: 'POST', url: '/a' })).json()],
    expected: [[1, 2], [3, true]]
  })
}

twin('a schema in which a hook changes one key, and the member another', {
  make: (app, wrap) => app.register(wrap(behindSlow((app) => {
    const schema = { summary: '' }
    app.decorate('schema', schema).addHook('onRoute', (route) => {
      route.schema.tags = `${route.schema.tags ?? ''}${route.schema.summary}`
    })
    for (const name of ['a', 'b', 'c']) app.post(`/${name}`, { schema: Object.assign(schema, { summary: name }) }, ok)
  }))),
  ask: ({ schema }) => [schema.summary, schema.tags],
  expected: ['c', 'abc']
})

twin('an object that an earlier member changes after this one has ended', {
  make (app, wrap) {
    const limits = { max: 100 }
    app.register(rateLimit, { global: false }).register(wrap(body(
      slow('strict', () => void (limits.max = 1)),
      named('member', async (app) => void app.get('/', { config: { rateLimit: limits } }, ok))
    )))
  },
  ask: statuses('/', '/'),
  expected: [200, 429]
})

twin('one object for the getters of two decorators', {
  make: (app, wrap) => app.register(wrap(behindSlow((app) => {
    const accessor = {}
    for (const name of ['a', 'b']) app.decorate(name, Object.assign(accessor, { getter: () => name }))
  }))),
  ask: (app) => [app.a, app.b],
  expected: ['a', 'b']
})

const unrepeatable = {
  'an array to which a hook pushes too' (app) {
    const onRequest = []
    app.get('/', { onRequest, config: { rateLimit: { max: 1 } } }, ok)
    onRequest.push(allow)
  },
  'an object that it then freezes' (app) {
    const limits = { max: 1 }
    app.get('/', { config: { rateLimit: limits } }, ok)
    Object.freeze(Object.assign(limits, { max: 100 }))
  }
}
for (const [what, plugin] of Object.entries(unrepeatable)) {
  twin(`a change to ${what} fails the boot`, {
    make: (app, wrap) => app.register(rateLimit, { global: false }).register(wrap(behindSlow(plugin))),
    ask: statuses('/', '/'),
    expected: [200, 429],
    refusal: /^Plugin "member" changed "(0|max)" in an object that it had passed to get\(\), .* leave "member" out$/,
    only: ['first']
  })
}

const refuse = (_request, response) => response.writeHead(401).end()
const answer = (_request, response) => response.end('ok')
const mounts = {
  get: (express) => express.get('/', answer),
  'a chain': (express) => express.post('/', answer).use('/', answer),
  route: (express) => express.route('/').post(answer).get(answer),
  'its router': (express) => express.router.get('/', answer)
}
for (const [how, mount] of Object.entries(mounts)) {
  twin(`app.use(), then app.express with ${how}`, {
    make: (app, wrap) => app.register(express).register(wrap(behindSlow((app) => {
      const { express } = app
      express.get('/open', answer)
      app.use((request, response, next) => request.url === '/?key' ? next() : refuse(request, response))
      mount(express)
    }))),
    ask: statuses('/open', '/', '/?key'),
    expected: [200, 401, 200]
  })
}

twin('a slow member that mounts on app.express, which is a member too, and a quick one behind it', {
  make: (app, wrap) => app.register(wrap(body(
    express,
    slow('auth', (app) => app.use((_request, _response, next) => next()).express.use(refuse)),
    named('routes', async (app) => {
      app.express.set('title', 'shop').get('/', answer)
      app.decorate('title', app.express.get('title'))
    }, { dependencies: ['@fastify/express'] })
  ))),
  ask: async (app) => [await statusOf(app, '/'), app.title],
  expected: [401, 'shop']
})
