import { mock } from 'node:test'
import underPressure from '@fastify/under-pressure'
import asyncInit, { defineComponent } from 'fastify-async-init'
import t from 'tap'
import { bare, build, latch, settle, statusOf, until } from './support/app.js'

function spin (ms) {
  const end = performance.now() + ms
  while (performance.now() < end);
}

/** Memory that the test sets, where real load would make the outcome depend on the machine. */
function fakeMemory (t) {
  const memory = { rss: 1, samples: 0, next: [] }
  const { memoryUsage } = process
  process.memoryUsage = () => ({ ...memoryUsage(), rss: memory.next.shift() ?? memory.rss, heapUsed: ++memory.samples })
  t.teardown(() => {
    process.memoryUsage = memoryUsage
  })
  return memory
}

const limits = { maxRssBytes: 100, sampleInterval: 20 }
const page = async (app) => void app.get('/', async () => 'ok')
const setups = {
  'the pressure option': (app) => app.register(asyncInit, { pressure: limits }),
  'the app\'s own copy, before': (app) => app.register(underPressure, limits).register(asyncInit),
  'the app\'s own copy, after': (app) => app.register(asyncInit).register(underPressure, limits),
  'both, the app\'s first': (app) => app.register(underPressure, limits).register(asyncInit, { pressure: limits }),
  'both, the app\'s last': (app) => app.register(asyncInit, { pressure: limits }).register(underPressure, limits)
}
for (const [name, setUp] of Object.entries(setups)) {
  t.test(`with ${name}, overload sheds routes and fails /ready, spares /live, and passes`, async (t) => {
    const memory = fakeMemory(t)
    const app = setUp(bare(t)).register(page)
    t.same([await statusOf(app, '/ready'), await statusOf(app, '/')], [200, 200])
    memory.rss = 1000
    await until(async () => await statusOf(app, '/ready') === 503)
    t.match(await app.inject('/'), { statusCode: 503, headers: { 'retry-after': '10' } })
    t.same(
      [(await app.inject('/ready')).json(), await statusOf(app, '/live'), app.isUnderPressure()],
      [{ status: 'overloaded' }, 200, true]
    )
    memory.rss = 1
    await until(async () => await statusOf(app, '/ready') === 200 && await statusOf(app, '/') === 200)
    t.same(app.logs.filter((line) => /under pressure/.test(line.msg)).map((line) => line.level), [40, 30])
    await app.close()
  })
}

t.test('one sample that spikes leaves /ready alone, as does any with affectsReadiness off', async (t) => {
  for (const [affectsReadiness, spike] of [[true, [1000]], [false, Array(8).fill(1000)]]) {
    const memory = fakeMemory(t)
    const app = build(t, { pressure: { ...limits, sampleInterval: 50, affectsReadiness } }).register(page)
    await app.ready()
    await until(() => memory.samples > 3)
    memory.next = spike
    const end = memory.samples + spike.length + 4
    const [pages, probes] = [new Set(), new Set()]
    await until(async () => {
      pages.add(await statusOf(app, '/'))
      probes.add(await statusOf(app, '/ready'))
      return memory.samples > end
    })
    t.same([[...pages].sort(), [...probes]], [[200, 503], [200]])
    await app.close()
  }
})

t.test('after a CPU-heavy boot, the first request after /ready is served', async (t) => {
  const busy = defineComponent({
    name: 'busy',
    async init () {
      for (let i = 0; i < 6; i++) await new Promise((resolve) => setTimeout(() => resolve(spin(150))))
    }
  })
  const pressure = { maxEventLoopUtilization: 0.9, maxEventLoopDelay: 100, sampleInterval: 200 }
  for (const app of [
    build(t, { components: [busy], pressure }),
    bare(t)
      .register(underPressure, pressure)
      .register(asyncInit, { components: [busy] })
  ]) {
    app.register(page)
    await until(async () => (await statusOf(app, '/ready')) === 200)
    t.equal(await statusOf(app, '/'), 200)
    await app.close()
  }
})

t.test('a really blocked event loop sheds load', async (t) => {
  const app = build(t, { pressure: { maxEventLoopUtilization: 0.5, sampleInterval: 20 } }).register(page)
  await until(async () => {
    spin(40)
    return await statusOf(app, '/') === 503
  })
  t.equal(await statusOf(app, '/live'), 200)
})

t.test('a healthCheck that uses a component does not shed the first request', async (t) => {
  const db = defineComponent({
    name: 'db',
    init: () => new Promise((resolve) => setTimeout(resolve, 100, { up: true }))
  })
  const app = build(t, {
    components: [db],
    pressure: { healthCheck: async (app) => app.asyncInit.get(db).up, healthCheckInterval: 150 }
  })
  app.get('/', async () => 'ok')
  t.equal(await statusOf(app, '/'), 200)
  app.asyncInit.get(db).up = false
  await until(async () => await statusOf(app, '/') === 503)
})

const failures = { 'returns false': async () => false, throws: () => Promise.reject(new Error('refused')) }
for (const [how, fail] of Object.entries(failures)) {
  for (const hold of ['listen', 'requests']) {
    t.test(`a healthCheck that ${how} from the start sheds the first request, under hold: ${hold}`, async (t) => {
      const app = build(t, { hold, pressure: { healthCheck: fail, healthCheckInterval: 60_000 } }).register(page)
      await app.ready()
      await app.asyncInit.wait()
      t.match(await app.inject('/'), { statusCode: 503, headers: { 'retry-after': '10' } })
      t.same([await statusOf(app, '/ready'), await statusOf(app, '/live'), app.isUnderPressure()], [503, 200, true])
      t.match(app.logs.find((line) => line.level === 50), { msg: /healthCheck" is failing: .*(refused|false)/ })
    })
  }
}

t.test('a first healthCheck that fails reaches the pressure handlers, once for each request', async (t) => {
  const types = []
  const pressureHandler = (_request, _reply, type) => void types.push(type)
  const app = build(t, { pressure: { healthCheck: async () => false, healthCheckInterval: 60_000, pressureHandler } })
  app.register(page).get('/own', { config: { pressureHandler: () => 'degraded' } }, async () => 'ok')
  t.same([(await app.inject('/')).body, (await app.inject('/own')).body, types], ['ok', 'degraded', ['healthCheck']])
})

t.test('service begins when that healthCheck passes, and the status route has its answer', async (t) => {
  let answer = false
  const routeResponseSchemaOpts = { db: { type: 'string' } }
  const exposeStatusRoute = { url: '/status', routeResponseSchemaOpts }
  const app = build(t, { pressure: { healthCheck: async () => answer, healthCheckInterval: 5, exposeStatusRoute } })
  t.equal(await statusOf(app.register(page), '/'), 503)
  answer = { db: 'up' }
  await until(async () => await statusOf(app, '/') === 200 && await statusOf(app, '/ready') === 200)
  t.same((await app.inject('/status')).json(), { status: 'ok', db: 'up' })
})

t.test('a healthCheck that never answers is given up, and called again', async (t) => {
  mock.timers.enable({ apis: ['setTimeout'] })
  t.teardown(() => mock.timers.reset())
  const asked = latch()
  let healthCheck = () => {
    asked.resolve()
    return latch().promise
  }
  const options = { pressure: { healthCheck: () => healthCheck(), healthCheckInterval: 20_000 } }
  const app = build(t, options, { pluginTimeout: 0 }).register(page)
  const first = statusOf(app, '/')
  await asked.promise
  mock.timers.tick(10_000)
  t.equal(await first, 503)
  healthCheck = async () => true
  mock.timers.tick(10_000)
  await settle()
  t.equal(await statusOf(app, '/'), 200)
})
