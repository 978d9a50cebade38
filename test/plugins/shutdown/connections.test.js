// What a plain close() does with each kind of connection.
import dns from 'node:dns'
import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import { connect, createServer } from 'node:net'
import { text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import asyncInit from 'fastify-async-init'
import { generate } from 'selfsigned'
import t from 'tap'
import { bare, build, instant, latch, loopback, settle, slowRoute, until } from '../../support/app.js'
import { request } from '../../support/net.js'

const GET = 'GET /slow HTTP/1.1\r\nHost: test\r\n\r\n'
const keptAlive = () => ({ agent: new http.Agent({ keepAlive: true }) })
const warnings = (app) => app.logs.filter(({ level }) => level === 40).map(({ msg }) => msg)

async function listen (t, server) {
  t.teardown(() => server.close())
  await once(server.listen(loopback()), 'listening')
  return server.address().port
}

/** Listens on a 'localhost' that has two addresses, and returns the URL of the second. */
async function listenTwice (t, app) {
  const { lookup } = dns
  t.capture(dns, 'lookup', (host, options, done) => options.all && host === 'localhost'
    ? done(null, [{ address: '127.0.0.1', family: 4 }, { address: '127.0.0.2', family: 4 }])
    : lookup(host === 'localhost' ? '127.0.0.1' : host, options, done))
  await app.listen({ host: 'localhost', port: 0 })
  return `http://127.0.0.2:${app.server.address().port}`
}

const LARGE = Buffer.alloc(32 * 2 ** 20, 'x')
async function unreadResponse (t) {
  const app = build(t).get('/', async () => LARGE)
  const [response] = await once(http.get(await app.listen(loopback()), keptAlive()), 'response')
  return [app, response]
}

t.test('a large response reaches a slow reader whole', async (t) => {
  const [app, response] = await unreadResponse(t)
  const closed = app.close()
  await sleep(100)
  t.equal((await text(response)).length, LARGE.length)
  await closed
})

for (const owner of ['Fastify', 'the user']) {
  t.test(`on a server of ${owner}, a slow reader does not keep idle connections open`, async (t) => {
    const app = await build(t).get('/', async () => LARGE).get('/slow', async () => 'ok')
    const own = http.createServer({ keepAliveTimeout: 0 }, app.routing)
    await app.addHook('preClose', async () => void own.close()).ready()
    const port = owner === 'Fastify' ? Number(new URL(await app.listen(loopback())).port) : await listen(t, own)
    const idle = connect(loopback(port))
    idle.write(GET)
    await once(idle, 'data')
    const [response] = await once(http.get({ ...loopback(port), agent: false }), 'response')
    const closed = app.close()
    await once(idle, 'close')
    t.equal((await text(response)).length, LARGE.length)
    await closed
  })
}

t.test('a response that is never read is cut after 20 s, and named', async (t) => {
  const [app, response] = await unreadResponse(t)
  const { setTimeout } = globalThis
  t.capture(globalThis, 'setTimeout', (callback, ms, ...args) => setTimeout(callback, ms === 20_000 ? 0 : ms, ...args))
  await app.close()
  t.match(warnings(app), [/have not read.*"GET \/"$/])
  await t.rejects(text(response), { code: 'ECONNRESET' })
})

t.test('with two addresses for localhost, a request on the second is waited for', async (t) => {
  const events = []
  const app = build(t).get('/', async () => {
    void app.close().then(() => events.push('closed'))
    await sleep(100)
    return events.push('answered')
  })
  await request(await listenTwice(t, app), keptAlive())
  await until(() => events.length === 2)
  t.strictSame(events, ['answered', 'closed'])
})

t.test('closeAllConnections() cuts the second address too', async (t) => {
  const app = build(t)
  const slow = slowRoute(app, [])
  const answer = request(`${await listenTwice(t, app)}/slow`).catch(({ code }) => code)
  await slow.arrived
  app.server.closeAllConnections()
  await app.close()
  t.equal(await answer, 'ECONNRESET')
})

t.test('a request on a socket that was handed to the server is waited for, though it was read elsewhere', async (t) => {
  const events = []
  const app = build(t, { components: [instant(events, 'db')] })
  const slow = slowRoute(app, events)
  await app.listen(loopback())
  const port = await listen(t, createServer((socket) => {
    app.server.emit('connection', socket)
    socket.emit('data', Buffer.from(GET))
  }))
  const answer = text(connect(loopback(port)))
  await slow.arrived
  const closed = app.close()
  // Longer than a connection may stay silent.
  await sleep(1100)
  slow.finish()
  await closed
  t.match(await answer, /^HTTP\/1\.1 200 [^]*done$/)
  t.strictSame(events, ['start db', 'answered', 'close db'])
})

t.test('requests that are pipelined during the drain all get their answers', async (t) => {
  const app = build(t, { shutdown: { drainDelay: 60_000, timeout: 120_000, signals: [] } })
  const [delay, end] = [latch(), latch()]
  let arrived = 0
  app.get('/slow', async () => {
    arrived++
    await end.promise
    return 'done'
  })
  await app.listen(loopback())
  const { setTimeout } = globalThis
  t.capture(globalThis, 'setTimeout', (callback, ms, ...args) =>
    ms === 60_000 ? delay.promise.then(callback) : setTimeout(callback, ms, ...args))
  const closed = app.close()
  const socket = connect(loopback(app.server.address().port))
  for (const count of [1, 2, 3]) {
    socket.write(GET)
    await until(() => arrived === count)
  }
  end.resolve()
  t.strictSame((await text(socket)).match(/(?<=connection: )\S+/gi), ['keep-alive', 'keep-alive', 'close'])
  delay.resolve()
  await closed
})

for (const hold of ['listen', 'requests']) {
  t.test(`hold "${hold}": without return503OnClosing, no handler runs once a component closes`, async (t) => {
    const [closing, end] = [latch(), latch()]
    const close = () => {
      closing.resolve()
      return end.promise
    }
    const app = bare(t, { return503OnClosing: false }).get('/', async () => 'served')
    const url = `http://127.0.0.1:${await listen(t, http.createServer(app.routing))}`
    await app.register(asyncInit, { hold, components: [instant([], 'db', { close })] }).ready()
    t.match(await request(url), { text: 'served' })
    const closed = app.close()
    await closing.promise
    t.match(await request(url), { status: 503, text: /has stopped/ })
    end.resolve()
    await closed
    t.match(await request(url), { status: 503, text: /has stopped/ })
  })
}

t.test('forceCloseConnections on an HTTP/2 server names the HTTP/1 request that it cuts', async (t) => {
  const { cert, private: key } = await generate(undefined, { keyType: 'ec' })
  const app = build(t, {}, { http2: true, https: { cert, key, allowHTTP1: true }, forceCloseConnections: true })
  const slow = slowRoute(app, [])
  const options = { client: https, rejectUnauthorized: false, headers: { connection: 'keep-alive' } }
  const answer = request(`${await app.listen(loopback())}/slow`, options).catch(({ code }) => code)
  await slow.arrived
  await app.close()
  t.equal(await answer, 'ECONNRESET')
  t.match(warnings(app), { length: 1, 0: /^Cutting every connection.*"GET \/slow"$/ })
})

t.test('a connection that is accepted while a preClose hook runs gets an answer', async (t) => {
  const [closing, end] = [latch(), latch()]
  const app = await build(t)
  await app.addHook('preClose', async () => closing.resolve() ?? end.promise).listen(loopback())
  const closed = app.close()
  await closing.promise
  const socket = connect(loopback(app.server.address().port))
  const heard = text(socket)
  // Longer than a connection may stay silent once the port has closed.
  await sleep(1100)
  socket.write('GET /live HTTP/1.1\r\nHost: test\r\n\r\n')
  t.match(await heard, /^HTTP\/1\.1 200 /)
  end.resolve()
  await closed
})

t.test('a silent connection is closed, even after an earlier preClose hook has thrown', async (t) => {
  const app = bare(t).addHook('preClose', () => Promise.reject(new Error('first')))
  await app.register(asyncInit).listen(loopback())
  const heard = text(connect(loopback(app.server.address().port)))
  await once(app.server, 'connection')
  await settle()
  await app.close().catch(() => {})
  t.equal(await heard, '')
})
