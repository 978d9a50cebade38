// What the plugin does to servers, within one process. test/integration/hosts has the cases that need a signal.
import dc from 'node:diagnostics_channel'
import { once } from 'node:events'
import http from 'node:http'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import websocket from '@fastify/websocket'
import asyncInit from 'fastify-async-init'
import t from 'tap'
import {
  bare, build, instant, latch, loopback, manual, rejection, settle, slowRoute, until, watch
} from '../../support/app.js'
import { request } from '../../support/net.js'

/** A server of the user's, which listens until the test ends. */
async function serve (t, handler, address = loopback()) {
  const server = http.createServer(handler)
  t.teardown(() => server.close().closeAllConnections())
  await once(server.listen(address), 'listening')
  return Object.assign(server, { url: `http://${address.host}:${server.address().port}` })
}

/** The listeners that a server has, and the methods that are its own. */
const marks = (server) => ({
  listeners: Object.fromEntries(server.eventNames().map((event) => [event, server.listenerCount(event)])),
  methods: Object.keys(server).filter((key) => typeof server[key] === 'function')
})

const keepAlive = { headers: { connection: 'keep-alive' } }

for (const options of [{}, { hold: 'requests' }, { shutdown: { drainDelay: 0, signals: [] } }, { shutdown: true }]) {
  t.test(`${JSON.stringify(options)}: close() leaves servers and the process as plain Fastify does`, async (t) => {
    const traces = async (app) => {
      await app.get('/', async () => 'ok').ready()
      const own = await serve(t, app.routing)
      await Promise.all([request(await app.listen(loopback())), request(own.url)])
      await app.close()
      return {
        main: marks(app.server),
        own: marks(own),
        process: process.eventNames().map((event) => [event, process.listenerCount(event)]),
        watching: dc.hasSubscribers('tracing:net.server.listen:asyncEnd')
      }
    }
    const plain = await traces(bare(t))
    t.strictSame(await traces(build(t, options)), plain)
  })
}

t.test('a server from serverFactory serves the next app as if it were new', async (t) => {
  const server = http.createServer()
  const serverFactory = (handler) => server.removeAllListeners('request').on('request', handler)
  for (const name of ['first', 'second']) {
    const app = build(t, {}, { serverFactory }).get('/', async () => name)
    t.match(await request(await app.listen(loopback()), keepAlive), { text: name, ...keepAlive })
    await app.close()
  }
})

t.test('a wrapper that other code puts around ours stays, and works after close()', async (t) => {
  const app = await build(t)
  const { listen } = app.server
  const wrapper = app.server.listen = (...args) => listen.apply(app.server, args)
  await app.listen(loopback())
  await app.close()
  t.equal(app.server.listen, wrapper)
  await once(app.server.listen(loopback()), 'listening')
  app.server.close()
})

t.test('a stranger\'s server is left alone, even on the same port of another address', async (t) => {
  const app = build(t)
  const arrived = latch()
  let listening
  await app.ready()
  app.server.once('listening', () => {
    listening = serve(t, (_, response) => arrived.resolve(response), { ...app.server.address(), host: '127.0.0.2' })
  })
  await app.listen(loopback())
  const stranger = await listening
  await settle()
  t.strictSame(marks(stranger), marks(await serve(t, () => {})))
  const answer = request(stranger.url, keepAlive)
  const response = await arrived.promise
  await app.close()
  response.end('mine')
  t.match(await answer, { text: 'mine', ...keepAlive })
  t.ok(stranger.listening)
})

t.test('on a server that the app shares, close() waits for the app\'s requests only', async (t) => {
  const events = []
  const app = build(t, { components: [instant(events, 'db')] })
  const slow = slowRoute(app, events)
  const other = latch()
  await app.ready()
  const { url } = await serve(t, (req, res) => req.url === '/slow' ? app.routing(req, res) : other.resolve(res))
  const answers = ['/slow', '/other'].map((path) => request(url + path, keepAlive))
  await Promise.all([slow.arrived, other.promise])
  const closed = watch(app.close())
  await settle()
  t.notOk(closed.settled)
  slow.finish()
  await closed.promise
  t.strictSame(events, ['start db', 'answered', 'close db'])
  ;(await other.promise).end()
  t.strictSame((await Promise.all(answers)).map(({ headers }) => headers.connection), ['close', 'keep-alive'])
})

for (const [when, options] of [['after 20 s', {}], ['at once, if forced', { forceCloseConnections: true }]]) {
  t.test(`close() leaves a request on the user's server ${when}, and names it`, async (t) => {
    const app = build(t, {}, options)
    const slow = slowRoute(app, [])
    const answer = request(`${(await serve(t, (await app.ready()).routing)).url}/slow?token=secret`)
    await slow.arrived
    const { setTimeout } = globalThis
    const timers = t.capture(globalThis, 'setTimeout', (callback, _ms, ...args) => setTimeout(callback, 0, ...args))
    await app.close()
    t.equal(timers.args().some(([, ms]) => ms === 20_000), !options.forceCloseConnections)
    t.match(app.logs.filter(({ level }) => level === 40), { length: 1, 0: { msg: /in flight: "GET \/slow"$/ } })
    slow.finish()
    await answer
  })
}

t.test('with shutdown on, close() waits for an injected request', async (t) => {
  const events = []
  const app = build(t, { components: [instant(events, 'db')], shutdown: true })
  const slow = slowRoute(app, events)
  const answer = app.inject('/slow').then(({ body }) => body)
  await slow.arrived
  const closed = app.close()
  await settle()
  slow.finish()
  await closed
  t.strictSame([await answer, events], ['done', ['start db', 'answered', 'close db']])
})

t.test('with no signals, close() rejects with the error of a component, as it does without shutdown', async (t) => {
  for (const start of [(app) => app.ready(), (app) => app.listen(loopback())]) {
    const db = instant([], 'db', { close: () => Promise.reject(new Error('no goodbye')) })
    const app = build(t, { components: [db], shutdown: { drainDelay: 0, signals: [] } })
    await start(app)
    t.match(await rejection(app.close()), { code: 'FST_ASYNC_INIT_CLOSE_FAILED' })
  }
})

for (const [when, plugins] of [['before', [websocket, asyncInit]], ['after', [asyncInit, websocket]]]) {
  t.test(`a refused upgrade leaves no socket, with @fastify/websocket registered ${when}`, async (t) => {
    const db = manual([], 'db')
    const app = bare(t)
    const options = { components: [db], hold: 'requests' }
    for (const plugin of plugins) app.register(plugin, plugin === asyncInit ? options : {})
    app.register(async (inner) => void inner.get('/ws', { websocket: true }, () => {}))
    await app.listen(loopback())
    // This client never closes its side.
    const socket = connect({ ...loopback(app.server.address().port), allowHalfOpen: true })
    t.teardown(() => socket.destroy())
    socket.write('GET /ws HTTP/1.1\r\nHost: test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n')
    t.match(await text(socket.iterator({ destroyOnReturn: false })), /^HTTP\/1\.1 503 [^]*is starting"}$/)
    await until(() => new Promise((resolve) => app.server.getConnections((_, count) => resolve(count === 0))))
    await app.close()
    t.equal(app.asyncInit.state, 'closed')
  })
}
