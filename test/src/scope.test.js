// A scope with no app, in this process.
import { once } from 'node:events'
import { createServer } from 'node:net'
import { createScope, defineComponent } from 'fastify-async-init'
import t from 'tap'
import { build, instant, latch, loopback, manual, rejection, settle, until, watch } from '../support/app.js'
import { accepts, request, statusAt } from '../support/net.js'
import { open, recorder } from '../support/scope.js'

t.test('the inits begin at once, and the boot takes components until wait()', async (t) => {
  const events = []
  const db = instant(events, 'db', { start: () => events.push('begin') })
  const scope = open(t, { components: [db] })
  t.strictSame(events, ['start db'])
  t.equal(await scope.wait(db), 'db')
  await settle()
  t.equal(scope.state, 'starting')
  scope.add(instant(events, 'repo', { dependsOn: { db } }))
  await scope.wait()
  t.strictSame([scope.state, events], ['ready', ['start db', 'start repo', 'begin']])
  t.throws(() => scope.add(instant(events, 'late')), { code: /ADDED_AFTER_BOOT/, message: /before wait\(\) or run/ })
  await scope.close()
  t.strictSame([scope.state, events.slice(3)], ['closed', ['close repo', 'close db']])
})

t.test('a deferred init that waits for the boot does not end it', async (t) => {
  const scope = open(t, { components: [defineComponent({ name: 'a', deferred: true, init: (c) => c.scope.wait() })] })
  await settle()
  t.equal(scope.state, 'starting')
})

t.test('it has the members of app.asyncInit, and contexts have it in both hosts', async (t) => {
  const seen = []
  const note = ({ scope }) => seen.push(scope)
  const components = [defineComponent({ name: 'a', create: note, init: note })]
  const scope = open(t, { components, warmUp: (given) => seen.push(given) })
  await scope.wait()
  const app = await build(t, { components }).ready()
  t.strictSame(Reflect.ownKeys(scope), Reflect.ownKeys(app.asyncInit))
  t.strictSame(seen.map((each) => [scope, app.asyncInit].indexOf(each)), [0, 0, 0, 1, 1])
})

t.test('context.app throws, names the component, and stays out of a spread', async (t) => {
  const contexts = []
  const note = (context) => contexts.push(context)
  await open(t, { components: [defineComponent({ name: 'db', create: note, init: note })] }).wait()
  t.equal(contexts.length, 2)
  for (const context of contexts) {
    t.throws(() => context.app, { code: 'FST_ASYNC_INIT_NO_APP', message: /^Component "db" read "app"/ })
    t.notOk('app' in { ...context })
  }
})

t.test('an init that returns the scope does not dispose it', async (t) => {
  const scope = open(t, { components: [defineComponent({ name: 'a', init: ({ scope }) => scope })] })
  t.equal(await scope.run(() => 'done'), 'done')
})

t.test('run(job) calls it when ready, closes, and settles as it did', async (t) => {
  const events = []
  const make = (fields) => open(t, {
    components: [instant(events, 'db', { drain: () => events.push('drain'), ...fields })],
    afterClose: () => events.push('after')
  })
  const scope = make()
  t.strictSame(await scope.run(async (given) => [given === scope, given.state, events.push('job')]), [true, 'ready', 2])
  t.strictSame(events.splice(0), ['start db', 'job', 'drain', 'close db', 'after'])

  const thrown = new Error('planned')
  const close = () => Promise.reject(new Error('stuck'))
  t.equal(await rejection(make().run(() => { throw thrown })), thrown)
  t.strictSame(events.splice(0), ['start db', 'drain', 'close db', 'after'])
  t.equal(await rejection(make({ close }).run(() => Promise.reject(thrown))), thrown, 'the job\'s error comes first')
  const unclosable = make({ close })
  t.match(await rejection(unclosable.run(() => 1)), { code: /CLOSE_FAILED/ })
  await t.resolves(unclosable[Symbol.asyncDispose](), 'the error is not thrown twice')
})

for (const job of [undefined, () => t.fail('the job was called')]) {
  t.test(`after a failed boot, run(${job ? 'job' : ''}) closes and rejects`, async (t) => {
    const events = []
    const broken = manual(events, 'broken')
    const scope = open(t, { components: [instant(events, 'db'), broken], probes: loopback() })
    const ran = rejection(scope.run(job))
    const { port } = new URL(await until(() => scope.probeAddress))
    broken.fail(new Error('planned'))
    t.match(await ran, { code: /INIT_FAILED/ })
    t.strictSame([scope.state, events.at(-1), await accepts(Number(port))], ['closed', 'close db', false])
  })
}

t.test('close() waits for the job and its work, and idle() only for the work', async (t) => {
  const events = []
  const [work, end, called] = [latch(), latch(), latch()]
  const scope = open(t, { components: [instant(events, 'db')] })
  const ran = scope.run(async ({ waitUntil, idle }) => {
    waitUntil(work.promise.then(() => waitUntil(settle().then(() => events.push('more work')))))
    called.resolve()
    await idle()
    events.push('idle')
    await end.promise
  })
  await called.promise
  const closed = watch(scope.close())
  await settle()
  work.resolve()
  await until(() => events.includes('idle'))
  t.strictSame([scope.signal.aborted, closed.settled, events], [true, false, ['start db', 'more work', 'idle']])
  end.resolve()
  await Promise.all([ran, closed.promise])
  t.equal(events.at(-1), 'close db')
})

t.test('a job that awaits close() is warned of', async (t) => {
  const logger = recorder()
  const [called, end] = [latch(), latch()]
  const scope = createScope({ logger })
  const ran = scope.run(() => called.resolve() ?? end.promise)
  await called.promise
  const timers = t.capture(globalThis, 'setTimeout', () => {})
  scope.close()
  const [[warn, ms]] = timers.args()
  timers.restore()
  warn()
  t.match([ms, logger.lines.at(-1)], [20_000, /^warn: Closing is still waiting for the job/])
  end.resolve()
  await ran
})

t.test('run() resolves when the scope has closed, also during the boot', async (t) => {
  for (const make of [instant, manual]) {
    const scope = open(t, { components: [make([], 'db')] })
    const ran = watch(scope.run())
    await settle()
    t.notOk(ran.settled)
    await scope[Symbol.asyncDispose]()
    t.equal(await ran.promise, undefined)
  }
})

t.test('run refuses what is no job, a second call, and a job on a closed scope', async (t) => {
  const events = []
  const refused = open(t, { components: [instant(events, 'db')] }).run('job')
  t.match(await rejection(refused), { message: /run\(\) must be a function/ })
  t.equal(events.at(-1), 'close db')
  const scope = open(t)
  scope.run()
  t.match(await rejection(scope.run()), { code: /ALREADY_RUN/ })
  const closed = open(t)
  await closed.wait()
  await closed.close()
  t.match(await rejection(closed.run(() => t.fail())), { code: /CLOSED$/, message: /before run\(\) could call/ })
})

t.test('a scope that is never sealed, as for tests, still tells of a close that throws', async (t) => {
  const db = instant([], 'db', { close: () => Promise.reject(new Error('stuck')) })
  const scope = open(t, { components: [db] })
  const app = await build(t, { components: [db], overrides: { db: await scope.wait(db) } }).ready()
  await app.close()
  t.match(await rejection(scope.close()), { code: /CLOSE_FAILED/, cause: { message: 'stuck' } })
})

t.test('start: false calls no start, in either host', async (t) => {
  const events = []
  const options = { components: [instant(events, 'a', { start: () => events.push('begin') })], start: false }
  await open(t, options).run(() => {})
  await (await build(t, options).ready()).asyncInit.wait()
  t.strictSame(events, ['start a', 'close a', 'start a'])
})

t.test('an app\'s scope can run a job, and closes the app', async (t) => {
  const events = []
  const app = await build(t, { components: [instant(events, 'db')] })
    .addHook('onClose', async () => events.push('hook'))
  t.equal(await app.asyncInit.run(async () => (await app.inject('/ready')).statusCode), 200)
  t.strictSame(events, ['start db', 'close db', 'hook'])
})

t.test('the probes follow the scope on their port, and a handler answers other paths', async (t) => {
  const db = manual([], 'db')
  const logger = recorder()
  const handler = async ({ url }, response) =>
    url === '/metrics' ? response.end('up 1') : Promise.reject(new Error('no'))
  const scope = open(t, { components: [db], logger, probes: { ...loopback(), live: '/alive', handler } })
  const url = await until(() => scope.probeAddress)
  const statuses = () => Promise.all(['/startup', '/ready', '/alive'].map((path) => statusAt(url + path)))
  t.strictSame(await statuses(), [503, 503, 200])
  db.finish()
  await scope.wait()
  t.strictSame(await statuses(), [200, 200, 200])
  scope.unready('reindex')
  t.strictSame((await request(`${url}/ready`)).json(), { status: 'unhealthy', failing: ['reindex'] })
  t.match(await request(`${url}/metrics`), { status: 200, text: 'up 1' })
  t.strictSame([await statusAt(`${url}/other`), logger.lines.at(-1)],
    [500, 'error: The option "probes.handler" failed: no'])

  const app = await build(t, { probes: { ...loopback(), handler } }).ready()
  t.equal(await statusAt(`${app.asyncInit.probeAddress}/metrics`), 200)
})

t.test('the probe port is open when the boot ends, fails it if taken, and closes with it at any moment', async (t) => {
  t.match(await open(t, { probes: loopback() }).run(({ probeAddress }) => probeAddress), /^http:\/\/127/)
  const taken = createServer().listen(0, '127.0.0.1')
  await once(taken, 'listening')
  const { port } = taken.address()
  t.match(await rejection(open(t, { probes: loopback(port) }).wait()), { code: /PROBE_LISTEN_FAILED/ })
  await once(taken.close(), 'close')
  await open(t, { probes: loopback(port) }).close()
  t.equal(await accepts(port), false)
})

t.test('a logger gets the boot\'s lines and the components\', with or without child()', async (t) => {
  const components = [defineComponent({ name: 'db', init: ({ log }) => log.debug('a') ?? log.fatal('b') })]
  const [full, plain] = [recorder(), recorder()]
  await open(t, { components, logger: full }).wait()
  t.match(full.lines, ['debug (db): a', 'fatal (db): b', /^info: Component "db" is ready/, /^info: Initialized in/])
  const { info, warn, error } = plain
  await open(t, { components, logger: { info, warn, error } }).wait()
  t.match(plain.lines, ['error: b', /is ready/, /Initialized in/])
})

t.test('a refused option is named, with the remedy, and no init runs', async (t) => {
  const events = []
  const components = [instant(events, 'db')]
  for (const [options, code, message] of [
    [{ hold: 'listen' }, 'UNKNOWN_OPTION', /"hold". Give it to the plugin/],
    [{ pressure: {} }, 'UNKNOWN_OPTION', /"pressure". Give it to the plugin/],
    [{ scope: {} }, 'UNKNOWN_OPTION', /createScope\(\) has no field "scope"; expected/],
    [{ probes: true }, 'INVALID_OPTION', /"probes.port" must be set in a scope/],
    [{ probes: { ready: '/r' } }, 'INVALID_OPTION', /"probes.port" must be set in a scope/],
    [{ probes: { port: 0, handler: '/metrics' } }, 'INVALID_OPTION', /"probes.handler" must be a function/],
    [{ logger: true }, 'INVALID_OPTION', /"logger" must be a logger with the methods/],
    [{ start: 'no' }, 'INVALID_OPTION', /"start" must be true or false/],
    [{ afterClose: Promise.resolve() }, 'INVALID_OPTION', /"afterClose" must be a function, but is a Promise/],
    [{ components: [...components, undefined] }, 'NOT_A_COMPONENT', /"components\[1\]"/]
  ]) t.throws(() => createScope({ components, ...options }), { code: `FST_ASYNC_INIT_${code}`, message })
  t.throws(() => createScope(components), { message: /createScope\(\) must be an object, but is an array/ })
  t.strictSame(events, [])
  t.match(await rejection(build(t, { probes: { handler () {} } }).ready()), { message: /along with "probes.handler"/ })
})

t.test('a scope that refuses its components leaves no signal handler', async (t) => {
  const before = process.listenerCount('SIGUSR2')
  const components = [instant([], 'db'), instant([], 'db')]
  t.throws(() => createScope({ components, shutdown: { signals: ['SIGUSR2'] } }), { code: /DUPLICATE_NAME/ })
  await settle()
  t.equal(process.listenerCount('SIGUSR2'), before)
})
