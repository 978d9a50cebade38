// The user's own server, clusters, old versions of Fastify, HTTP/2 and WebSockets.
import { once } from 'node:events'
import http from 'node:http'
import http2 from 'node:http2'
import { createRequire } from 'node:module'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { until } from '../../support/app.js'
import { request, statusAt } from '../../support/net.js'
import { ROOT } from '../../support/process.js'
import { assertDrains, port, project } from './support.js'

const WebSocket = createRequire(join(ROOT, 'node_modules/@fastify/websocket/'))('ws')
const PRELUDE = `import http from 'node:http'
  import http2 from 'node:http2'
  import { address, build } from './build.mjs'
`
t.jobs = 2

t.test('your own server: the recipe drains', async (t) => {
  const app = await project(t)
  t.match(await assertDrains(t, app, app.node('own-server.mjs')), { code: 0, stderr: /^$/ })
})

for (const [road, code] of Object.entries({
  'a handler that calls app.routing': 'http.createServer((req, res) => app.routing(req, res))',
  'a handler that calls an early copy of it': 'http.createServer((req, res) => routing(req, res))',
  'a handler that emits on app.server': 'http.createServer((req, res) => app.server.emit("request", req, res))'
})) {
  t.test(`your own server, with ${road}, drains and passes the probe port`, async (t) => {
    const app = await project(t)
    app.write('main.mjs', `${PRELUDE}
      const app = build()
      const { routing } = app
      const server = ${code}
      await app.addHook('preClose', async () => void server.close()).ready()
      server.listen(address)`)
    const probes = { host: '127.0.0.1', port: await port() }
    const service = app.node('main.mjs', { plugin: { shutdown: true, probes } })
    t.match(await assertDrains(t, app, service, async () => {
      t.equal(await statusAt(`http://127.0.0.1:${probes.port}/ready`), 200)
      service.child.kill('SIGTERM')
    }), { code: 0, stderr: /^$/ })
  })
}

t.test('your own server: a request that never ends is cut and named, even with no logger', async (t) => {
  const app = await project(t)
  app.write('main.mjs', `${PRELUDE} http.createServer((await build().ready()).routing).listen(address)`)
  const service = app.node('main.mjs', { plugin: { shutdown: { drainDelay: 0, timeout: 4500 } } })
  await app.ready(service)
  const { answer } = await app.slow(service)
  service.child.kill('SIGTERM')
  t.equal(await answer, 'ECONNRESET')
  t.match(await service.exited, {
    code: 1,
    stdout: /db closed/,
    stderr: /^Cutting.*\(1\).*in flight: "GET \/slow"\nAbandoning.*"GET \/slow".*\n$/
  })
})

for (const [owner, code] of Object.entries({
  Fastify: 'await app.listen(address); const { server } = app',
  'the user': `const server = http.createServer(app.routing)
    await app.addHook('preClose', async () => void server.close()).ready()
    await once(server.listen(address), 'listening')`
})) {
  t.test(`a cluster's worker on a server of ${owner} answers on the last connection that it took`, async (t) => {
    const app = await project(t)
    app.write('primary.mjs', `import cluster from 'node:cluster'
      cluster.setupPrimary({ exec: 'main.mjs' })
      cluster.fork().on('exit', (code) => process.exitCode = code)`)
    app.write('main.mjs', `${PRELUDE} import { once } from 'node:events'
      import { connect } from 'node:net'
      const app = build()
      ${code}
      const socket = connect(address)
      await once(server, 'connection')
      app.asyncInit.shutdown()
      setTimeout(setImmediate, 0, () => socket.write('GET / HTTP/1.1\\r\\nHost: test\\r\\n\\r\\n'))
      socket.pipe(process.stdout)`)
    const service = app.node('primary.mjs', { plugin: { shutdown: { drainDelay: 0 } } })
    t.match(await service.exited, { code: 0, stdout: /HTTP\/1\.1 200 [^]*{"open":true}/, stderr: /^$/ })
  })
}

t.test('a cluster\'s last worker refuses new connections while its requests end', async (t) => {
  const app = await project(t)
  app.write('primary.mjs', `import cluster from 'node:cluster'
    cluster.setupPrimary({ exec: 'server.mjs' })
    const worker = cluster.fork().on('exit', (code) => process.exitCode = code)
    process.once('SIGTERM', () => worker.process.kill())`)
  const service = app.node('primary.mjs', { plugin: { shutdown: true } })
  t.match(await assertDrains(t, app, service), { code: 0, stderr: /^$/ })
})

for (const fastify of ['fastify-5.0', 'fastify-5.9', 'fastify-5.10', 'fastify-5.11']) {
  t.test(`${fastify} drains`, async (t) => {
    const app = await project(t, { fastify })
    const service = app.node('server.mjs', { plugin: { shutdown: true } })
    t.match(await assertDrains(t, app, service), { code: 0, stderr: /^$/ })
  })
}

for (const fastify of ['fastify-5.9', undefined]) {
  for (const [how, options, hook] of [
    ['forceCloseConnections', { forceCloseConnections: true }, ''],
    ['a hook of the user', {}, 'app.server.closeAllConnections()']
  ]) {
    t.test(`${fastify ?? 'fastify'}: a request that ${how} cuts is named`, async (t) => {
      const app = await project(t, { fastify })
      app.write('main.mjs', `${PRELUDE}
        const app = await build()
        await app.addHook('preClose', async () => { ${hook} }).listen(address)`)
      const service = app.node('main.mjs', { fastify: options, plugin: { shutdown: { drainDelay: 0 } } })
      await app.ready(service)
      const { answer } = await app.slow(service)
      service.child.kill('SIGTERM')
      t.equal(await answer, 'ECONNRESET')
      // Only the option means that handlers are not waited for.
      if (hook) app.release()
      t.match(await service.exited, {
        stdout: hook ? /slow answered\ndb closed/ : /db draining\ndb closed/,
        stderr: /^Cutting every connection.*"GET \/slow"\n$/
      })
    })
  }
}

t.test('fastify-5.9: a plain close() waits for a request too', async (t) => {
  const app = await project(t, { fastify: 'fastify-5.9' })
  app.write('main.mjs', `${PRELUDE}
    const app = build()
    process.once('SIGTERM', () => app.close())
    await app.listen(address)`)
  const service = app.node('main.mjs')
  await app.ready(service)
  const { answer } = await app.slow(service)
  service.child.kill('SIGTERM')
  await app.refusing()
  app.release()
  t.strictSame([await answer, (await service.exited).code], ['{"open":true}', 0])
})

for (const [server, code] of Object.entries({
  Fastify: 'await build().listen(address); console.log("listening")',
  'the user': 'http2.createServer((await build().ready()).routing).listen(address, () => console.log("listening"))'
})) {
  t.test(`HTTP/2 on a server of ${server}: GOAWAY comes as the drain begins, and streams finish`, async (t) => {
    const app = await project(t)
    app.write('main.mjs', PRELUDE + code)
    const service = app.node('main.mjs', { fastify: { http2: true }, plugin: { shutdown: true } })
    await service.says(/listening/)
    const session = http2.connect(app.url)
    const answer = text(session.request({ ':path': '/slow' }))
    await service.says(/slow request/)
    const endDelay = app.prolongDrain()
    service.child.kill('SIGTERM')
    t.equal((await once(session, 'goaway'))[0], http2.constants.NGHTTP2_NO_ERROR)
    const late = http2.connect(app.url)
    const dismissed = once(late, 'goaway')
    t.equal(await text(late.request({ ':path': '/' })), '{"open":true}', 'a new session is still served')
    endDelay()
    await dismissed
    app.release()
    t.equal(await answer, '{"open":true}')
    t.match(await service.exited, { code: 0, stdout: /slow answered[^]*db closed/, stderr: /^$/ })
  })
}

t.test('HTTP/2: a busy client of the recipe moves to another instance and loses nothing', async (t) => {
  const app = await project(t)
  app.write('main.mjs', `${PRELUDE} await build().listen(address); console.log('listening')`)
  const options = { fastify: { http2: true }, plugin: { shutdown: true } }
  const nextPort = await port()
  const [old, next] = [app.node('main.mjs', options), app.node('main.mjs', options, { PORT: nextPort })]
  await Promise.all([old.says(/listening/), next.says(/listening/)])
  let target = app.port
  const balancer = createServer((socket) => {
    const upstream = connect(target, '127.0.0.1')
    socket.on('error', () => upstream.destroy()).pipe(upstream).on('error', () => socket.destroy()).pipe(socket)
    t.teardown(() => socket.destroy())
  }).listen(0, '127.0.0.1')
  t.teardown(() => void balancer.close())
  await once(balancer, 'listening')

  const { client } = await import(pathToFileURL(join(app.dir, 'h2-client.mjs')))
  const get = client(`http://127.0.0.1:${balancer.address().port}`)
  const answers = new Set()
  let running = true
  t.teardown(() => running = false)
  const load = Promise.all(Array.from({ length: 16 }, async () => {
    while (running) answers.add(await get('/pid').then(({ body }) => Number(body), (error) => error.message))
  }))
  await until(() => answers.size > 0)
  target = nextPort
  const endDelay = app.prolongDrain()
  old.child.kill('SIGTERM')
  await until(() => answers.size > 1)
  endDelay()
  t.equal((await old.exited).code, 0)
  running = false
  await load
  t.strictSame([...answers], [old.child.pid, next.child.pid])
})

t.test('WebSockets: an upgrade that is refused during boot does not delay the shutdown', async (t) => {
  const app = await project(t)
  app.write('main.mjs', `${PRELUDE} import websocket from '@fastify/websocket'
    await build().register(websocket).listen(address); console.log('listening')`)
  const service = app.node('main.mjs', { gate: 'never', plugin: { hold: 'requests', shutdown: true } })
  await service.says(/listening/)
  const [, refusal] = await once(new WebSocket(`ws://127.0.0.1:${app.port}`), 'unexpected-response')
  t.equal(refusal.statusCode, 503)
  service.child.kill('SIGTERM')
  t.match(await service.exited, { code: 0, stderr: /^$/ })
})

t.test('WebSockets and event streams: the recipe ends streams at once, and sockets after the delay', async (t) => {
  const app = await project(t)
  const service = app.node(['--import', './options.mjs', 'live-server.mjs'])
  await app.ready(service)
  async function open () {
    const socket = new WebSocket(`ws://127.0.0.1:${app.port}/echo`)
    const closed = once(socket, 'close').then(([code]) => code)
    await once(socket, 'open')
    async function echo () {
      socket.send('hello')
      return Promise.race([closed, once(socket, 'message').then(([message]) => String(message))])
    }
    t.equal(await echo(), 'hello')
    return { closed, echo }
  }
  const early = await open()
  const [events] = await once(http.get(`${app.url}/events`), 'response')
  const endDelay = app.prolongDrain()
  service.child.kill('SIGTERM')
  t.strictSame([await text(events), await early.echo()], ['retry: 500\n\n', 'hello'])
  t.equal((await request(`${app.url}/events`)).text, 'retry: 500\n\n', 'the port is still open')
  const late = await open()
  endDelay()
  t.strictSame([await early.closed, await late.closed], [1001, 1001])
  t.match(await service.exited, { code: 0, stderr: /^$/ })
})

t.test('WebSockets: a message that is being handled at SIGTERM gets its answer', async (t) => {
  const app = await project(t)
  app.write('main.mjs', `${PRELUDE} import websocket from '@fastify/websocket'
    import { slow } from './routes.mjs'
    const app = await build().register(websocket)
    app.get('/ws', { websocket: true }, (socket) => {
      socket.on('message', async () => socket.send(JSON.stringify(await slow(app))))
    })
    await app.listen(address)`)
  const service = app.node('main.mjs', { plugin: { shutdown: true } })
  await app.ready(service)
  const socket = new WebSocket(`ws://127.0.0.1:${app.port}/ws`)
  const closed = once(socket, 'close')
  await once(socket, 'open')
  socket.send('work')
  await service.says(/slow request/)
  const endDelay = app.prolongDrain()
  service.child.kill('SIGTERM')
  await service.says(/db draining/)
  app.release()
  t.equal(String((await Promise.race([once(socket, 'message'), closed]))[0]), '{"open":true}')
  endDelay()
  t.strictSame([(await closed)[0], (await service.exited).code], [1001, 0])
})

for (const [where, option, code] of [
  ['inside a plugin', '{}', 1001],
  ['with a preClose of its own', `{
    async preClose () { this.websocketServer.clients.forEach((client) => client.close(4000)) }
  }`, 4000]
]) {
  t.test(`WebSockets: registered ${where}, clients get ${code}`, async (t) => {
    const app = await project(t)
    app.write('main.mjs', `${PRELUDE} import websocket from '@fastify/websocket'
      await build().register(async (inner) => {
        await inner.register(websocket, ${option})
        inner.get('/ws', { websocket: true }, () => {})
      }).listen(address)`)
    const service = app.node('main.mjs', { plugin: { shutdown: { drainDelay: 100 } } })
    await app.ready(service)
    const socket = new WebSocket(`ws://127.0.0.1:${app.port}/ws`)
    await once(socket, 'open')
    service.child.kill('SIGTERM')
    t.equal((await once(socket, 'close'))[0], code)
    t.equal((await service.exited).code, 0)
  })
}
