// The ways to a port or a handler that do not pass through Fastify's onReady hooks.
import { once } from 'node:events'
import { createServer } from 'node:http'
import asyncInit from 'fastify-async-init'
import t from 'tap'
import { bare, build, instant, latch, loopback, manual, rejection, settle, statusOf, watch } from './support/app.js'
import { request } from './support/net.js'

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
    t.same([reached.settled, good.app.server.listening], [false, false])
    good.db.finish()
    await reached.promise
    t.equal(await statusOf(good.app, '/ready'), 200)

    const bad = await startedByChild(t)
    const failed = rejection(reach(bad))
    bad.db.fail(new Error('refused'))
    t.same([(await failed).code, bad.app.server.listening], ['FST_ASYNC_INIT_INIT_FAILED', false])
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
    t.same(events, ['start db'])
    db[end](new Error('refused'))
    t.same(await statuses, Array(4).fill(status))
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
    t.same([await statuses(), calls], [[503, 503, 503], 0])
    loaded.resolve()
    await ready
    await app.asyncInit.wait()
    t.same([await statuses(), calls], [[200, 200, 200], 3])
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
    t.same([await statusOf(app, '/'), await statusOf(app, '/')], [503, 503])
  }
})

t.test('once the app serves, a route has no hook of ours', async (t) => {
  const app = bare(t).get('/before', async () => 'ok')
  app.register(asyncInit, { components: [instant([], 'db')], probes: false }).get('/after', async () => 'ok')
  await app.ready()
  t.notMatch(app.printRoutes({ includeHooks: true }), /onRequest/)
})

t.test('once the app serves, making a request runs no code of ours', async (t) => {
  const app = build(t).decorateRequest('user', null)
  app.get('/', async (request) => 'raw' in Object.getPrototypeOf(request))
  await app.ready()
  t.equal((await app.inject('/')).json(), false)
})
