// Other signal handlers, shutdown() and the reason of a failed boot.
import t from 'tap'
import { request } from '../../support/net.js'
import { assertDrains, project } from './support.js'

t.jobs = 2

/** Runs `code` as a module, with the fixtures' helpers in scope. */
async function run (t, code, options) {
  const app = await project(t)
  app.write('main.mjs', `import { setTimeout as sleep } from 'node:timers/promises'
    import { address, build } from './build.mjs'
    import { released } from './options.mjs'
    ${code}`)
  return [app, app.node('main.mjs', options)]
}
const drain = { plugin: { shutdown: true } }
const brief = { plugin: { shutdown: { drainDelay: 0, timeout: 2000 } } }
/** The wait is longer than the plugin takes to exit when the process is its own to end. */
const AFTERWARDS = 'await sleep(500); console.log("handler ended"); process.exit(7)'

for (const [kind, handler] of Object.entries({
  'awaits close()': `process.on('SIGTERM', async () => { await app.close(); ${AFTERWARDS} })`,
  'runs once, with a callback': `process.once('SIGTERM', () => app.close(async () => { ${AFTERWARDS} }))`,
  'is close-with-grace': `(await import('close-with-grace')).default({ delay: 60000 }, async () => {
    await app.close(); ${AFTERWARDS} })`
})) {
  t.test(`an earlier handler that ${kind} still drains, and ends the process itself`, async (t) => {
    const [app, service] = await run(t, `const app = build(); ${handler}; await app.listen(address)`, drain)
    t.match(await assertDrains(t, app, service), { code: 7, stdout: /db closed\nhandler ended/, stderr: /^$/ })
  })
}

t.test('a handler that exits under a request does not get away with 0', async (t) => {
  const [app, service] = await run(t, 'process.on("SIGTERM", () => process.exit(0)); build().listen(address)', drain)
  await app.ready(service)
  await app.slow(service)
  service.child.kill('SIGTERM')
  t.match(await service.exited, { code: 1, stderr: /^Other code ended the process.*in flight: "GET \/slow"\n$/ })
})

for (const [kind, handler, expected] of [
  ['only logs', 'process.on("SIGTERM", () => {})', { code: 0, stderr: /another signal handler.*2000 ms/ }],
  ['closes and hangs', 'process.on("SIGTERM", () => app.close())', { code: 1, stderr: /another signal handler/ }],
  ['is signal-exit\'s', '(await import("signal-exit")).onExit(() => {})', { code: 0, stderr: /^$/ }]
]) {
  t.test(`with a stray timer and a handler that ${kind}, the process still ends`, async (t) => {
    const [app, service] = await run(t, `const app = build(); ${handler}
      setInterval(() => {}, 1000); await app.listen(address)`, brief)
    await app.ready(service)
    service.child.kill('SIGTERM')
    t.match(await service.exited, { ...expected, stdout: /db closed/ })
  })
}

t.test('the same signal counts as a second one only when it is no longer an echo', async (t) => {
  const [app, service] = await run(t, 'await build().listen(address)', { plugin: { shutdown: { drainDelay: 0 } } })
  await app.ready(service)
  await app.slow(service)
  const repeat = setInterval(() => service.child.kill('SIGTERM'), 300)
  t.teardown(() => clearInterval(repeat))
  await service.says(/second signal, SIGTERM/)
  clearInterval(repeat)
  t.match(await service.exited, { code: 1, stderr: /GET \/slow/ })
})

t.test('an echo that waits behind a blocked event loop is still an echo', async (t) => {
  const [app, service] = await run(t, `await build().addHook('preClose', async () => {
    process.kill(process.pid, 'SIGTERM')
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1200)
    await sleep(10)
  }).listen(address)`, { plugin: { shutdown: { drainDelay: 0 } } })
  await app.ready(service)
  service.child.kill('SIGTERM')
  t.match(await service.exited, { code: 0, stderr: /^$/ })
})

t.test('shutdown.signals picks the signals', async (t) => {
  const options = { plugin: { shutdown: { signals: ['SIGHUP'] } } }
  const [app, service] = await run(t, `await build().listen(address)
    console.log('handlers:', process.listenerCount('SIGTERM') + process.listenerCount('SIGINT'))`, options)
  t.match(await assertDrains(t, app, service, () => service.child.kill('SIGHUP')), { code: 0, stdout: /handlers: 0/ })
})

t.test('with no signals, the host\'s close() drains and leaves the process to it', async (t) => {
  const [app, service] = await run(t, `const app = build()
    process.on('SIGTERM', async () => { await app.close(); ${AFTERWARDS} })
    await app.listen(address)`, { plugin: { shutdown: { signals: [] } } })
  t.match(await assertDrains(t, app, service), { code: 7, stderr: /^$/ })
})

for (const step of ['drain', 'start']) {
  t.test(`a ${step} that hangs is abandoned, as are those behind it, and every component closes`, async (t) => {
    const [, service] = await run(t, `import { defineComponent } from 'fastify-async-init'
      const hang = () => released('never')
      const component = (name, { close, ...fields }) =>
        defineComponent({ name, init () {}, close: () => console.log('close', name) ?? close?.(), ...fields })
      const db = component('db', { drain: () => sleep(10).then(() => console.log('drained db')) })
      const queue = component('queue', { dependsOn: { db }, drain: hang, close: hang })
      const consumer = component('consumer', { dependsOn: { queue }, ${step}: hang, close: hang })
      const components = [consumer, component('unrelated', {})]
      await build({ components, shutdown: { drainDelay: 0, timeout: 6000 } }).listen(address)
      process.kill(process.pid)`)
    const { code, stdout, stderr } = await service.exited
    const lines = ['drained db', 'close unrelated', 'close consumer', 'close queue', 'close db']
    t.strictSame([code, stdout.trim().split('\n')], [1, lines])
    t.match(stderr, new RegExp(`^Abandoning .*the ${step} of "consumer"`))
    t.match(stderr, /\nThe drain of "queue".*\nThe close of "consumer"/)
    t.notMatch(stderr, /did not finish within/)
  })
}

for (const [name, setUp, expected] of [
  ['', '', { code: 0, stderr: /^$/ }],
  [', beside another handler', 'process.on("SIGTERM", () => {})', { code: 0, stderr: /another signal handler/ }]
]) {
  t.test(`an app that loads the plugin after the signal shuts down too${name}`, async (t) => {
    const [, service] = await run(t, `${setUp}
      const first = build({ shutdown: { drainDelay: 500, timeout: 3000 } })
      await first.listen(address)
      process.kill(process.pid)
      await new Promise((resolve) => first.asyncInit.signal.addEventListener('abort', resolve))
      setInterval(() => {}, 1000)
      await build().listen({ ...address, port: 0 }).catch((error) => console.log(error.code))`, brief)
    t.match(await service.exited, { ...expected, stdout: /FST_ASYNC_INIT_CLOSED/ })
    t.strictSame(service.stdout.match(/db (starting|closed)/g), ['db starting', 'db closed'], 'and begins no init')
  })
}

t.test('an app whose timeout ends the process is the one that another app blames', async (t) => {
  const [, service] = await run(t, `const hanging = (timeout) =>
      build({ shutdown: { timeout } }).addHook('onClose', () => released('never')).ready()
    await Promise.all([hanging(500), hanging(60_000)])
    process.kill(process.pid)
    await sleep(60_000)`)
  t.match(await service.exited, { code: 1, stderr: /^Shutdown did not finish.*\nAnother app is ending.*\n$/ })
})

t.test('nothing closes under an onResponse hook with a callback that @fastify/otel has wrapped', async (t) => {
  const [app, service] = await run(t, `import FastifyOtel from '@fastify/otel'
    const app = build().register(new FastifyOtel.FastifyOtelInstrumentation().plugin())
    app.register(async (scope) => scope.get('/audited', () => 'ok').addHook('onResponse', (_request, _reply, done) => {
      process.kill(process.pid)
      sleep(500).then(() => console.log('audited')).then(done)
    }))
    await app.listen(address)
    console.log('listening')`, { plugin: { shutdown: { drainDelay: 0 } } })
  await service.says(/listening/)
  await request(`${app.url}/audited`)
  t.match(await service.exited, { code: 0, stdout: /audited\ndb closed/, stderr: /^$/ })
})

for (const [name, options] of [['on', drain], ['off', {}]]) {
  t.test(`with the option ${name}, shutdown() drains once, resolves and exits with 0`, async (t) => {
    const [app, service] = await run(t, `const app = build(); setInterval(() => {}, 1000)
      await app.listen(address)
      await released('stop')
      const { shutdown } = app.asyncInit
      await Promise.all([shutdown(), shutdown(null)])
      console.log(app.asyncInit.state)`, options)
    t.match(await assertDrains(t, app, service, () => app.release('stop')), {
      code: 0,
      stdout: 'db starting\nslow request\ndb draining\nslow answered\ndb closed\nclosed\n',
      stderr: /^$/
    })
  })
}

t.test('the recipe drains on an unhandled rejection, logs each, and exits with 1', async (t) => {
  const [app, service] = await run(t, `import { drainOnRejection } from './drain-on-rejection.mjs'
    const app = build()
    await app.listen(address)
    drainOnRejection(app)
    await released('stop')
    Promise.reject(new Error('lost\\x1b[2J'))
    Promise.reject()`, drain)
  t.match(await assertDrains(t, app, service, () => app.release('stop')), {
    code: 1,
    stderr: /^Shutting down after an error: lost\\u001b\[2J\n {4}at .*main\.mjs[^]*rejected with no reason/
  })
})

t.test('shutdown() of one app drains the other before the process ends', async (t) => {
  const [app, service] = await run(t, `const other = await build({ components: [] }).ready()
    await build().listen(address)
    await released('stop')
    other.asyncInit.shutdown('bad state')`, drain)
  t.match(await assertDrains(t, app, service, () => app.release('stop')), { code: 1, stderr: /bad state/ })
})

t.test('shutdown() during boot aborts it', async (t) => {
  const [, service] = await run(t, `const app = await build()
    const listening = app.listen(address).catch((error) => console.log(error.code))
    await app.asyncInit.shutdown()`, { gate: 'never' })
  t.match(await service.exited, { code: 0, stdout: /FST_ASYNC_INIT_CLOSED/, stderr: /^$/ })
})

for (const [when, pause] of [
  ['between two plugins', 'await signal()'],
  ['while a plugin loads', 'await app.register(signal)']
]) {
  t.test(`after a signal ${when}, the app goes on to listen(), which rejects`, async (t) => {
    const [, service] = await run(t, `const app = await build()
      const signal = async () => { process.kill(process.pid); await sleep(50) }
      ${pause}
      await app.register(async () => {})
      await app.listen(address).catch((error) => console.log(error.code))`, drain)
    t.match(await service.exited, { code: 0, stdout: /db closed\nFST_ASYNC_INIT_CLOSED/, stderr: /^$/ })
  })
}

t.test('after a signal, an app that never gets to listen() still closes', async (t) => {
  const [, service] = await run(t, `await build().addHook('onClose', async () => console.log('app closed'))
    setInterval(() => {}, 1000)
    process.kill(process.pid)`, brief)
  t.match(await service.exited, { code: 0, stdout: /app closed/, stderr: /^$/ })
})

t.test('after an onReady hook has failed and listen() has rejected, another app can serve', async (t) => {
  const [app, service] = await run(t, `const failing = build().addHook('onReady', () => Promise.reject(new Error('no')))
    await failing.listen(address).catch(() => sleep(300))
    await failing.close()
    process.exitCode = 0
    console.log('again')
    await build().listen(address)`, { plugin: { shutdown: { drainDelay: 0 } } })
  await app.ready(service)
  service.child.kill('SIGTERM')
  t.match(await service.exited, { code: 0, stdout: /db closed\nagain[^]*db closed/ })
})

const REASON = 'Boot failed: Component "db" failed to initialize: no\\u001bdatabase\n'
for (const [name, code, logger, expected] of [
  ['logged to no logger', 'await app.ready().catch((err) => { app.log.error(err); process.exit(1) })', false, REASON],
  ['logged to a silent one', 'await app.ready().catch(() => process.exitCode = 1)', { level: 'silent' }, REASON],
  ['followed by close()', 'await app.ready().catch(() => app.close()); process.exitCode = 1', false, REASON],
  ['swallowed by a handler', 'process.on("uncaughtException", () => {}); await app.ready()', false, REASON],
  ['logged', 'await app.ready().catch(() => process.exit(1))', true, ''],
  ['caught by tests', 'for (let i = 0; i < 20; i++) await build().ready().catch(() => {})', false, ''],
  ['caught by a test, before another fails', `await app.ready().catch(() => app.close())
    await sleep(10); process.exit(1)`, false, '']
]) {
  t.test(`a failed boot that is ${name} prints ${expected ? 'its reason' : 'nothing more'}`, async (t) => {
    const [, service] = await run(t, `const app = build(); ${code}`, { fails: true, fastify: { logger } })
    t.equal((await service.exited).stderr, expected)
  })
}

t.test('a failed boot that Node prints is not printed again', async (t) => {
  const [, service] = await run(t, 'await build().ready()', { fails: true })
  const { stderr } = await service.exited
  t.match(stderr, /failed to initialize/)
  t.notMatch(stderr, /Boot failed/)
})

t.test('a failed boot behind an open port prints its reason, unless wait() has told it', async (t) => {
  const options = { fails: true, plugin: { hold: 'requests' } }
  const [app, service] = await run(t, 'await build().listen(address)', options)
  await service.says(/Boot failed/)
  t.strictSame([service.stderr, (await request(app.url)).status], [REASON, 503])
  const [, asked] = await run(t, `const app = build(); await app.listen(address)
    await app.asyncInit.wait().catch(() => sleep(500)); await app.close()`, options)
  t.match(await asked.exited, { code: 0, stderr: /^$/ })
})
