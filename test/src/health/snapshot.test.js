// A component's own checks, health() and its channel, and the probes' body.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { AsyncInit } from 'fastify-async-init'
import t from 'tap'
import { build, instant, latch, manual, settle, statusOf, until } from '../../support/app.js'
import { request } from '../../support/net.js'

const NEVER = 2 ** 31 - 1
const probe = async (app) => {
  const response = await app.inject('/ready')
  return [response.statusCode, response.json()]
}
const down = () => Promise.reject(new Error('password=secret'))

for (const where of ['component', 'plugin']) {
  const place = (checks) => where === 'plugin' ? [{}, { checks }] : [{ checks }, {}]

  t.test(`with atStart on the ${where}, /ready passes only after a success`, async (t) => {
    const [fields, options] = place({ atStart: true, interval: 5, timeout: NEVER, failures: 1000 })
    const calls = []
    const db = instant([], 'db', { check: () => calls[calls.push(latch()) - 1].promise, ...fields })
    const app = await build(t, { components: [db], ...options }).ready()
    t.strictSame([calls.length, await probe(app)], [1, [503, { status: 'unhealthy', failing: ['db'] }]])
    calls[0].reject(new Error('refused'))
    await until(() => calls[1])
    t.strictSame([await statusOf(app, '/ready'), await statusOf(app, '/startup')], [503, 200])
    calls[1].resolve()
    await until(() => calls[2])
    calls[2].reject(new Error('once'))
    await until(() => calls[3])
    t.strictSame(await probe(app), [200, { status: 'ready' }], 'from then on, "failures" counts')
    t.strictSame(app.logs.flatMap((line) => line.msg.match(/unhealthy: \w+|healthy again/) ?? []),
      ['unhealthy: refused', 'healthy again'])
  })

  t.test(`with affectsReadiness: false on the ${where}, a failure is only listed`, async (t) => {
    const [fields, options] = place({ affectsReadiness: false, atStart: true })
    const app = await build(t, { components: [instant([], 'mail', { check: down, ...fields })], ...options }).ready()
    t.strictSame(await probe(app), [200, { status: 'ready', failing: ['mail'] }])
  })
}

t.test('a component\'s fields win over the plugin\'s, one by one, for a class too', async (t) => {
  const calls = []
  class Often {
    init () {}
    check () { return calls.push('often') < 0 }
  }
  const seldom = instant([], 'seldom', { check: () => calls.push('seldom') })
  const app = await build(t, {
    components: [AsyncInit({ checks: { interval: 1, affectsReadiness: undefined } })(Often), seldom],
    checks: { interval: NEVER, affectsReadiness: false }
  }).ready()
  await until(() => calls.length > 3)
  t.strictSame([[...new Set(calls)], await probe(app)], [['often'], [200, { status: 'ready', failing: ['Often'] }]])
})

t.test('a deferred component\'s first check takes the app out of service only by failing', async (t) => {
  const answer = latch()
  const checks = { atStart: true, timeout: NEVER }
  const late = manual([], 'late', { deferred: true, check: () => answer.promise, checks })
  const app = await build(t, { components: [late] }).ready()
  late.finish()
  await settle()
  t.equal(await statusOf(app, '/ready'), 200)
  answer.resolve(false)
  await settle()
  t.equal(await statusOf(app, '/ready'), 503)
})

t.test('but it counts from the start if a required component comes to depend on it', async (t) => {
  const checks = { atStart: true, timeout: NEVER }
  const db = instant([], 'db', { deferred: true, check: () => latch().promise, checks })
  const app = build(t, { components: [db] }).register(settle).register(instant([], 'user', { dependsOn: { db } }))
  t.strictSame(await probe(app), [503, { status: 'unhealthy', failing: ['db'] }])
})

t.test('health() is JSON, with each component\'s error and last check', async (t) => {
  const broken = manual([], 'broken', { optional: true })
  broken.fail(new Error('refused'))
  const before = Date.now()
  const app = await build(t, {
    components: [
      instant([], 'plain'), instant([], 'db', { check: down, checks: { atStart: true } }), broken,
      manual([], 'late', { deferred: true })
    ]
  }).ready()
  await settle()
  const health = app.asyncInit.health()
  const { checkedAt, ms } = health.components[1]
  t.ok(checkedAt >= before && checkedAt <= Date.now() && ms >= 0)
  t.strictSame(health, {
    ready: false,
    status: 'unhealthy',
    components: [
      { name: 'plain', healthy: true, checkedAt: null, ms: null },
      { name: 'db', healthy: false, error: 'password=secret', checkedAt, ms },
      { name: 'broken', healthy: false, error: 'refused', checkedAt: null, ms: null },
      { name: 'late', healthy: false, checkedAt: null, ms: null }
    ]
  })
  t.strictSame(JSON.parse(JSON.stringify(health)), health)
  t.notMatch((await app.inject('/ready')).body, /secret|refused/)
})

t.test('each change is published once', async (t) => {
  const seen = []
  const listener = ({ status, components }) => seen.push(`${status} ${components[0].healthy}`)
  subscribe('fastify-async-init:health', listener)
  t.teardown(() => unsubscribe('fastify-async-init:health', listener))
  let [up, calls] = [true, 0]
  const db = instant([], 'db', { check: () => ++calls && up })
  const app = await build(t, { components: [db], checks: { interval: 1, timeout: NEVER } }).ready()
  for (up of [false, true]) {
    const from = calls
    await until(() => calls > from + 5)
  }
  app.asyncInit.unready('reindex')()
  await app.close()
  t.strictSame(seen,
    ['ready true', 'unhealthy false', 'ready true', 'unhealthy true', 'ready true', 'draining true', 'closed false'])
})

t.test('probes.body makes the body on both ports, and not the status', async (t) => {
  const body = ({ ready, components }) => ({ up: ready, names: components.map((each) => each.name) })
  const app = await build(t, { components: [instant([], 'db')], probes: { body, port: 0, host: '127.0.0.1' } }).ready()
  t.strictSame(await probe(app), [200, { up: true, names: ['db'] }])
  const response = await request(`${app.asyncInit.probeAddress}/ready`)
  t.strictSame([response.status, response.json()], [503, { up: false, names: ['db'] }], 'the main port is closed')
})

for (const [what, body] of Object.entries({ throws: () => JSON.parse('{'), 'is async': down, 'is empty' () {} })) {
  t.test(`a body that ${what} is reported once, and the default is sent`, async (t) => {
    const app = await build(t, { probes: { body } }).ready()
    t.strictSame([await probe(app), await probe(app)], Array(2).fill([200, { status: 'ready' }]))
    t.equal(app.logs.filter((line) => /"probes.body" failed/.test(line.msg)).length, 1)
  })
}

t.test('a probe that is off leaves its path to the app', async (t) => {
  const app = build(t, { probes: { live: false, startup: false, port: 0, host: '127.0.0.1' } })
  await app.after()
  await app.get('/live', async () => 'mine').ready()
  t.strictSame([(await app.inject('/live')).body, await statusOf(app, '/startup'), await statusOf(app, '/ready')],
    ['mine', 404, 200])
  t.equal((await request(`${app.asyncInit.probeAddress}/live`)).status, 404)
})
