import { readFile } from 'node:fs/promises'
import { createRequire } from 'node:module'
import { mock } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import underPressure from '@fastify/under-pressure'
import asyncInit, { defineComponent } from 'fastify-async-init'
import t from 'tap'
import { bare, build, latch, rejection, settle, statusOf, until } from '../../support/app.js'
import { request } from '../../support/net.js'
import { launch } from '../../support/process.js'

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
    t.strictSame([await statusOf(app, '/ready'), await statusOf(app, '/')], [200, 200])
    memory.rss = 1000
    await until(async () => await statusOf(app, '/ready') === 503)
    t.match(await app.inject('/'), { statusCode: 503, headers: { 'retry-after': '10' } })
    t.strictSame(
      [(await app.inject('/ready')).json(), await statusOf(app, '/live'), app.isUnderPressure()],
      [{ status: 'overloaded' }, 200, true]
    )
    memory.rss = 1
    await until(async () => await statusOf(app, '/ready') === 200 && await statusOf(app, '/') === 200)
    t.strictSame(app.logs.filter((line) => /under pressure/.test(line.msg)).map((line) => line.level), [40, 30])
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
    t.strictSame([[...pages].sort(), [...probes]], [[200, 503], [200]])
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
      t.strictSame([await statusOf(app, '/ready'), await statusOf(app, '/live')], [503, 200])
      t.equal(app.isUnderPressure(), true)
      t.match(app.logs.find((line) => line.level === 50), { msg: /healthCheck" is failing: .*(refused|false)/ })
    })
  }
}

t.test('a first healthCheck that fails reaches the pressure handlers, once for each request', async (t) => {
  const types = []
  const pressureHandler = (_request, _reply, type) => void types.push(type)
  const app = build(t, { pressure: { healthCheck: async () => false, healthCheckInterval: 60_000, pressureHandler } })
  app.register(page).get('/own', { config: { pressureHandler: () => 'degraded' } }, async () => 'ok')
  t.strictSame([(await app.inject('/')).body, (await app.inject('/own')).body], ['ok', 'degraded'])
  t.strictSame(types, ['healthCheck'])
})

t.test('service begins when that healthCheck passes, and the status route has its answer', async (t) => {
  let answer = false
  const routeResponseSchemaOpts = { db: { type: 'string' } }
  const exposeStatusRoute = { url: '/status', routeResponseSchemaOpts }
  const app = build(t, { pressure: { healthCheck: async () => answer, healthCheckInterval: 5, exposeStatusRoute } })
  t.equal(await statusOf(app.register(page), '/'), 503)
  answer = { db: 'up' }
  await until(async () => await statusOf(app, '/') === 200 && await statusOf(app, '/ready') === 200)
  t.strictSame((await app.inject('/status')).json(), { status: 'ok', db: 'up' })
})

for (const [name, pressure] of Object.entries({
  'retryAfter: 0': { retryAfter: 0, healthCheck: async () => false, healthCheckInterval: 60_000 },
  'a failing healthCheck with no interval': { healthCheck: async () => false, exposeStatusRoute: true },
  'a passing one': { healthCheck: async () => true, exposeStatusRoute: true }
})) {
  t.test(`with ${name}, it answers as under-pressure does`, async (t) => {
    const answers = (app) => Promise.all(['/', '/status'].map(async (url) => {
      const { statusCode, headers, body } = await app.inject(url)
      return [statusCode, headers['retry-after'], body]
    }))
    t.strictSame(
      await answers(build(t, { pressure }).register(page)),
      await answers(bare(t).register(underPressure, { ...pressure }).register(page))
    )
  })
}

for (const [pressure, expected] of [
  [{ maxEventLoopUtilization: 98 }, /"pressure.maxEventLoopUtilization" is 98, .* such as 0.98$/],
  [{ maxEventLoopUtilization: 1 }, /can never be passed/],
  [{ maxRssBytes: 512 }, /"pressure.maxRssBytes" is 512, .*in bytes/],
  [{ maxHeapUsedBytes: 2 ** 50 }, /runs out of memory at \d+/],
  [{ healthCheckInterval: 500 }, /Add a "healthCheck"/],
  [{ maxEventLoopUtilization: 0.98, maxHeapUsedBytes: 2 ** 28, maxRssBytes: 0 }, undefined]
]) {
  t.test(`${JSON.stringify(pressure)} boots, with ${expected ? 'one warning' : 'none'}`, async (t) => {
    const { logs } = await build(t, { pressure }).ready()
    t.match(logs.filter(({ level }) => level === 40), expected ? { length: 1, 0: { msg: expected } } : { length: 0 })
  })
}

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

/** An app whose boot has filled the latest sample. No further one is taken, so the outcome depends on no timer. */
async function afterBusyBoot (t, pressure) {
  mock.timers.enable({ apis: ['setTimeout'] })
  const busy = defineComponent({
    name: 'busy',
    async init () {
      await loaded.promise
      spin(30)
      mock.timers.tick(1000)
    }
  })
  const loaded = latch()
  const app = build(t, { components: [busy], pressure }, { pluginTimeout: 0 }).after(() => loaded.resolve())
  app.register(page).get('/own', { config: { pressureHandler: (_request, _reply, type) => type } }, async () => 'ok')
  await app.ready()
  mock.timers.reset()
  return app
}

for (const limit of [{ maxEventLoopUtilization: 1e-9 }, { maxEventLoopDelay: 1e-9 }]) {
  const others = {
    healthCheck: { healthCheck: async () => false, healthCheckInterval: 60_000 },
    heapUsedBytes: { maxHeapUsedBytes: 1 },
    rssBytes: { maxRssBytes: 1 }
  }
  t.test(`a boot that passes ${Object.keys(limit)} sheds no route, and hides no other limit`, async (t) => {
    const app = await afterBusyBoot(t, limit)
    t.equal(app.isUnderPressure(), true)
    t.strictSame([await statusOf(app, '/'), (await app.inject('/own')).body], [200, 'ok'])
    for (const [type, other] of Object.entries(others)) {
      const app = await afterBusyBoot(t, { ...limit, ...other })
      t.match(await app.inject('/'), { statusCode: 503, headers: { 'retry-after': '10' } })
      t.equal((await app.inject('/own')).body, type)
    }
  })
}

/** Starts an app in a process of its own, which can be stopped. */
async function stoppable (t) {
  const service = launch(t, process.execPath, ['test/fixtures/pressure.js'])
  await service.says(/^http.*\n/)
  const base = service.output.trim()
  return { child: service.child, base, status: async (path) => (await request(base + path)).status }
}

const onLinux = { skip: process.platform !== 'linux' && 'it reads /proc' }
t.test('a process that was frozen while idle serves the requests that follow, time after time', onLinux, async (t) => {
  const { child, base, status } = await stoppable(t)
  for (let round = 0; round < 4; round++) {
    // The signal has to find the process waiting.
    await until(async () => / S /.test(await readFile(`/proc/${child.pid}/stat`, 'utf8')))
    child.kill('SIGSTOP')
    const waiting = Promise.all([status('/'), status('/')])
    await sleep(900)
    child.kill('SIGCONT')
    t.strictSame([...await waiting, await status('/'), await status('/ready')], [200, 200, 200, 200])
  }
  t.ok((await request(`${base}/worst`)).json() > 700, 'a sample was over the limit')
})

t.test('one stall in the middle of a task is taken for a freeze, and stalls that go on for load', async (t) => {
  const { status } = await stoppable(t)
  t.strictSame([await status('/stall'), await status('/')], [200, 200])
  await until(async () => await status('/stall') === 503)
  t.equal(await status('/live'), 200)
})

t.test('a field is refused only if the installed under-pressure does not have it', async (t) => {
  const pressure = { maxRssBytes: 2 ** 40, maxSockets: 5, retryJitter: 1 }
  t.match(await rejection(build(t, { pressure }).ready()),
    { code: 'FST_ASYNC_INIT_UNKNOWN_OPTION', message: /"pressure" has no field "maxSockets"/ })
  t.match(await rejection(build(t, { pressure: { maxRssBytes: 'much' } }).ready()),
    { code: 'FST_ASYNC_INIT_INVALID_OPTION', message: /"pressure.maxRssBytes"/ })

  const require = createRequire(import.meta.url)
  const installed = require.cache[require.resolve('@fastify/under-pressure')]
  t.teardown(() => void (installed.exports = underPressure))
  installed.exports = async function newer (app, opts) {
    const { maxSockets } = opts
    await underPressure(app, opts)
    app.route({ method: 'GET', url: '/newer', handler: async () => [maxSockets, opts.retryJitter] })
  }
  t.strictSame((await build(t, { pressure }).inject('/newer')).json(), [5, 1])
})
