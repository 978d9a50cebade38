import { Server } from 'node:net'
import rateLimit from '@fastify/rate-limit'
import swagger from '@fastify/swagger'
import asyncInit from 'fastify-async-init'
import t from 'tap'
import { bare, build, instant, latch, loopback, manual, rejection, settle, statusOf, until } from '../../support/app.js'
import { accepts, request } from '../../support/net.js'

const statuses = (base) =>
  Promise.all(['/startup', '/ready', '/live'].map(async (path) => (await request(base + path)).status))

t.test('the probes answer GET and HEAD, uncached, unlogged and outside the OpenAPI document', async (t) => {
  const app = bare(t)
    .register(swagger, { openapi: {} })
    .register(asyncInit)
    .register(async (inner) => void inner.get('/page', async () => 'ok'))
  for (const url of ['/startup', '/ready', '/live']) {
    t.match(await app.inject(url), {
      statusCode: 200,
      body: '{"status":"ready"}',
      headers: { 'cache-control': 'no-store', 'content-type': /json/ }
    })
    const head = await app.inject({ method: 'HEAD', url })
    t.strictSame([head.statusCode, head.body], [200, ''])
  }
  await app.inject('/page')
  t.strictSame(app.logs.filter((line) => line.req).map((line) => line.req.url), ['/page'])
  t.strictSame(Object.keys(app.swagger().paths), ['/page'])
})

t.test('paths can be changed, and the probes turned off', async (t) => {
  const moved = build(t, { probes: { ready: '/healthz/ready' } }).get('/ready', async () => 'mine')
  t.strictSame([(await moved.inject('/ready')).body, await statusOf(moved, '/healthz/ready')], ['mine', 200])
  t.equal(await statusOf(build(t, { probes: false }), '/live'), 404)
})

t.test('a path that the app uses, before or after, names the option', async (t) => {
  const handler = async () => 'mine'
  for (const app of [
    bare(t).get('/live', handler).register(asyncInit),
    build(t).register(async (inner) => void inner.get('/live', handler))
  ]) {
    t.match(await rejection(app.ready()), { code: 'FST_ASYNC_INIT_PROBE_PATH_TAKEN', message: /"probes.live"/ })
  }
})

t.test('auth and rate limits added later guard the app, not the probes', async (t) => {
  const app = await build(t)
  await app.register(rateLimit, { max: 1, timeWindow: 60_000 })
  app.addHook('onRequest', async (request, reply) => request.headers.key ? undefined : reply.code(401).send())
  app.get('/', async () => 'ok')
  const withKey = { url: '/', headers: { key: '1' } }
  const answers = []
  for (const each of ['/ready', '/ready', '/live', '/startup', '/', withKey, withKey]) {
    answers.push(await statusOf(app, each))
  }
  t.strictSame(answers, [200, 200, 200, 200, 401, 200, 429])
})

t.test('a later hook that counts on its own onRequest cannot break a probe', async (t) => {
  const app = await build(t)
  app.addHook('onRequest', async (request) => {
    request.timer = { stop () {} }
  })
  for (const hook of ['onSend', 'onResponse']) app.addHook(hook, async (request) => request.timer.stop())
  t.equal(await statusOf(app, '/ready'), 200)
  await settle()
  t.strictSame(app.logs.filter((line) => line.level > 30), [])
})

t.test('of the hooks that are added later, only onResponse sees a probe', async (t) => {
  const seen = []
  const watchWith = (app, when) => ['onRequest', 'preParsing', 'preValidation', 'preHandler', 'onSend', 'onResponse']
    .forEach((hook) => app.addHook(hook, async () => void seen.push(`${when} ${hook}`)))
  const db = manual([], 'db')
  const app = bare(t)
  watchWith(app, 'earlier')
  watchWith(await app.register(asyncInit, { components: [db], hold: 'requests' }), 'later')
  for (const status of [503, 200]) {
    t.equal(await statusOf(app, '/ready'), status)
    await settle()
    t.strictSame(seen.splice(0), ['earlier onRequest', 'earlier onResponse', 'later onResponse'])
    db.finish()
    await app.asyncInit.wait()
  }
})

t.test('once close() has begun, the main port answers the probes as it does while draining', async (t) => {
  // Fastify runs no hook then, unless return503OnClosing is off.
  for (const [options, page, hooksRun] of [[{}, 503, 0], [{ return503OnClosing: false }, 200, 4]]) {
    const [closing, goOn] = [latch(), latch()]
    let calls = 0
    const app = bare(t, options).addHook('onRequest', async () => void calls++).register(asyncInit)
    app.get('/', async () => 'ok').addHook('preClose', async () => closing.resolve() ?? goOn.promise)
    const base = await app.listen(loopback())
    const closed = app.close()
    await closing.promise
    t.strictSame([await statuses(base), (await request(base)).status, calls], [[200, 503, 200], page, hooksRun])
    t.match(await request(`${base}/live`, { headers: { connection: 'keep-alive' } }),
      { text: '{"status":"draining"}', headers: { connection: 'close' } })
    goOn.resolve()
    await closed
  }
})

t.test('the probe listener answers during boot, needs the main port for /ready, and goes with the app', async (t) => {
  const db = manual([], 'db')
  const app = await build(t, { components: [db], probes: loopback() })
  const base = app.asyncInit.probeAddress
  t.match(base, /^http:\/\/127\.0\.0\.1:[1-9]\d+$/)
  t.strictSame(await statuses(base), [503, 503, 200])
  t.strictSame((await request(`${base}/ready?x`)).json(), { status: 'starting', pending: ['db'] })
  t.equal((await request(`${base}/`)).status, 404)
  t.equal((await request(`${base}/live`, { method: 'POST' })).status, 405)
  db.finish()
  await app.ready()
  t.strictSame(await statuses(base), [200, 503, 200])
  await app.listen(loopback())
  t.strictSame(await statuses(base), [200, 200, 200])
  await app.close()
  t.strictSame([await accepts(new URL(base).port), app.asyncInit.probeAddress], [false, undefined])
})

t.test('the probe listener matches the paths that the router matches', async (t) => {
  const paths = [
    '/live', '/live/', '//live', '/live//', '/LIVE', '/live;a=1', '/live/;a', '/live?a=/', '/live#a', '/%6Cive',
    '/%4Cive', '/live%2F', '/live%', '/lives', '/', 'http://127.0.0.1/live', '/up/Ready', '/up//ready/'
  ]
  const each = [
    { ignoreTrailingSlash: true },
    { ignoreDuplicateSlashes: true },
    { caseSensitive: false },
    { useSemicolonDelimiter: true }
  ]
  const all = Object.assign({}, ...each)
  for (const options of [{}, all, ...[...each, all].map((routerOptions) => ({ routerOptions }))]) {
    const app = build(t, { probes: { ...loopback(), ready: '/up/Ready' } }, options)
    const matched = async (base) => {
      const answers = await Promise.all(paths.map((path) => request(base, { path })))
      return paths.filter((_, i) => answers[i].status === 200)
    }
    const expected = await matched(await app.listen(loopback()))
    t.strictSame(await matched(app.asyncInit.probeAddress), expected, JSON.stringify(options))
  }
})

t.test('by default the probe listener asks for every address', async (t) => {
  const { listen } = Server.prototype
  const asked = t.capture(Server.prototype, 'listen', function (options) {
    return listen.call(this, { ...options, host: '127.0.0.1' })
  })
  await build(t, { probes: { port: 0 } })
  t.strictSame(asked.args(), [[{ port: 0, host: undefined }]], 'with no host, Node binds IPv6 and IPv4')
})

t.test('a taken probe port fails the boot clearly', async (t) => {
  const events = []
  const port = Number(new URL(await bare(t).listen(loopback())).port)
  const error = await rejection(build(t, { components: [instant(events, 'db')], probes: loopback(port) }).ready())
  t.match(error, { code: 'FST_ASYNC_INIT_PROBE_LISTEN_FAILED', message: /probes\.port/, cause: { code: 'EADDRINUSE' } })
  t.strictSame(events, ['start db', 'close db'])
})

t.test('a loopback bind under Kubernetes gets a warning', async (t) => {
  const warnings = async () => {
    const app = build(t)
    await app.listen(loopback())
    await settle()
    return app.logs.filter((line) => line.level === 40 && /kubelet/.test(line.msg)).length
  }
  delete process.env.KUBERNETES_SERVICE_HOST
  t.equal(await warnings(), 0)
  process.env.KUBERNETES_SERVICE_HOST = 'set'
  t.equal(await warnings(), 1)
  delete process.env.KUBERNETES_SERVICE_HOST
})

t.test('hold "requests" opens the port at once, and runs no handler until the inits end', async (t) => {
  const db = manual([], 'db')
  let handled = 0
  const handler = async () => ++handled
  const app = bare(t).get('/before', handler).register(async (inner) => void inner.get('/sibling', handler))
  app.register(async (inner) => void inner.register(asyncInit, { components: [db], hold: 'requests' }))
  app.register(async (inner) => void inner.get('/after', handler)).setNotFoundHandler(handler)
  const base = await app.listen(loopback())
  const paths = ['/before', '/sibling', '/after', '/nowhere']
  for (const path of paths) t.match(await request(base + path), { status: 503, headers: { 'retry-after': '1' } }, path)
  t.strictSame([handled, await statuses(base)], [0, [503, 503, 200]])
  db.finish()
  await app.asyncInit.wait()
  for (const path of paths) await request(base + path)
  t.strictSame([handled, await statuses(base)], [4, [200, 200, 200]])
})

t.test('a failed boot fails every probe, with no error text, and serves nothing', async (t) => {
  const db = manual([], 'db')
  const app = build(t, { components: [db], hold: 'requests', probes: loopback() }).get('/', async () => 'served')
  const base = await app.listen(loopback())
  db.fail(new Error('postgres://user:secret@db'))
  await rejection(app.asyncInit.wait())
  for (const each of [base, app.asyncInit.probeAddress]) {
    t.strictSame(await statuses(each), [503, 503, 503])
    t.strictSame((await request(`${each}/live`)).json(), { status: 'failed', failing: ['db'] })
  }
  t.equal((await request(base)).status, 503)
})

t.test('warmUp runs after the inits, may inject, and holds /ready', async (t) => {
  const [warmed, finish] = [latch(), latch()]
  const db = instant([], 'db')
  const app = build(t, {
    components: [db],
    async warmUp (app) {
      warmed.resolve((await app.inject('/')).body)
      await finish.promise
    }
  })
  const base = await app.get('/', async () => app.asyncInit.get(db)).listen(loopback())
  t.equal(await warmed.promise, 'db')
  t.strictSame(await statuses(base), [503, 503, 200])
  finish.resolve()
  await app.asyncInit.wait()
  t.strictSame(await statuses(base), [200, 200, 200])
})

t.test('a warmUp that throws fails the boot', async (t) => {
  const events = []
  const app = build(t, {
    components: [instant(events, 'db')],
    warmUp () {
      throw new Error('cold')
    }
  }).get('/', async () => 'served')
  await app.ready()
  t.match(await rejection(app.asyncInit.wait()), { code: 'FST_ASYNC_INIT_WARM_UP_FAILED', cause: { message: 'cold' } })
  t.strictSame([await statusOf(app, '/'), await statusOf(app, '/live'), events.at(-1)], [503, 503, 'close db'])
})

t.test('a check that throws, returns false or hangs fails /ready until it passes; /live stays', async (t) => {
  const hang = (_value, { signal }) => new Promise((resolve) => signal.addEventListener('abort', resolve))
  for (const [fail, reason] of [
    [
      () => {
        throw new Error('gone')
      },
      /gone/
    ],
    [() => false, /returned false/],
    [hang, /within 20 ms/]
  ]) {
    let check = () => {}
    const app = build(t, {
      components: [instant([], 'db', { check: (...args) => check(...args) })],
      checks: { interval: 5, timeout: 20 }
    })
    t.equal(await statusOf(app, '/ready'), 200)
    check = fail
    await until(async () => (await statusOf(app, '/ready')) === 503)
    t.strictSame(
      [(await app.inject('/ready')).json(), await statusOf(app, '/live')],
      [{ status: 'unhealthy', failing: ['db'] }, 200]
    )
    let more = 0
    check = (...args) => ++more > 2 || fail(...args)
    await until(async () => (await statusOf(app, '/ready')) === 200)
    const changes = app.logs.filter((line) => /healthy/.test(line.msg))
    t.match(changes, { length: 2, 0: { level: 40, msg: reason }, 1: { level: 30, msg: /healthy again/ } })
  }
})

t.test('one failure is not enough, and an optional component only shows in the body', async (t) => {
  let calls = 0
  const flaky = instant([], 'flaky', { check: () => ++calls % 2 === 0 })
  const app = build(t, {
    components: [flaky, instant([], 'cache', { optional: true, check: () => false })],
    checks: { interval: 2 }
  })
  await app.ready()
  await until(() => calls > 6)
  t.match(await app.inject('/ready'), { statusCode: 200, body: '{"status":"ready","failing":["cache"]}' })
  t.notOk(app.logs.some((line) => /"flaky" is unhealthy/.test(line.msg)))
})
