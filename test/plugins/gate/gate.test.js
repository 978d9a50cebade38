// Every way to a port or to the app's code before the inits have succeeded.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect as connectHttp2 } from 'node:http2'
import { createRequire } from 'node:module'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import express from '@fastify/express'
import middie from '@fastify/middie'
import websocket from '@fastify/websocket'
import asyncInit from 'fastify-async-init'
import t from 'tap'
import {
  bare, build, instant, latch, loopback, manual, rejection, settle, statusOf, until, watch
} from '../../support/app.js'
import { request } from '../../support/net.js'

const { WebSocket, WebSocketServer } = createRequire(createRequire(import.meta.url).resolve('@fastify/websocket'))('ws')

/** A child's `ready()` starts the app, after which Fastify runs no onReady hook. */
async function startedByChild (t, options) {
  const events = []
  const db = manual(events, 'db')
  const app = build(t, { components: [db], ...options })
  app.get('/', async () => events.push('handler')).setNotFoundHandler(async () => events.push('not found'))
  let child
  await app.register(async (scope) => {
    child = scope
    scope.ready(() => {})
  })
  await settle()
  return { app, child, db, events }
}

const listenWithCallback = (app) =>
  new Promise((resolve, reject) => {
    app.listen(loopback(), (error) => (error ? reject(error) : resolve()))
  })
const ways = {
  'listen()': ({ app }) => app.listen(loopback()),
  'listen(callback)': ({ app }) => listenWithCallback(app),
  'a child\'s listen()': ({ child }) => listenWithCallback(child),
  'server.listen()': ({ app }) => once(app.server.listen(loopback()), 'listening'),
  'ready()': ({ app }) => app.ready()
}
for (const [name, reach] of Object.entries(ways)) {
  t.test(`${name} waits for the inits though Fastify skips its hooks`, async (t) => {
    const good = await startedByChild(t)
    const reached = watch(reach(good))
    await settle()
    t.strictSame([reached.settled, good.app.server.listening], [false, false])
    good.db.finish()
    await reached.promise
    t.equal(await statusOf(good.app, '/ready'), 200)

    const bad = await startedByChild(t)
    const failed = rejection(reach(bad))
    bad.db.fail(new Error('refused'))
    t.strictSame([(await failed).code, bad.app.server.listening], ['FST_ASYNC_INIT_INIT_FAILED', false])
  })
}

t.test('so do inject() and routing(), from the root or a child', async (t) => {
  for (const [end, status, ran] of [
    ['finish', 200, 4],
    ['fail', 503, 0]
  ]) {
    const { app, child, db, events } = await startedByChild(t)
    const server = createServer(app.routing).listen(loopback())
    t.teardown(() => server.close())
    await once(server, 'listening')
    const arrived = once(server, 'request')
    const own = request(`http://127.0.0.1:${server.address().port}`).then((response) => response.status)
    const statuses = Promise.all([statusOf(app, '/'), statusOf(child, '/'), statusOf(app, '/nowhere'), own])
    await arrived
    await settle()
    t.strictSame(events, ['start db'])
    db[end](new Error('refused'))
    t.strictSame(await statuses, Array(4).fill(status))
    t.equal(events.filter((event) => !event.endsWith('db')).length, ran)
  }
})

for (const hold of ['listen', 'requests']) {
  t.test(`under hold: '${hold}', routing() reaches no handler while plugins load`, async (t) => {
    const [loading, loaded] = [latch(), latch()]
    let calls = 0
    const handler = async () => ++calls
    const app = bare(t).get('/before', handler).setNotFoundHandler(handler)
    app.register(asyncInit, { hold }).register(async (scope) => {
      scope.get('/inside', handler)
      loading.resolve()
      await loaded.promise
    })
    const server = createServer(app.routing).listen(loopback())
    t.teardown(() => server.close())
    const ready = app.ready()
    await Promise.all([once(server, 'listening'), loading.promise])
    const statuses = () => Promise.all(['/before', '/inside', '/nowhere'].map(async (path) => {
      return (await request(`http://127.0.0.1:${server.address().port}${path}`)).status
    }))
    t.strictSame([await statuses(), calls], [[503, 503, 503], 0])
    loaded.resolve()
    await ready
    await app.asyncInit.wait()
    t.strictSame([await statuses(), calls], [[200, 200, 200], 3])
  })
}

t.test('under hold: \'requests\', the boot ends though Fastify skips its hooks', async (t) => {
  const { app, db } = await startedByChild(t, { hold: 'requests' })
  t.equal(await statusOf(app, '/'), 503)
  db.finish()
  await app.asyncInit.wait()
  t.equal(await statusOf(app, '/'), 200)
})

t.test('no handler runs after a failed boot, however often inject() is called', async (t) => {
  const failures = {
    init: (app, db) => db.fail(new Error('refused')),
    'onReady hook': (app, db) => db.finish(app.addHook('onReady', () => Promise.reject(new Error('refused'))))
  }
  for (const [what, fail] of Object.entries(failures)) {
    const db = manual([], 'db')
    const app = build(t, { components: [db] }).get('/', async () => t.fail('the handler ran'))
    fail(app, db)
    await t.rejects(app.inject('/'), { message: /refused/ }, what)
    await settle()
    t.strictSame([await statusOf(app, '/'), await statusOf(app, '/')], [503, 503])
  }
})

/** An app under hold: 'requests', which `setUp` fills in. `open()` ends its init. */
async function held (t, setUp, fastifyOptions) {
  const db = manual([], 'db')
  const app = bare(t, fastifyOptions)
  await setUp(app, () => app.register(asyncInit, { components: [db], hold: 'requests' }))
  const base = await app.listen(loopback())
  return { app, base, db, open: () => db.finish() ?? app.asyncInit.wait() }
}

const REFUSED = [503, '1', 'FST_ASYNC_INIT_NOT_READY']
const outcome = ({ status, statusCode, headers, json }) => [status ?? statusCode, headers['retry-after'], json().code]

/** Sends the head of a request, and gives all that comes back until the server ends the connection. */
function exchange (base, head) {
  const socket = connect(loopback(Number(new URL(base).port)))
  socket.write(`${head}\r\nHost: test\r\n\r\n`)
  return text(socket)
}
const RAW_REFUSAL = /^HTTP\/1\.1 503 [^]*retry-after: 1\r\n[^]*NOT_READY[^]*}$/

const middleware = (plugin) => async (app, ran) => {
  await app.register(plugin)
  app.use((_request, response) => response.end(ran()))
}
const answerers = {
  '@fastify/middie': middleware(middie),
  '@fastify/express': middleware(express),
  'an onRequest hook': (app, ran) => void app.addHook('onRequest', async (_request, reply) => reply.send(ran())),
  'a listener that takes the place of Fastify\'s, as socket.io\'s does': (app, ran) => {
    app.server.removeAllListeners('request').on('request', (_request, response) => response.end(ran()))
  },
  'a wrapper of the server\'s emit': (app, ran) => {
    const { emit } = app.server
    app.server.prependListener('request', (_request, response) => response.end(ran()))
    app.server.off('request', app.server.listeners('request').at(-1))
    app.server.emit = function (...args) { return emit.apply(this, args) }
  }
}
for (const [name, add] of Object.entries(answerers)) {
  for (const when of ['before', 'after']) {
    t.test(`${name}, added ${when} the plugin, gets no request until the inits end`, async (t) => {
      let calls = 0
      const { base, open } = await held(t, async (app, plugin) => {
        if (when === 'after') await plugin()
        await add(app, () => String(++calls))
        if (when === 'before') await plugin()
        app.get('/', async () => 'route')
      })
      for (const path of ['/', '/nowhere']) t.strictSame(outcome(await request(base + path)), REFUSED)
      await open()
      t.equal((await request(base)).text, '1')
    })
  }
}

for (const compile of [false, true]) {
  t.test(`no part of a route or of the app changes a refusal, with routerOptions.compile: ${compile}`, async (t) => {
    const ran = []
    const note = (name) => async () => void ran.push(name)
    const { app, base, open } = await held(t, (app, plugin) => {
      for (const hook of ['onRequest', 'onResponse', 'onError']) app.addHook(hook, note(hook))
      app.addHook('onSend', async (_request, reply) => void reply.code(200).removeHeader('retry-after'))
      app.setErrorHandler(note('error handler')).setNotFoundHandler(async () => 'not found')
      const failure = { type: 'object', required: ['reason'], properties: { reason: { type: 'string' } } }
      app.get('/:id', { schema: { response: { '5xx': failure } } }, async () => 'route')
      plugin()
    }, { routerOptions: { compile }, frameworkErrors: (_error, _request, reply) => reply.send('bad URL') })
    const urls = ['/1', '/no/where', '/%zz']
    for (const url of [...urls, `/${'long'.repeat(50)}`]) {
      t.strictSame([outcome(await request(base + url)), outcome(await app.inject(url))], [REFUSED, REFUSED])
    }
    t.match(await app.inject({ method: 'HEAD', url: '/1' }), { statusCode: 503, body: /^$/ })
    t.strictSame(ran, [])
    t.match(app.logs.at(-1), { level: 30, res: { statusCode: 503 }, msg: /is starting, so a request was refused/ })
    t.equal((await request(`${base}/ready`)).json().status, 'starting')
    await open()
    const bodies = await Promise.all(urls.map(async (url) => (await request(base + url)).text))
    t.strictSame(bodies, ['route', 'not found', 'bad URL'])
  })
}

const specialRequests = {
  upgrade: 'GET / HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: other',
  connect: 'CONNECT test:1 HTTP/1.1',
  checkContinue: 'POST / HTTP/1.1\r\nConnection: close\r\nContent-Length: 1\r\nExpect: 100-continue',
  checkExpectation: 'GET / HTTP/1.1\r\nConnection: close\r\nExpect: other'
}
for (const [event, head] of Object.entries(specialRequests)) {
  t.test(`a listener for '${event}' gets nothing until the inits end, and nothing if they fail`, async (t) => {
    let calls = 0
    const setUp = (app, plugin) => plugin(app.server.on(event, (_request, peer) => peer.end(`taken ${++calls}`)))
    const [good, bad] = [await held(t, setUp), await held(t, setUp)]
    t.match(await exchange(good.base, head), RAW_REFUSAL)
    bad.db.fail(new Error('refused'))
    await rejection(bad.app.asyncInit.wait())
    t.match(await exchange(bad.base, head), RAW_REFUSAL)
    await good.open()
    t.match(await exchange(good.base, head), /taken 1$/)
  })
}

/** The status of the handshake. */
function handshake (base) {
  const socket = new WebSocket(base.replace('http', 'ws'))
  return new Promise((resolve) => {
    socket.on('open', () => resolve(socket.terminate() ?? 101))
    socket.on('unexpected-response', (_request, response) => resolve(response.resume().statusCode))
  })
}

async function ownServer (t, app) {
  const server = createServer(app.routing).listen(loopback())
  t.teardown(() => server.close())
  await once(server, 'listening')
  return { server, base: `http://127.0.0.1:${server.address().port}` }
}

t.test('a ws server takes no connection until the inits end, on app.server or on the user\'s own', async (t) => {
  const { app, base, open } = await held(t, (_app, plugin) => plugin())
  const own = await ownServer(t, app)
  let connections = 0
  for (const server of [app.server, own.server]) new WebSocketServer({ server }).on('connection', () => connections++)
  t.strictSame([await handshake(base), await handshake(own.base), connections], [503, 503, 0])
  t.strictSame(outcome(await request(own.base)), REFUSED)
  await open()
  t.strictSame([await handshake(base), await handshake(own.base), connections], [101, 101, 2])
})

t.test('under hold: \'listen\', an upgrade on the user\'s own server waits for the inits', async (t) => {
  for (const [end, status] of [['finish', 101], ['fail', 503]]) {
    const { app, db } = await startedByChild(t)
    const { server, base } = await ownServer(t, app)
    let connections = 0
    new WebSocketServer({ server }).on('connection', () => connections++)
    const answer = handshake(base)
    const [socket] = await once(server, 'connection')
    await until(() => socket.bytesRead > 0)
    t.equal(connections, 0)
    db[end](new Error('refused'))
    t.equal(await answer, status)
  }
})

t.test('injectWS() is refused too', async (t) => {
  const { app, open } = await held(t, async (app, plugin) => {
    await app.register(websocket)
    plugin(app.get('/', { websocket: true }, (socket) => socket.terminate()))
  })
  await t.rejects(app.injectWS('/'), { message: /503/ })
  await open()
  await t.resolves(app.injectWS('/').then((socket) => socket.terminate()))
})

t.test('an upgrade that is pipelined behind a probe does not end the process', async (t) => {
  const { app, base } = await held(t, (app, plugin) => plugin(app.server.on('upgrade', () => t.fail('upgraded'))))
  await exchange(base, `GET /live HTTP/1.1\r\nHost: test\r\n\r\n${specialRequests.upgrade}`).catch(() => {})
  t.equal(await statusOf(app, '/live'), 200)
})

t.test('a failed warm-up closes the gate again', async (t) => {
  const warming = latch()
  const app = build(t, { warmUp: () => warming.promise }, { routerOptions: { compile: true } })
  const base = await app.get('/', async () => 'ok').listen(loopback())
  new WebSocketServer({ server: app.server }).on('connection', () => {})
  t.strictSame([await handshake(base), (await request(base)).status], [101, 200])
  warming.reject(new Error('cold'))
  await rejection(app.asyncInit.wait())
  t.strictSame([await handshake(base), outcome(await request(base))], [503, REFUSED])
})

for (const streams of ['nothing', 'the server', 'a session']) {
  t.test(`HTTP/2 is refused alike, with a listener for 'stream' on ${streams}`, async (t) => {
    let seen = 0
    const { app, base, open } = await held(t, (app, plugin) => {
      if (streams === 'the server') app.server.on('stream', () => seen++)
      if (streams === 'a session') app.server.on('session', (session) => session.on('stream', () => seen++))
      plugin(app.get('/', async () => ({ code: 'served' })))
    }, { http2: true })
    const session = connectHttp2(base)
    async function get (path) {
      const stream = session.request({ ':path': path })
      const [[headers], body] = await Promise.all([once(stream, 'response'), text(stream)])
      return [headers[':status'], headers['retry-after'], JSON.parse(body).code]
    }
    t.strictSame([await get('/'), (await get('/live'))[0], seen], [REFUSED, 200, 0])
    await open()
    t.strictSame([await get('/'), seen], [[200, undefined, 'served'], Number(streams !== 'nothing')])
    session.close()
    await app.close()
  })
}

t.test('the handler of a serverFactory still leads to the probes, and no further', async (t) => {
  const serverFactory = (handler) => createServer((request, response) => {
    handler(Object.assign(request, { url: request.url.replace('/base', '') }), response)
  })
  const { app, base } = await held(t, (app, plugin) => plugin(app.get('/a', async () => 'ok')), { serverFactory })
  app.server.on('request', () => t.fail('a further listener ran'))
  t.strictSame([(await request(`${base}/base/live`)).status, outcome(await request(`${base}/base/a`))], [200, REFUSED])
})

t.test('a server that serves another app is left alone, and so is that app', async (t) => {
  const first = await held(t, (app, plugin) => plugin(app.get('/', async () => 'ok')))
  await first.open()
  new WebSocketServer({ server: first.app.server }).on('connection', () => {})
  const serverFactory = () => first.app.server
  await build(t, { components: [manual([], 'db')], hold: 'requests' }, { serverFactory }).ready()
  t.strictSame([(await request(first.base)).status, await handshake(first.base)], [200, 101])
})

for (const hold of ['listen', 'requests']) {
  t.test(`under hold: '${hold}', a request to an app that serves runs no code of ours`, async (t) => {
    const app = build(t, { components: [instant([], 'db')], hold })
    const prototype = Object.getPrototypeOf(app.server)
    app.get('/', async () => {
      const { stackTraceLimit } = Error
      Error.stackTraceLimit = Infinity
      const { stack } = new Error()
      Error.stackTraceLimit = stackTraceLimit
      return stack
    })
    const base = await app.listen(loopback())
    await app.asyncInit.wait()
    const stack = (await request(base)).text
    t.match(stack, /parserOnIncoming/)
    t.notMatch(stack, /dist.lib.plugin|plugins.(gate|private).[\w-]+\.ts/)
    t.equal(Object.getPrototypeOf(app.server), prototype)
  })

  t.test(`under hold: '${hold}', a route has no hook of ours`, async (t) => {
    const app = bare(t).get('/before', async () => 'ok')
    app.register(asyncInit, { components: [instant([], 'db')], probes: false, hold }).get('/after', async () => 'ok')
    await app.ready()
    t.notMatch(app.printRoutes({ includeHooks: true }), /onRequest/)
  })
}
