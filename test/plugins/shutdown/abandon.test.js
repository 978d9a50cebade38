// What a shutdown does with work that outlasts its response, in real processes and with real signals.
import t from 'tap'
import { until } from '../../support/app.js'
import { accepts, request } from '../../support/net.js'
import { node } from '../../support/process.js'

t.jobs = 2

/** Runs `code` with `app` in scope. A `work()` ends when the test calls `nudge()`. */
function launch (t, code, options = '') {
  const service = node(t, ['--input-type=module', '-e', `import { once } from 'node:events'
    import Fastify from 'fastify'
    import asyncInit, { defineComponent } from 'fastify-async-init'
    async function work () {
      console.log('working')
      await once(process.stdin, 'data')
      console.log('worked')
    }
    const db = defineComponent({ name: 'db', init () {}, close: () => console.log('db closed') })
    const migration = (fields) => defineComponent({
      name: 'migration',
      dependsOn: { db },
      interruptible: false,
      init ({ signal }) {
        signal.addEventListener('abort', () => console.log('interrupted'))
        return work()
      },
      ...fields
    })
    const app = Fastify()
    await app.register(asyncInit, { components: [db], shutdown: { drainDelay: 0 }, ${options} })
    app.asyncInit.signal.addEventListener('abort', () => console.log('draining'))
    ${code}
    await app.listen({ host: '127.0.0.1', port: 0 }).then(
      () => console.log('port', app.server.address().port),
      (error) => console.log(error.code)
    )`])
  return Object.assign(service, {
    nudge: () => service.child.stdin.write('go'),
    port: async () => Number((await service.says(/port (\d+)/))[1]),
    /** Sends SIGTERM under the work. */
    async stop () {
      await service.says(/working/)
      service.child.kill('SIGTERM')
      await service.says(/draining/)
    },
    async ended () {
      const { code, stdout, stderr } = await service.exited
      return { code, lines: stdout.trim().split('\n').filter((line) => !line.startsWith('port')), stderr }
    }
  })
}

const BRIEF = 'shutdown: { drainDelay: 0, timeout: 4500 }'
const ACCEPTS = `app.get('/:id', async (_, reply) => { reply.code(202).send(); await work() })`
const DEFERS = `app.get('/:id', function enqueue () { app.asyncInit.waitUntil(work()); return 'ok' })`

async function underRequest (t, code, options) {
  const service = launch(t, code, options)
  const port = await service.port()
  request(`http://127.0.0.1:${port}/secret`).catch(() => {})
  await service.stop()
  return Object.assign(service, { refusing: () => until(async () => !await accepts(port)) })
}

for (const [name, route, description] of [
  ['a handler that has answered 202', ACCEPTS, /a handler or hook of "GET \/:id"/],
  ['waitUntil work', DEFERS, /waitUntil work from .*enqueue/]
]) {
  t.test(`${name} finishes after SIGTERM, and the exit is clean`, async (t) => {
    const service = await underRequest(t, route)
    await service.refusing()
    service.nudge()
    t.strictSame(await service.ended(), { code: 0, lines: ['working', 'draining', 'worked', 'db closed'], stderr: '' })
  })

  t.test(`${name} that goes on into the reserve is named, the components close, and the code is 1`, async (t) => {
    const { code, lines, stderr } = await (await underRequest(t, route, BRIEF)).ended()
    t.strictSame([code, lines], [1, ['working', 'draining', 'db closed']])
    t.match(stderr, /^Abandoning .*app\.asyncInit\.signal.*raise shutdown\.timeout\n$/)
    t.match(stderr, description)
  })

  for (const [how, setUp, end] of [
    ['a second signal', '', (service) => service.child.kill('SIGINT')],
    ['other code', `process.on('SIGHUP', () => process.exit(0))`, (service) => service.child.kill('SIGHUP')]
  ]) {
    t.test(`${name} is named when ${how} ends the process, with 1`, async (t) => {
      const service = await underRequest(t, `${route}; ${setUp}`)
      end(service)
      const { code, lines, stderr } = await service.ended()
      t.strictSame([code, lines], [1, ['working', 'draining']])
      t.match(stderr, route === ACCEPTS ? /in flight: "GET \/:id"/ : description)
    })
  }
}

const SENDS_LATER = 'work().then(() => reply.send())'
for (const [name, route, expected] of [
  ['a handler that will reply from a callback', `(_, reply) => { ${SENDS_LATER} }`, 1],
  ['an async one that returns the reply meanwhile', `async (_, reply) => { ${SENDS_LATER}; return reply }`, 1],
  ['a hook that will call done', `{ preHandler (_, __, done) { work().then(() => done()) } }, () => 'ok'`, 1],
  ['a long poll that drops its reply', `(_, reply) => {
    console.log('working')
    const waiting = globalThis.waiting = new Set([reply])
    reply.raw.on('close', Set.prototype.clear.bind(waiting))
  }`, 0]
]) {
  t.test(`${name} gives the code ${expected} once its connection is cut`, async (t) => {
    const { code, lines, stderr } = await (await underRequest(t, `app.get('/:id', ${route})`, BRIEF)).ended()
    t.strictSame([code, lines], [expected, ['working', 'draining', 'db closed']])
    t.equal(/^Abandoning .*a handler or hook of "GET \/:id"/m.test(stderr), expected === 1)
  })
}

t.test('a callback whose client has left is named when other code ends the process, with 1', async (t) => {
  const service = await underRequest(t, `app.get('/:id', (request, reply) => {
    reply.raw.on('close', () => { ${SENDS_LATER} })
    request.socket.destroy()
  })
  process.on('SIGHUP', () => process.exit(0))`)
  service.child.kill('SIGHUP')
  t.match(await service.ended(), { code: 1, stderr: /in flight: "GET \/:id"/ })
})

for (const [name, handler, last] of [
  ['ends when its connection is cut', `await once(reply.raw, 'close'); console.log('left')`, ['left', 'db closed']],
  ['only returns its open reply', 'return reply', ['db closed']]
]) {
  t.test(`a handler that ${name} leaves the code at 0`, async (t) => {
    const route = `app.get('/:id', async (_, reply) => { console.log('working'); ${handler} })`
    const { code, lines, stderr } = await (await underRequest(t, route, BRIEF)).ended()
    t.strictSame([code, lines], [0, ['working', 'draining', ...last]])
    t.match(stderr, /^Cutting the connections.*\n$/)
  })
}

t.test('a handler that awaits shutdown() is abandoned, and the app closes', async (t) => {
  const service = launch(t, `app.get('/', async (_, reply) => { reply.send(); await app.asyncInit.shutdown() })`, BRIEF)
  await request(`http://127.0.0.1:${await service.port()}`)
  t.match(await service.ended(), { code: 1, lines: ['draining', 'db closed'], stderr: /^Abandoning .*"GET \/"/ })
})

const CLOSED = 'FST_ASYNC_INIT_CLOSED'
for (const [when, code, options, rejection] of [
  ['under hold "listen"', 'app.register(migration())', '', [CLOSED]],
  ['under hold "requests"', 'app.register(migration())', `hold: 'requests',`, []],
  ['while a plugin loads', `await app.register(migration())
    app.register(() => once(app.asyncInit.signal, 'abort'))`, '', [CLOSED]],
  ['while loading waits for it', 'app.register(migration({ inline: true }))', '', [CLOSED]]
]) {
  async function start (t, more = '', setUp = '') {
    const service = launch(t, `${code}; ${setUp}`, options + more)
    if (options) await service.port()
    await service.stop()
    return service
  }

  t.test(`an uninterruptible init ${when} finishes after SIGTERM, with its database open`, async (t) => {
    const service = await start(t)
    // Longer than an init that can be interrupted is given.
    await new Promise((resolve) => setTimeout(resolve, 1200))
    service.nudge()
    t.strictSame(await service.ended(),
      { code: 0, lines: ['working', 'draining', 'worked', 'db closed', ...rejection], stderr: '' })
  })

  for (const [how, more, setUp, signal, reason] of [
    ['shutdown.timeout', 'shutdown: { timeout: 1500 }', '', undefined, /^Shutdown did not finish.*half done/],
    ['a second signal', '', '', 'SIGINT', /^Received a second signal.*half done/],
    ['other code', '', `process.on('SIGHUP', () => process.exit(0))`, 'SIGHUP', /^Other code ended/]
  ]) {
    t.test(`an uninterruptible init ${when} is named when ${how} ends the process, with 1`, async (t) => {
      const service = await start(t, more, setUp)
      if (signal) service.child.kill(signal)
      const { code, lines, stderr } = await service.ended()
      t.strictSame([code, lines], [1, ['working', 'draining', ...how === 'other code' ? [] : ['interrupted']]])
      t.match(stderr, reason)
      t.match(stderr, /the uninterruptible init of "migration"/)
    })
  }
}

for (const [limit, fields, options] of [
  ['its own timeout', '{ timeout: 3000 }', ''],
  ['startupTimeout', '', 'startupTimeout: 3000']
]) {
  t.test(`when ${limit} cuts an uninterruptible init during a shutdown, the code is 1`, async (t) => {
    const service = launch(t, `app.register(migration(${fields})); process.kill(process.pid)`, options)
    t.match(await service.ended(), { code: 1, stderr: /"migration"/ })
  })
}

t.test('outside a shutdown too, process.exit(0) under an uninterruptible init gives 1', async (t) => {
  const service = launch(t, `app.register(migration()); process.on('SIGHUP', () => process.exit(0))`)
  await service.says(/working/)
  service.child.kill('SIGHUP')
  t.match(await service.ended(), { code: 1, stderr: /uninterruptible init of "migration"/ })
})
