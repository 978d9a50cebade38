import asyncInit, { createScope, defineComponent } from 'fastify-async-init'
import t from 'tap'
import {
  bare, build, instant, latch, loopback, manual, rejection, settle, statusOf, until, watch
} from '../support/app.js'
import { statusAt } from '../support/net.js'
import { open, recorder } from '../support/scope.js'

t.test('there is one graph, one report and one closing, and the gate waits for all of it', async (t) => {
  const events = []
  const db = manual(events, 'db')
  const scope = open(t, { components: [db] })
  const app = build(t, { scope, components: [instant(events, 'repo', { dependsOn: { db } })] })
  const listening = watch(app.listen(loopback()))
  await settle()
  t.strictSame([app.asyncInit === scope, listening.settled, app.server.listening], [true, false, false])
  db.finish()
  t.equal(await statusAt(`${await listening.promise}/ready`), 200, 'the probe routes are on by default')
  t.strictSame(scope.report().components.map(({ name }) => name), ['db', 'repo'])
  await scope.close()
  t.strictSame([events, app.server.listening], [['start db', 'start repo', 'close repo', 'close db'], false])
})

t.test('after adoption, wait() leaves the end of the boot to the app', async (t) => {
  const scope = open(t)
  const app = await build(t, { scope })
  const waited = watch(scope.wait())
  await settle()
  t.notOk(waited.settled)
  await app.ready()
  await waited.promise
})

t.test('decorate and inline take effect on adoption', async (t) => {
  const events = []
  const config = manual(events, 'config', { inline: true, decorate: true })
  const app = build(t, { scope: open(t, { components: [config] }) })
  app.register(async (app) => void events.push(`plugin got ${app.config}`))
  const ready = app.ready()
  await settle()
  t.strictSame(events, ['start config'])
  config.finish('it')
  await ready
  t.equal(events.at(-1), 'plugin got it')
})

t.test('a component from before adoption never has an app, and one from after has', async (t) => {
  const gate = manual([], 'gate')
  const reader = (name) => defineComponent({ name, optional: true, dependsOn: { gate }, init: ({ app }) => app })
  const [early, late] = [reader('early'), reader('late')]
  const scope = open(t, { components: [early] })
  const app = await build(t, { scope })
  scope.add(late)
  gate.finish()
  await app.ready()
  t.strictSame([scope.get(early), scope.get(late) === app], [undefined, true])
  t.match(scope.health().components, [{}, { name: 'early', error: /"early" read "app"/ }])
})

t.test('the app\'s logger serves, also for a log that a component has kept, unless the scope has one', async (t) => {
  for (const logger of [undefined, recorder()]) {
    const kept = defineComponent({ name: 'kept', create: ({ log }) => log })
    const app = await build(t, { scope: open(t, { components: [kept], logger }) }).ready()
    app.asyncInit.get(kept).info('hello')
    const ofApp = app.logs.map(({ component, msg }) => `info${component ? ` (${component})` : ''}: ${msg}`)
    t.match((logger?.lines ?? ofApp).slice(-2), [/^info: Initialized in/, 'info (kept): hello'])
    if (logger) t.strictSame(ofApp, [])
  }
})

t.test('a child of such a log keeps its options', async (t) => {
  const kept = defineComponent({ name: 'kept', create: ({ log }) => log.child({ a: 1 }, { redact: ['token'] }) })
  const app = await build(t, { scope: open(t, { components: [kept], logger: undefined }) }).ready()
  app.asyncInit.get(kept).level = 'debug'
  app.asyncInit.get(kept).debug({ token: 'secret' }, 'hello')
  t.match(app.logs.at(-1), { component: 'kept', a: 1, token: '[Redacted]', msg: 'hello' })
})

t.test('an option may come from either side', async (t) => {
  const events = []
  const check = latch()
  const db = instant(events, 'db', { start: () => events.push('begin'), check: check.resolve })
  const scope = open(t, { components: [db], probes: { ...loopback(), ready: '/r' } })
  await scope.wait(db)
  const app = build(t, {
    scope,
    start: false,
    checks: { interval: 2 ** 30, atStart: true },
    warmUp: (given) => events.push(given === app),
    afterClose: () => events.push('after')
  })
  await app.ready()
  await Promise.all([scope.wait(), check.promise])
  await until(() => scope.health().ready)
  t.strictSame([await statusOf(app, '/r'), await statusOf(app, '/ready')], [200, 404])
  t.equal(await statusAt(`${scope.probeAddress}/r`), 503, 'the probe port now waits for the app\'s')
  await app.close()
  t.strictSame(events, ['start db', true, 'close db', 'after'])

  const warmed = latch()
  const other = open(t, { warmUp: warmed.resolve })
  await build(t, { scope: other, probes: loopback() }).listen(loopback())
  t.equal(await warmed.promise, other)
  await other.wait()
  t.equal(await statusAt(`${other.probeAddress}/ready`), 200)
})

t.test('a refused adoption names the option and the remedy, and leaves the scope as it was', async (t) => {
  const refusal = (options) => rejection(build(t, options).ready())
  const code = 'FST_ASYNC_INIT_CANNOT_ADOPT'
  const both = { probes: false, checks: {}, warmUp () {}, shutdown: false, start: true, afterClose () {} }
  const scope = open(t, { components: [instant([], 'taken', { decorate: true })], ...both })
  const forInits = { overrides: {}, concurrency: 1, threads: 1, durations: {}, startupTimeout: 9 }
  for (const [name, value] of Object.entries(forInits)) {
    t.match(await refusal({ scope, [name]: value }), { code, message: new RegExp(`"${name}" governs.*to createScope`) })
  }
  for (const [name, value] of Object.entries(both)) {
    t.match(await refusal({ scope, [name]: value }), { code, message: new RegExp(`"${name}" is given to both.*one`) })
  }
  t.match(await rejection(bare(t).decorate('taken', 1).register(asyncInit, { scope }).ready()), { code: /DECORATOR_T/ })
  await build(t, { scope, concurrency: undefined }).ready()

  t.match(await refusal({ scope }), { code, message: /another app has it. Make a scope for each/ })
  for (const stop of ['wait', 'run', 'close']) {
    const stopped = open(t)
    stopped[stop]()
    t.match(await refusal({ scope: stopped }), { code, message: /stopped taking components.*wait\(secrets\)/ }, stop)
  }
  for (const wrong of [null, { ...scope }]) {
    t.match(await refusal({ scope: wrong }), { message: /"scope" must be a scope/ })
  }
})

for (const hold of ['listen', 'requests']) {
  t.test(`if the scope has failed, the app fails with that error, once it has rolled back: ${hold}`, async (t) => {
    const events = []
    const closing = latch()
    const [db, broken] = [instant(events, 'db', { close: () => closing.promise }), manual(events, 'broken')]
    const scope = createScope({ components: [db, broken], logger: recorder(), probes: loopback() })
    await scope.wait(db)
    broken.fail(new Error('planned'))
    await settle()
    const app = build(t, { scope, hold }).register(async () => t.fail('a later plugin loaded'))
    const listening = watch(rejection(app.listen(loopback())))
    await settle()
    t.notOk(listening.settled)
    closing.resolve()
    t.equal(await listening.promise, await rejection(scope.wait()))
    await app.close()
    t.strictSame([scope.state, scope.probeAddress], ['closed', undefined])
  })
}
