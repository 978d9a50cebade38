// Closing tells a promise that can no longer settle from live work. A wait that ran into its limit would warn.
import { EventEmitter, on, once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import { connect } from 'node:net'
import { PassThrough } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import asyncInit from 'fastify-async-init'
import t from 'tap'
import { build, instant, latch, loopback, settle, until, watch } from '../../support/app.js'
import { request } from '../../support/net.js'
import { node } from '../../support/process.js'

const warnings = (app) => app.logs.filter(({ level }) => level === 40).map(({ msg }) => msg)
const ok = async () => 'ok'
const never = () => new Promise(() => {})
const uploaded = (stream) => new Promise((resolve) => stream.resume().on('end', resolve))

/** Begins an upload, and cancels it once the server has had it for a moment. */
async function cancel (app, base) {
  const headers = { 'content-type': 'application/octet-stream', 'content-length': 100 }
  const client = http.request(base, { method: 'POST', headers, agent: false }).on('error', () => {})
  client.write('a part')
  const [, response] = await once(app.server, 'request')
  await settle()
  client.destroy()
  if (!response.destroyed) await once(response, 'close')
}

async function serve (t, define, options, fastify) {
  const app = build(t, { shutdown: true, ...options }, fastify)
  define(app.addContentTypeParser('*', (_request, _payload, done) => done()))
  return [app, await app.listen(loopback())]
}

const replies = []
const parsing = (parser) => (app) => app.addContentTypeParser('application/octet-stream', parser).post('/', ok)
for (const [name, define] of Object.entries({
  'a handler awaits a cancelled upload': (app) => app.post('/', ({ raw }) => uploaded(raw)),
  'a handler awaits a cancelled download': (app) => app.post('/', async (_, reply) => {
    const file = new PassThrough()
    file.pipe(reply.hijack().raw)
    file.write('a part')
    await once(file, 'end')
  }),
  'promisified middleware has answered': (app) =>
    app.post('/', { onRequest: (_, reply) => new Promise(() => reply.raw.end()) }, ok),
  'the app keeps the reply of such a handler': (app) => app.post('/', (_, reply) => replies.push(reply) && never()),
  'it keeps a reply that the handler awaits': (app) => app.post('/', async (_, reply) => {
    replies.push(reply.send(new PassThrough()))
    await reply
  }),
  'middleware ends the response after the client has left': (app) =>
    app.post('/', { onRequest: (_, { raw }, _done) => void raw.on('close', () => setImmediate(() => raw.end())) }, ok),
  'it keeps a reply whose body was lost during a hook': (app) => app
    .addContentTypeParser('application/octet-stream', { parseAs: 'buffer' }, async (_, body) => body)
    .post('/', { onRequest: (_, reply) => replies.push(reply) && once(reply.raw, 'close').then(() => sleep(5)) }, ok),
  'a body parser awaits the upload': parsing((_, payload) => uploaded(payload)),
  'it does so behind a hook with a callback': (app) =>
    parsing((_, payload) => uploaded(payload))(app.addHook('onRequest', (_request, _reply, done) => done())),
  'it does so with a callback': parsing((_, payload, done) => void payload.resume().on('end', done)),
  'an error handler is dead': (app) => app.setErrorHandler(never).post('/', () => Promise.reject(new Error())),
  'an onSend hook is dead': (app) => app.post('/', { onSend: never }, ok),
  'an onSend hook drops its done': (app) => app.post('/', { onSend (_request, _reply, _payload, _done) {} }, ok),
  'an onResponse hook is dead': (app) => app.post('/', { onResponse: never }, ok),
  'an onRequestAbort hook is dead': (app) => app.post('/', { onRequestAbort: (_request) => never() }, never)
})) {
  t.test(`close() neither waits nor warns when ${name}`, async (t) => {
    const [app, base] = await serve(t, define)
    await cancel(app, base)
    await app.close()
    t.strictSame(warnings(app), [])
  })
}

t.test('nor after pipelined requests, or an HTTP/2 stream', async (t) => {
  let calls = 0
  const define = (app) => app.get('/', () => ++calls && never())
  const [plain] = await serve(t, define)
  const socket = connect(plain.server.address().port, '127.0.0.1')
  socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(20))
  const [multiplexed, base] = await serve(t, define, {}, { http2: true })
  const session = http2.connect(base)
  session.request().on('error', () => {})
  await until(() => calls === 21)
  socket.destroy()
  session.destroy()
  await Promise.all([plain.close(), multiplexed.close()])
  t.strictSame([warnings(plain), warnings(multiplexed)], [[], []])
})

for (const [name, handler] of Object.entries({ promise: never, callback () {}, reply: async (_, reply) => reply })) {
  t.test(`nor for an inject() that nothing can answer: a ${name}`, async (t) => {
    const app = await build(t, { shutdown: true }).get('/', handler).ready()
    app.inject('/').catch(() => {})
    await settle()
    await app.close()
    t.strictSame(warnings(app), [])
  })
}

t.test('an inject() that is still at work gets its answer', async (t) => {
  const end = latch()
  const app = await build(t, { shutdown: true }).get('/', (_, reply) => void end.promise.then(() => reply.send('late')))
  const answer = app.inject('/').then(({ body }) => body)
  await settle()
  const closed = watch(app.close())
  await sleep(200)
  t.notOk(closed.settled)
  end.resolve()
  t.equal(await answer, 'late')
})

t.test('an inject() just after close() ends as in plain Fastify', async (t) => {
  async function outcomes (options) {
    const found = []
    for (const pause of [() => {}, () => new Promise(process.nextTick), () => new Promise(setImmediate)]) {
      const app = await (options ? Fastify().register(asyncInit, options) : Fastify()).get('/', ok).ready()
      await settle()
      const closed = app.close()
      await pause()
      found.push(await app.inject('/').then(({ statusCode }) => statusCode, ({ code }) => code))
      await closed
    }
    return found
  }
  const plain = await outcomes()
  t.strictSame([await outcomes({}), await outcomes({ shutdown: true })], [plain, plain])
})

t.test('streams that stalled long ago are named once, and one whose client just left is waited for', async (t) => {
  const events = []
  const feed = new EventEmitter()
  const [app, base] = await serve(t, (app) => app.post('/:topic', async ({ params }) => {
    for await (const _ of on(feed, params.topic)) return events.push(params.topic)
  }), { components: [instant(events, 'db')] })
  for (let i = 0; i < 3; i++) await cancel(app, `${base}/old`)
  const now = performance.now.bind(performance)
  t.capture(performance, 'now', () => now() + 25_001)
  await cancel(app, `${base}/recent`)
  const closed = app.close()
  await until(() => warnings(app).length > 0)
  await sleep(100)
  feed.emit('recent')
  await closed
  t.strictSame(events, ['start db', 'recent', 'close db'])
  t.match(warnings(app), { length: 1, 0: /^Not waiting for "POST \/:topic".* 25000 ms.*requests: 3/ })
})

for (const [name, define] of Object.entries({
  'an async body parser': (app, work) => parsing(async () => work())(app),
  'an async validator': (app, work) => app.post('/', { schema: { query: {} }, validatorCompiler: () => work }, ok)
})) {
  t.test(`when the last client leaves ${name} during close(), its handler still has the components`, async (t) => {
    const events = []
    const [begun, end] = [latch(), latch()]
    const [app, base] = await serve(t, (app) => {
      app.addHook('preHandler', async () => void events.push('handled'))
      define(app, () => begun.resolve() ?? end.promise)
    }, { components: [instant(events, 'db')] })
    const client = http.request(base, { method: 'POST', headers: { 'content-type': 'application/octet-stream' } })
    client.on('error', () => {}).end('body')
    await begun.promise
    const closed = app.close()
    await until(() => !app.server.listening)
    client.destroy()
    await sleep(200)
    end.resolve()
    await closed
    t.strictSame(events, ['start db', 'handled', 'close db'])
  })
}

t.test('work that a handler awaits along with its reply is waited for, though the reply is never sent', async (t) => {
  const events = []
  const end = latch()
  const [app, base] = await serve(t, (app) => app.post('/', async (_, reply) => {
    await Promise.all([reply.send(new PassThrough()), end.promise.then(() => events.push('worked'))])
  }), { components: [instant(events, 'db')] })
  await cancel(app, base)
  const closed = app.close()
  await sleep(400)
  end.resolve()
  await closed
  t.strictSame([events, warnings(app)], [['start db', 'worked', 'close db'], []])
})

t.test('onResponse hooks that forget done get one warning in all', async (t) => {
  const { setTimeout } = globalThis
  const timers = []
  t.capture(globalThis, 'setTimeout', (callback, ms, ...args) =>
    ms === 5000 ? timers.push(callback) && setTimeout(() => {}, 2 ** 30) : setTimeout(callback, ms, ...args))
  const [app, base] = await serve(t, (app) =>
    app.addHook('onResponse', (_request, _reply, _done) => {}).get('/a', ok).get('/b', ok))
  for (let i = 0; i < 5; i++) await Promise.all([request(`${base}/a`), request(`${base}/b`)])
  const closed = app.close()
  await until(() => !app.server.listening)
  await sleep(50)
  for (const timer of timers) await settle().then(timer)
  await closed
  t.match(warnings(app), { length: 1, 0: /^No longer waiting for "GET \/[ab]", "GET \/[ab]"/ })
})

t.test('when other code ends the process, a dead promise is no lost work', async (t) => {
  const { code, stderr } = await node(t, ['--input-type=module', '-e', `import Fastify from 'fastify'
    import asyncInit from 'fastify-async-init'
    const app = Fastify().register(asyncInit, { shutdown: true })
    app.get('/', (_, reply) => new Promise(() => reply.send()))
    await fetch(await app.listen({ host: '127.0.0.1', port: 0 }))
    process.on('SIGTERM', () => process.exit(0)).kill(process.pid)`]).exited
  t.strictSame([code, /in flight/.test(stderr)], [0, false])
})
