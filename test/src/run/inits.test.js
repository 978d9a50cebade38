// What an init gets and returns, and how it is retried.
import { defineComponent } from 'fastify-async-init'
import t from 'tap'
import { build, instant, latch, loopback, rejection, until } from '../../support/app.js'

const refusing = (fields) => defineComponent({
  name: 'db',
  init: ({ attempt }) => Promise.reject(Object.assign(new Error(`refused ${attempt}`), { code: `E${attempt}` })),
  ...fields
})

t.test('retry.when ends the attempts', async (t) => {
  const db = refusing({ retry: { attempts: Infinity, delay: 0, when: (error) => error.code !== 'E3' } })
  t.match(await rejection(build(t, { components: [db] }).ready()), { cause: { message: 'refused 3' } })
})

for (const [what, when] of Object.entries({ throws: (error) => error.no.such, 'is async': async () => true })) {
  t.test(`one that ${what} says no, and is reported beside the init's error`, async (t) => {
    const error = await rejection(build(t, { components: [refusing({ retry: { delay: 0, when } })] }).ready())
    t.match(error, { cause: { message: 'refused 1' }, errors: [{ message: /"db".*"retry.when" failed/ }] })
  })
}

t.test('both time-outs name the last error', async (t) => {
  const init = ({ attempt, signal }) => attempt === 1
    ? Promise.reject(new Error('refused'))
    : new Promise((_resolve, reject) => signal.addEventListener('abort', () => reject(signal.reason)))
  const boot = (fields, options) => rejection(build(t, {
    components: [defineComponent({ name: 'db', init, retry: { attempts: 2, delay: 0 }, ...fields })], ...options
  }).ready())
  const message = /\. The last error of "db": refused$/
  t.match(await boot({ timeout: 50 }), { code: 'FST_ASYNC_INIT_TIMEOUT', message })
  t.match(await boot({}, { startupTimeout: 500 }), { code: 'FST_ASYNC_INIT_STARTUP_TIMEOUT', message })
})

for (const [what, load] of Object.entries({
  'an inline component': (app, db) => app.register(db),
  'wait()': (app, db) => app.asyncInit.wait(db)
})) {
  t.test(`a plugin that times out on ${what} names it, its last error and the remedy`, async (t) => {
    const db = refusing({ inline: what !== 'wait()', retry: { attempts: Infinity, delay: 5, maxDelay: 5 } })
    const app = build(t, {}, { pluginTimeout: 500 })
    app.register(async function storage (app) {
      await load(app, db)
    })
    const error = await rejection(app.ready())
    t.match(error, {
      code: /PLUGIN.*TIMEOUT/,
      message: /'storage'.*pluginTimeout of 500 ms.*"db".*last error of "db": refused \d+\..*raise pluginTimeout/
    })
    t.notMatch(error.message, /forgotten/)
  })
}

t.test('a plugin that does not await its inline component has no time limit from it', async (t) => {
  const init = ({ attempt }) => attempt < 30 ? Promise.reject(new Error('refused')) : 'up'
  const db = defineComponent({ name: 'db', init, inline: true, retry: { attempts: 30, delay: 60, maxDelay: 60 } })
  const app = build(t, {}, { pluginTimeout: 800 }).register(async (app) => void app.register(db))
  t.equal((await app.ready()).asyncInit.get(db), 'up')
})

t.test('a rest pattern keeps all of the context', async (t) => {
  const seen = latch()
  const init = ({ deps, ...rest }) => seen.resolve(rest)
  await build(t, { components: [defineComponent({ name: 'a', init })] }).ready()
  const rest = await seen.promise
  t.strictSame(Object.keys(rest).sort(), ['app', 'attempt', 'log', 'onClose', 'runInThread', 'scope', 'signal'])
  t.ok(rest.signal instanceof AbortSignal)
})

t.test('the app, its server or a dependency that an init returns is not disposed for it', async (t) => {
  let disposed = 0
  const db = defineComponent({ name: 'db', init: () => ({ [Symbol.dispose]: () => disposed++ }) })
  const app = build(t, {
    components: [
      defineComponent({ name: 'root', init: ({ app }) => app.decorate('a', 1) }),
      defineComponent({ name: 'server', init: ({ app }) => app.server.on('error', () => {}) }),
      defineComponent({ name: 'listener', dependsOn: { db }, init: ({ deps }) => deps.db })
    ]
  })
  app.register(async (scope) => void scope.register(defineComponent({ name: 'scope', init: ({ app }) => app })))
  await app.listen(loopback())
  await app.close()
  t.equal(disposed, 1)
})

t.test('endless retries list 1,000 pauses, and count them all', async (t) => {
  const db = refusing({ deferred: true, retry: { attempts: 700, delay: 0 } })
  const app = await build(t, { components: [db, instant([], 'other')] }, { logger: false }).ready()
  const entry = await until(() => app.asyncInit.report().components.find((each) => each.state === 'failed'))
  t.strictSame([entry.attempts, entry.pauses.length], [700, 1000])
  const { addedMs, endMs, waitingMs, queuedMs, durationMs, backoffMs, pauses } = entry
  t.ok(Math.abs(endMs - addedMs - waitingMs - queuedMs - durationMs - backoffMs) < 0.05)
  const listed = pauses.reduce((ms, pause) => ms + (pause.state === 'retrying' ? pause.endMs - pause.startMs : 0), 0)
  const meanPause = listed / pauses.filter(({ state }) => state === 'retrying').length
  t.ok(backoffMs > listed + meanPause, 'the 199 delays that are not listed are in the total')
})

t.test('a wrong value for a lifecycle field is refused with its name', async (t) => {
  const check = () => {}
  for (const [name, fields] of Object.entries({
    create: { create: 1 },
    start: { start: true },
    interruptible: { interruptible: 'no' },
    'retry.when': { retry: { when: true } },
    checks: { check, checks: 5 },
    'checks.atStart': { check, checks: { atStart: 1 } },
    'checks.affectsReadiness': { check, checks: { affectsReadiness: 'no' } },
    'checks.interval': { check, checks: { interval: 0 } },
    check: { checks: {} }
  })) {
    t.throws(() => refusing(fields), { code: 'FST_ASYNC_INIT_INVALID_OPTION', message: `"${name}" must be` })
  }
  for (const [name, options] of Object.entries({
    'probes.body': { probes: { body: {} } },
    'probes.live': { probes: { live: true } },
    'checks.atStart': { checks: { atStart: 'yes' } }
  })) {
    t.match(await rejection(build(t, options).ready()), { message: `"${name}" must be` })
  }
})
