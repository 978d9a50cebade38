// With `shutdown` on, closing waits for handlers and hooks, whatever has become of their response and their client.
import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import { PassThrough, Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import asyncInit from 'fastify-async-init'
import t from 'tap'
import { bare, instant, latch, loopback, rejection, settle, until } from '../../support/app.js'
import { request } from '../../support/net.js'

const warnings = (app) => app.logs.filter(({ level }) => level === 40).map(({ msg }) => msg)
const CLOSED = ['plugin closed', 'close db']

/** An app whose code `define` adds, before the plugin or after it. `work()` lasts until the test ends it. */
function service (t, define, { before = false, fastify, ...options } = {}) {
  const events = []
  const [begun, end] = [latch(), latch()]
  async function work () {
    begun.resolve()
    await end.promise
    events.push('worked')
  }
  const app = bare(t, fastify)
  if (before) define(app, work)
  app.register(asyncInit, { components: [instant(events, 'db')], shutdown: true, ...options })
  app.register(async (inner) => {
    inner.addHook('onClose', async () => void events.push('plugin closed'))
    if (!before) define(inner, work)
  })
  return { app, events, begun: begun.promise, finish: end.resolve }
}

async function assertWaits (t, { app, events, begun, finish }) {
  await begun
  const closed = app.close()
  await until(() => !app.server.listening)
  await sleep(30)
  finish()
  await closed
  t.strictSame(events, ['start db', 'worked', ...CLOSED])
}

/** Timers of this length fire at once, or only when the test calls them from the list that this returns. */
function stubTimers (t, length, { fire }) {
  const { setTimeout } = globalThis
  const fired = []
  t.capture(globalThis, 'setTimeout', (callback, ms, ...args) => {
    if (ms !== length) return setTimeout(callback, ms, ...args)
    fired.push(() => callback(...args))
    return fire ? setTimeout(callback, 0, ...args) : setTimeout(() => {}, 2 ** 30).unref()
  })
  return fired
}

/** Sends a request, and leaves once `reached` has resolved. Returns when the server has seen that. */
async function desert (app, reached) {
  const client = http.get(await app.listen(loopback()), { agent: false }).on('error', () => {})
  const [, response] = await once(app.server, 'request')
  await reached
  client.destroy()
  await once(response, 'close')
}

const ok = async () => 'ok'
const broken = () => Promise.reject(new Error('broken'))
const accepting = (work) => async (...args) => {
  args.at(-1).code(202).send()
  await work()
}

const AFTER_THE_RESPONSE = {
  'a handler': (app, work) => app.get('/', accepting(work)),
  'a handler that first awaits its streamed reply': (app, work) => app.get('/', async (_, reply) => {
    await reply.send(Readable.from(['ok']))
    await work()
  }),
  'a handler that has hijacked the reply': (app, work) => app.get('/', async (_, reply) => {
    reply.hijack().raw.end()
    await work()
  }),
  'an onRequest hook': (app, work) => app.get('/', { onRequest: (_, reply) => accepting(work)(reply) }, ok),
  'an async onResponse hook': (app, work) => app.addHook('onResponse', async () => work()).get('/', ok),
  'an onResponse hook with a callback': (app, work) =>
    app.addHook('onResponse', (_request, _reply, done) => void work().then(done)).get('/', ok),
  'the second of two onResponse hooks': (app, work) =>
    app.get('/', { onResponse: [() => sleep(10), () => work()] }, ok),
  'an error handler': (app, work) => app.setErrorHandler(accepting(work)).get('/', broken),
  'an error handler behind one that throws': (app, work) =>
    app.setErrorHandler(accepting(work)).get('/', { errorHandler: broken }, broken),
  'a not-found handler': (app, work) => app.setNotFoundHandler(accepting(work)),
  'a not-found handler that a route calls': (app, work) =>
    app.setNotFoundHandler(accepting(work)).get('/', (_, reply) => void reply.callNotFound())
}

for (const [name, define] of Object.entries(AFTER_THE_RESPONSE)) {
  for (const before of [false, true]) {
    t.test(`nothing closes under ${name}, added ${before ? 'before' : 'after'} the plugin`, async (t) => {
      const running = service(t, define, { before })
      await request(await running.app.listen(loopback()))
      await assertWaits(t, running)
    })
  }
}

for (const [name, options, send] of [
  ['under hold "requests"', { hold: 'requests' }, async (app) => request(await app.listen(loopback()))],
  ['with a compiled router', { fastify: { routerOptions: { compile: true } } }, (app) => app.inject('/')],
  ['through inject()', {}, (app) => app.inject('/')],
  ['over HTTP/2', { fastify: { http2: true } }, async (app) =>
    once(http2.connect(await app.listen(loopback())).request().resume(), 'end')]
]) {
  t.test(`nor under a handler that has answered 202 ${name}`, async (t) => {
    const running = service(t, AFTER_THE_RESPONSE['a handler'], options)
    await send(running.app)
    await assertWaits(t, running)
  })
}

t.test('nor under the not-found handler of an app with no route', async (t) => {
  const running = service(t, AFTER_THE_RESPONSE['a not-found handler'], { probes: false })
  await running.app.inject('/')
  await assertWaits(t, running)
})

t.test('nor under waitUntil work that a handler adds as it ends', async (t) => {
  const running = service(t, (app, work) => app.get('/', accepting(async () => {
    await until(() => app.asyncInit.state === 'draining')
    await sleep(10)
    app.asyncInit.waitUntil(work())
  })))
  await running.app.inject('/')
  void running.app.close()
  await assertWaits(t, running)
})

const WITHOUT_A_CLIENT = {
  'an async handler': (app, work) => app.get('/', async () => work()),
  'a handler that replies from a callback': (app, work) =>
    app.get('/', (_, reply) => void work().then(() => reply.send('late'))),
  'one that also returns the reply': (app, work) => app.get('/', async (_, reply) => {
    void work().then(() => reply.send('late'))
    return reply
  }),
  'an async preHandler hook': (app, work) => app.get('/', { preHandler: async () => work() }, ok),
  'a preHandler hook with a callback': (app, work) =>
    app.get('/', { preHandler: (_request, _reply, done) => void work().then(done) }, ok),
  'an async onSend hook, behind a handler that returns the reply': (app, work) =>
    app.get('/', { onSend: async () => work() }, async (_, reply) => reply.send('ok')),
  'an onSend hook with a callback': (app, work) =>
    app.get('/', { onSend: (_request, _reply, _payload, done) => void work().then(done) }, ok),
  'an async onError hook': (app, work) => app.get('/', { onError: async () => work() }, broken)
}

for (const [name, define] of Object.entries(WITHOUT_A_CLIENT)) {
  t.test(`with the client gone, nothing closes under ${name}`, async (t) => {
    stubTimers(t, 5000, { fire: false })
    const running = service(t, define)
    await desert(running.app, running.begun)
    await assertWaits(t, running)
    t.strictSame(warnings(running.app), [])
  })
}

t.test('nor under an onRequestAbort hook', async (t) => {
  const running = service(t, (app, work) =>
    app.get('/', { onRequestAbort: async (_request) => work() }, (_, reply) => void reply.raw.write('.')))
  await desert(running.app, settle())
  await assertWaits(t, running)
})

// Each of these leaves a promise pending or a callback uncalled for good, and has nothing left to do.
for (const [name, define] of Object.entries({
  'returns a reply whose stream never ends': (app) => app.get('/', async (_, reply) => reply.send(new PassThrough())),
  'awaits a reply that it writes by hand': (app) => app.get('/', async (_, reply) => {
    reply.raw.write('.')
    await reply
  }),
  'writes by hand and returns nothing': (app) => app.get('/', (_, reply) => void reply.raw.write('.')),
  'is skipped by a hook that returns its endless reply': (app) =>
    app.get('/', { onRequest: async (_, reply) => reply.send(new PassThrough()) }, ok)
})) {
  t.test(`with the client gone, close() does not wait for a handler that ${name}`, async (t) => {
    stubTimers(t, 5000, { fire: false })
    const { app, events } = service(t, define)
    await desert(app, settle())
    await app.close()
    t.strictSame([events, warnings(app)], [['start db', ...CLOSED], []])
  })
}

for (const [name, options] of Object.entries({
  'replies in place of calling done': { onRequest: (_request, reply, _done) => reply.code(401).send() },
  'ends the response in place of calling done': {
    onSend: (_request, reply, _payload, _done) => void setImmediate(() => reply.raw.end())
  },
  'does not take done': { onResponse () {} },
  throws: { onResponse (_request, _reply, _done) { throw new Error('broken') } }
})) {
  t.test(`nor for a hook that ${name}`, async (t) => {
    const { app, events } = service(t, (app) => app.get('/', options, ok))
    await request(await app.listen(loopback()))
    await app.close()
    t.strictSame([events, warnings(app)], [['start db', ...CLOSED], []])
  })
}

for (const [name, define, send] of [
  ['a handler that never replies to a lost client', (app) => app.get('/', () => {}), (app) => desert(app, settle())],
  ['an onResponse hook that forgets done', (app) => app.get('/', { onResponse (_request, _reply, _done) {} }, ok),
    (app) => app.inject('/')]
]) {
  t.test(`${name} is given 5 s, and named`, async (t) => {
    const timers = stubTimers(t, 5000, { fire: false })
    const { app, events } = service(t, define)
    await send(app)
    const closed = app.close()
    await until(() => !app.server.listening)
    await sleep(100)
    t.strictSame([events, timers.length], [['start db'], 1])
    timers[0]()
    await closed
    t.match(warnings(app), { length: 1, 0: /^No longer waiting for "GET \/".*waitUntil/ })
  })
}

t.test('a hook that has called done before is not limited so', async (t) => {
  let calls = 0
  const running = service(t, (app, work) =>
    app.get('/', { onResponse: (_request, _reply, done) => calls++ === 0 ? done() : void work().then(done) }, ok))
  stubTimers(t, 5000, { fire: true })
  await running.app.inject('/')
  await running.app.inject('/')
  await assertWaits(t, running)
})

t.test('a handler that awaits close() is left behind after 20 s, and is named', async (t) => {
  stubTimers(t, 20_000, { fire: true })
  const closed = latch()
  const { app, events } = service(t, (app) => app.post('/stop/:id\x1b', accepting(async () => {
    await app.close()
    closed.resolve()
  })))
  await app.inject({ method: 'POST', url: '/stop/secret' })
  await closed.promise
  t.strictSame(events, ['start db', ...CLOSED])
  t.match(warnings(app), { length: 1, 0: /in flight: "POST \/stop\/:id\\u001b".*never await app\.close\(\)/ })
})

t.test('under forceCloseConnections a handler is not waited for, and is named once', async (t) => {
  for (const send of [async (app) => request(await app.listen(loopback())), (app) => app.inject('/')]) {
    const { app, events } = service(t, AFTER_THE_RESPONSE['a handler'], { fastify: { forceCloseConnections: true } })
    await send(app)
    await app.close()
    t.strictSame(events, ['start db', ...CLOSED])
    t.match(warnings(app), { length: 1, 0: /in flight: "GET \/"$/ })
  }
})

async function* endless () {
  for (;;) yield Buffer.alloc(1024)
}
for (const [name, handler] of Object.entries({
  sends: (_, reply) => void reply.send(Readable.from(endless())),
  returns: async (_, reply) => reply.send(Readable.from(endless())),
  pipes: (_, reply) => pipeline(endless(), reply.hijack().raw).catch(() => {})
})) {
  t.test(`close() does not wait for an injected stream that a handler ${name} and a test destroys`, async (t) => {
    const { app, events } = service(t, (app) => app.get('/', handler))
    const open = async () => (await app.inject({ url: '/', payloadAsStream: true })).stream()
    const streams = [await open(), await open()]
    streams[0].destroy()
    const closed = app.close()
    await sleep(30)
    t.strictSame(events, ['start db'], 'the other is still in flight')
    streams[1].destroy()
    await closed
    t.strictSame(warnings(app), [])
  })
}

t.test('nor for an injected request that a test aborts', async (t) => {
  const { app, begun } = service(t, (app, work) => app.get('/', (_, reply) => {
    reply.raw.write('.')
    void work()
  }))
  const controller = new AbortController()
  const aborted = rejection(app.inject({ url: '/', signal: controller.signal }))
  await begun
  controller.abort()
  await aborted
  await app.close()
  t.strictSame(warnings(app), [])
})

t.test('the wrappers change nothing that an app can see', async (t) => {
  async function observe (shutdown) {
    let queries = 0
    const app = bare(t).register(asyncInit, { shutdown }).decorateReply('tag', 'tagged')
    app.setErrorHandler(function apologize (error, _request, reply) { reply.code(418).send(error.message) })
    app.addHook('onSend', function stamp (...args) { args.at(-1)(null, `${args[2]} ${args.length}`) })
    app.get('/this', function show (request, reply) {
      return [this === app, reply.tag, request.routeOptions.handler.name]
    })
    app.get('/query', () => ({ then: (resolve) => resolve(++queries) }))
    app.get('/throws', () => { throw new Error('thrown') })
    app.get('/rejects', broken)
    const answers = []
    for (const url of ['/this', '/query', '/throws', '/rejects', '/missing']) {
      const { statusCode, body } = await app.inject(url)
      answers.push([statusCode, body])
    }
    return { answers, queries, routes: app.printRoutes({ includeHooks: true, includeMeta: ['errorHandler'] }) }
  }
  t.strictSame(await observe(true), await observe(false))
})

t.test('without shutdown, no code of the plugin is on the stack of a handler', async (t) => {
  for (const shutdown of [false, true]) {
    const app = bare(t).register(asyncInit, { shutdown }).get('/', () => new Error().stack.split('\n')[2])
    t.equal(/node_modules.fastify.lib/.test((await app.inject('/')).body), !shutdown)
  }
})
