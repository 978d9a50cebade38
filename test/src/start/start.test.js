// A component's `start`, and the warm-up's signal.
import { AsyncInit } from 'fastify-async-init'
import t from 'tap'
import {
  build, instant, latch, loopback, manual, rejection, settle, slowRoute, statusOf, until, watch
} from '../../support/app.js'
import { request } from '../../support/net.js'

/** Fields that write 'begin name' and 'drain name'. The start returns what `body` does. */
const working = (events, name, body = () => {}) => ({
  start (value) {
    events.push(`begin ${value}`)
    return body()
  },
  drain: () => void events.push(`drain ${name}`)
})
const refuse = () => Promise.reject(new Error('no broker'))
const only = (events, pattern) => events.filter((event) => pattern.test(event))

t.test('it follows all inits and the warm-up, dependencies first, and /ready waits for it', async (t) => {
  const events = []
  const [warmed, begun] = [latch(), latch()]
  const broker = instant(events, 'broker', working(events, 'broker', () => begun.promise))
  const between = instant(events, 'between', { dependsOn: { broker } })
  const consumer = instant(events, 'consumer', { dependsOn: { between }, ...working(events, 'consumer') })
  const slow = manual(events, 'slow')
  const app = build(t, { components: [consumer, slow], warmUp: () => warmed.promise })
  const ready = app.ready()
  await settle()
  slow.finish()
  await ready
  await settle()
  t.strictSame(only(events, /begin/), [])
  warmed.resolve()
  await settle()
  t.strictSame([only(events, /begin/), await statusOf(app, '/ready')], [['begin broker'], 503])
  begun.resolve()
  await app.asyncInit.wait()
  t.strictSame([only(events, /begin/), await statusOf(app, '/ready')], [['begin broker', 'begin consumer'], 200])
})

t.test('draining waits for a running start, and no other follows', async (t) => {
  const events = []
  const begun = latch()
  const broker = instant([], 'broker', working(events, 'broker', () => begun.promise))
  const consumer = instant([], 'consumer', { dependsOn: { broker }, ...working(events, 'consumer') })
  const app = await build(t, { components: [consumer] }).ready()
  await settle()
  const closed = watch(app.close())
  await settle()
  t.strictSame([events, closed.settled], [['begin broker', 'drain consumer'], false])
  begun.resolve()
  await closed.promise
  t.strictSame(events, ['begin broker', 'drain consumer', 'drain broker'])
})

for (const [what, sabotage] of Object.entries({
  'a failed init': (options) => options.components.push(manual([], 'stuck', { timeout: 1 })),
  'a failed warm-up': (options) => Object.assign(options, { warmUp: refuse }),
  'a failed onReady hook': () => (app) => app.addHook('onReady', async () => refuse())
})) {
  t.test(`it is not called after ${what}`, async (t) => {
    const events = []
    const options = { components: [instant([], 'consumer', working(events, 'consumer'))] }
    const finish = sabotage(options)
    const app = build(t, options)
    if (typeof finish === 'function') finish(app)
    await app.ready().catch(() => {})
    await rejection(app.asyncInit.wait())
    t.strictSame(events, ['drain consumer'])
  })
}

t.test('a throw fails the app, which closes all and answers 503', async (t) => {
  const events = []
  const broker = instant(events, 'broker', working(events, 'broker', refuse))
  const consumer = instant(events, 'consumer', { dependsOn: { broker }, ...working(events, 'consumer') })
  const app = await build(t, { components: [consumer] }).get('/', async () => 'served').ready()
  const error = await rejection(app.asyncInit.wait())
  t.match(error, { code: 'FST_ASYNC_INIT_START_FAILED', message: /"broker"/, cause: { message: 'no broker' } })
  t.strictSame(events.slice(2), ['begin broker', 'drain consumer', 'drain broker', 'close consumer', 'close broker'])
  t.strictSame([await statusOf(app, '/'), await statusOf(app, '/live')], [503, 503])
})

for (const field of ['optional', 'deferred']) {
  t.test(`one that is ${field} fails alone`, async (t) => {
    const events = []
    const consumer = instant(events, 'consumer', { [field]: true, ...working(events, 'consumer', refuse) })
    const app = await build(t, { components: [consumer] }).ready()
    await app.asyncInit.wait()
    await settle()
    t.strictSame((await app.inject('/ready')).json(), { status: 'ready', failing: ['consumer'] })
    t.equal(app.asyncInit.peek(consumer), undefined)
    t.ok(app.logs.some((line) => /"consumer" failed to start: no broker/.test(line.msg)))
    await app.close()
    t.strictSame(events, ['start consumer', 'begin consumer', 'drain consumer', 'close consumer'])
  })
}

t.test('a deferred one starts when its init ends, unless the app drains by then', async (t) => {
  const events = []
  const begun = latch()
  const early = manual([], 'early', { deferred: true, ...working(events, 'early', () => begun.promise) })
  const late = manual([], 'late', { deferred: true, interruptible: false, ...working(events, 'late') })
  const app = await build(t, { components: [early, late] }).ready()
  await app.asyncInit.wait()
  early.finish()
  await settle()
  t.strictSame([events, await statusOf(app, '/ready')], [['begin early'], 200])
  begun.resolve()
  const closed = app.close()
  await settle()
  late.finish()
  await closed
  t.strictSame(events, ['begin early', 'drain early', 'drain late'])
})

t.test('one that never returns meets startupTimeout, is named, and is drained and closed', async (t) => {
  const events = []
  const consumer = instant(events, 'consumer', working(events, 'consumer', () => latch().promise))
  const app = await build(t, { components: [consumer], startupTimeout: 1000 }).ready()
  const error = await rejection(app.asyncInit.wait())
  t.match(error, { code: 'FST_ASYNC_INIT_STARTUP_TIMEOUT', message: /Still running: the start of "consumer"/ })
  t.strictSame(events.slice(1), ['begin consumer', 'drain consumer', 'close consumer'])
  t.match(app.logs.filter((line) => line.level === 40), [{ msg: /The start of "consumer" has not returned/ }])
})

t.test('one that took a created value early starts after that component', async (t) => {
  const events = []
  const broker = manual([], 'broker', { create: () => 'broker', ...working(events, 'broker', settle) })
  const init = ({ app }) => app.asyncInit.get(broker) && 'consumer'
  const app = build(t, { components: [instant([], 'consumer', { init, ...working(events, 'consumer') }), broker] })
  const ready = app.ready()
  await settle()
  broker.finish()
  await ready
  await app.asyncInit.wait()
  t.strictSame(events, ['begin broker', 'begin consumer'])
})

t.test('after a throw, a request that was let in ends before the components close', async (t) => {
  const events = []
  const app = build(t, { components: [instant(events, 'db', { start: () => route.arrived.then(refuse) })] })
  const route = slowRoute(app, events)
  const response = request(`${await app.listen(loopback())}/slow`)
  await until(() => app.asyncInit.state === 'failed')
  await settle()
  route.finish()
  await rejection(app.asyncInit.wait())
  t.strictSame([(await response).status, events], [200, ['start db', 'answered', 'close db']])
})

t.test('a check with atStart is repeated once it has returned', async (t) => {
  let running = false
  const checks = { atStart: true, interval: 2 ** 31 - 1 }
  const start = () => (running = true)
  const app = await build(t, { components: [instant([], 'consumer', { start, check: () => running, checks })] }).ready()
  await app.asyncInit.wait()
  await settle()
  t.equal(await statusOf(app, '/ready'), 200)
})

t.test('a class takes it as a field', async (t) => {
  class Consumer { init () {} }
  const app = build(t, { components: [AsyncInit({ start: (consumer) => (consumer.begun = true) })(Consumer)] })
  await app.ready()
  await app.asyncInit.wait()
  t.equal(app.asyncInit.get(Consumer).begun, true)
})

t.test('a warm-up is aborted by close(), and the components wait for it to end', async (t) => {
  const events = []
  let signal
  async function warmUp (_app, context) {
    ({ signal } = context)
    await new Promise((resolve) => signal.addEventListener('abort', resolve))
    await settle()
    events.push('warm-up ended')
  }
  const app = build(t, { warmUp })
  app.register(async (app) => app.addHook('onClose', async () => void events.push('close plugin')))
  await app.register(instant(events, 'db')).ready()
  await until(() => signal)
  await app.close()
  t.strictSame(events, ['start db', 'warm-up ended', 'close db', 'close plugin'])
  t.equal(signal.reason.code, 'FST_ASYNC_INIT_CLOSED')
})

t.test('one that ignores its signal is named, and one that has ended is not aborted', async (t) => {
  const signals = []
  const run = async (result) => {
    const app = await build(t, { warmUp: (_app, { signal }) => signals.push(signal) && result }).ready()
    await settle()
    await app.close()
    return app.logs.filter((line) => line.level === 40).map((line) => line.msg)
  }
  t.match(await run(latch().promise), [/^warmUp is still running.*signal/])
  t.strictSame(await run(), [])
  t.strictSame(signals.map((signal) => signal.aborted), [true, false])
})
