import { once } from 'node:events'
import fp from 'fastify-plugin'
import { defineComponent } from 'fastify-async-init'
import t from 'tap'
import { build, instant, latch, loopback, manual, rejection, settle, until, watch } from '../../support/app.js'
import { node } from '../../support/process.js'

const migration = (events, fields) => manual(events, 'migration', { interruptible: false, ...fields })
const aborted = (signal) => signal.aborted || once(signal, 'abort')
const warnings = (app) => app.logs.filter((line) => line.level === 40).map((line) => line.msg)

for (const hold of ['listen', 'requests']) {
  for (const [what, [code, stop]] of Object.entries({
    'another init\'s failure': ['INIT_FAILED', (_app, other) => other.fail(new Error('no'))],
    'close()': ['CLOSED', (app) => void app.close()]
  })) {
    t.test(`${what} waits for it, and closes nothing under it (hold: ${hold})`, async (t) => {
      const events = []
      const db = instant(events, 'db', { drain: () => events.push('drain db') })
      const [running, other] = [migration(events, { dependsOn: { db } }), manual([], 'other')]
      const after = instant(events, 'after', { dependsOn: { running } })
      const app = build(t, { components: [after, other, instant(events, 'unrelated')], hold })
      app.register(fp(async (app) => app.addHook('onClose', async () => void events.push('close plugin'))))
      const outcome = watch(app.listen(loopback()).then(() => app.asyncInit.wait()))
      const { signal } = await running.started
      await (hold === 'requests' ? until(() => app.server.listening) : settle())
      events.length = 0
      stop(app, other)
      // Longer than the moment that an ordinary init gets.
      await new Promise((resolve) => setTimeout(resolve, 1100))
      t.strictSame([events, signal.aborted, outcome.settled], [[], false, false])
      running.finish()
      t.match(await rejection(outcome.promise), { code: `FST_ASYNC_INIT_${code}` })
      const ours = events.filter((each) => /db|migration|after/.test(each))
      t.strictSame(ours, ['drain db', 'close migration', 'close db'])
      t.strictSame(warnings(app), [])
    })
  }
}

t.test('the failure of a plugin rejects listen() only when it has ended', async (t) => {
  const running = migration([])
  const app = build(t, { components: [running] }).register(async () => Promise.reject(new Error('bad plugin')))
  const outcomes = [watch(app.listen(loopback())), watch(new Promise((_resolve, reject) => app.ready(reject)))]
  await until(() => app.asyncInit?.state === 'failed')
  await settle()
  t.strictSame(outcomes.map((each) => each.settled), [false, false])
  running.finish()
  for (const each of outcomes) t.match(await rejection(each.promise), { message: 'bad plugin' })
})

t.test('that rejection does not wait for a drain too', async (t) => {
  const [running, drained] = [migration([]), latch()]
  const app = build(t, { components: [instant([], 'consumer', { drain: () => drained.promise }), running] })
  const failure = rejection(app.register(async () => Promise.reject(new Error('bad plugin'))).ready())
  await until(() => app.asyncInit?.state === 'failed')
  running.finish()
  t.match(await failure, { message: 'bad plugin' })
  drained.resolve()
})

t.test('under hold: "requests", close() while plugins load rejects listen() only when it has ended', async (t) => {
  const running = migration([])
  const app = build(t, { components: [running], hold: 'requests' }).register(async () => void app.close())
  const outcome = watch(app.listen(loopback()))
  await running.started
  await settle()
  t.equal(outcome.settled, false)
  running.finish()
  t.match(await rejection(outcome.promise), { code: 'FST_ASYNC_INIT_CLOSED' })
})

t.test('no attempt follows once the boot has failed, and its own error is listed', async (t) => {
  const events = []
  const [running, other] = [migration(events, { retry: { delay: 0 } }), manual([], 'other')]
  const failure = rejection(build(t, { components: [running, other] }).ready())
  await running.started
  other.fail(new Error('first'))
  await settle()
  running.fail(new Error('second'))
  t.match(await failure, { message: /first/, errors: [{ message: /"migration".*second/ }] })
  t.strictSame(events, ['start migration'])
})

t.test('a deferred one that has not begun does not begin while the app drains', async (t) => {
  const events = []
  const db = migration([], { deferred: true })
  const next = manual(events, 'next', { deferred: true, interruptible: false, dependsOn: { db } })
  const app = await build(t, { components: [next] }).ready()
  const closed = watch(app.close())
  await settle()
  t.equal(closed.settled, false)
  db.finish()
  await closed.promise
  t.strictSame(events, [])
})

t.test('its timeout aborts it, and a retry waits until the attempt has ended', async (t) => {
  const ended = latch()
  const signals = []
  const init = ({ signal }) => signals.push(signal) === 1 && ended.promise
  const app = build(t, {
    components: [defineComponent({ name: 'migration', init, interruptible: false, timeout: 5, retry: { delay: 0 } })]
  })
  const ready = app.ready()
  await aborted(await until(() => signals[0]))
  await new Promise((resolve) => setTimeout(resolve, 50))
  t.equal(signals.length, 1)
  ended.resolve()
  await ready
  t.equal(signals.length, 2)
})

for (const failsFirst of [false, true]) {
  t.test(`startupTimeout cuts it short and names it${failsFirst ? ', also after a failure' : ''}`, async (t) => {
    const events = []
    const running = migration(events, { stubborn: true, dependsOn: { db: instant(events, 'db') } })
    const other = manual([], 'other')
    const app = build(t, { components: [running, other], startupTimeout: 700 })
    const failure = rejection(app.ready())
    const { signal } = await running.started
    if (failsFirst) other.fail(new Error('no'))
    t.match(await failure, { code: failsFirst ? /INIT_FAILED/ : /STARTUP_TIMEOUT/ })
    t.strictSame([signal.aborted, events.at(-1)], [true, 'close db'])
    t.match(warnings(app), [/"migration" is still running its init.*Raise the time limit/])
  })
}

t.test('an ordinary init that is abandoned is named with the remedy, and one that stops is not', async (t) => {
  const [stubborn, obedient] = [manual([], 'stubborn', { stubborn: true }), manual([], 'obedient')]
  const app = build(t, { components: [stubborn, obedient] })
  const failure = rejection(app.ready())
  await obedient.started
  await app.close()
  await failure
  t.equal(warnings(app).length, 1)
  t.match(warnings(app)[0], /"stubborn" is still running its init.*signal.*"interruptible: false"/)
})

t.test('an exit under it is reported, and no listener stays once it has ended', async (t) => {
  const { stderr } = await node(t, ['--input-type=module', '-e', `
    import Fastify from 'fastify'
    import asyncInit, { defineComponent } from 'fastify-async-init'
    const init = () => new Promise(() => setImmediate(process.exit, 3))
    await Fastify().register(asyncInit, { components: [defineComponent({ name: 'm', init, interruptible: false })] })
  `]).exited
  t.match(stderr, /^The process ended under the uninterruptible init of "m"\. .*await app\.close\(\)/)

  const before = process.listenerCount('exit')
  await build(t, { components: [instant([], 'm', { interruptible: false })] }).ready()
  t.equal(process.listenerCount('exit'), before)
})
