import Fastify from 'fastify'
import asyncInit, { AsyncInit, defineComponent, parallel } from 'fastify-async-init'
import t from 'tap'
import { build, instant, rejection, until } from '../support/app.js'

const init = () => 1
const db = defineComponent({ name: 'db', init })
const coded = (code, message) => ({ code: `FST_ASYNC_INIT_${code}`, message })

t.test('a wrong definition is refused by name', async (t) => {
  for (const [definition, expected] of [
    [undefined, coded('INVALID_OPTION', /must be an object, but is undefined/)],
    [{ init }, coded('INVALID_OPTION', /"name" must be a non-empty string/)],
    [{ name: 'x' }, coded('INVALID_OPTION', /Component "x": "init" must be a function/)],
    [{ name: 'x', init, dependOn: {} }, coded('UNKNOWN_OPTION', /no field "dependOn"; expected one of: .*dependsOn/)],
    [{ name: 'x', init, dependsOn: [db] }, coded('INVALID_OPTION', /"dependsOn" must be an object such as/)],
    [{ name: 'x', init, dependsOn: { db: 'db' } }, coded('NOT_A_COMPONENT', /"dependsOn.db".*the string "db"/)],
    [
      { name: 'x', init, dependsOn: { db: undefined } },
      coded('UNDEFINED_DEPENDENCY', /"dependsOn.db".*circular import/)
    ],
    [{ name: 'x', init, timeout: '5s' }, coded('INVALID_OPTION', /"timeout" must be a number/)],
    [{ name: 'x', init, timeout: 2 ** 31 }, coded('INVALID_OPTION', /"timeout"/)],
    [{ name: 'x', init, retry: { attempts: 0 } }, coded('INVALID_OPTION', /"retry.attempts"/)],
    [{ name: 'x', init, retry: { tries: 2 } }, coded('UNKNOWN_OPTION', /"tries"/)],
    [{ name: 'x', init, inline: true, deferred: true }, coded('INVALID_OPTION', /either "inline" or "deferred"/)]
  ]) { t.throws(() => defineComponent(definition), expected) }
  t.throws(() => AsyncInit(class Forgot {}), coded('INVALID_OPTION', /with the parentheses/))
  t.throws(() => AsyncInit({ timeOut: 1 })(class Service {}), coded('UNKNOWN_OPTION', /"Service".*"timeOut"/))
  t.throws(
    () => parallel(init, init),
    coded('INVALID_OPTION', /one plugin that registers the members, but is 2 arguments/)
  )
  t.throws(() => parallel('x'.repeat(1000)), coded('INVALID_OPTION', /"x{60}\.\.\."$/))
  t.throws(() => parallel({}), coded('INVALID_OPTION', /argument of parallel/))
})

t.test('a wrong option is refused by name', async (t) => {
  for (const [options, expected] of [
    [{ concurency: 2 }, coded('UNKNOWN_OPTION', /"concurency".*concurrency/)],
    [{ concurrency: 0 }, coded('INVALID_OPTION', /"concurrency" must be a whole number from 1, but is 0/)],
    [{ threads: 1.5 }, coded('INVALID_OPTION', /"threads"/)],
    [{ startupTimeout: NaN }, coded('INVALID_OPTION', /"startupTimeout"/)],
    [{ hold: 'request' }, coded('INVALID_OPTION', /"listen" or "requests"/)],
    [{ components: db }, coded('INVALID_OPTION', /"components" must be an array/)],
    [{ components: [db, class Unmarked {}] }, coded('NOT_A_COMPONENT', /components\[1\].*"Unmarked"/)],
    [{ components: [db, defineComponent({ name: 'db', init })] }, coded('DUPLICATE_NAME', /"db"/)],
    [{ components: [db], overrides: { bd: 1 } }, coded('UNUSED_OVERRIDE', /"bd".*"db"/)],
    [{ components: [defineComponent({ name: 'log', init, decorate: true })] }, coded('DECORATOR_TAKEN', /"log"/)],
    [{ durations: { db: '5' } }, coded('INVALID_OPTION', /"durations.db"/)],
    [{ probes: { ready: 'ready' } }, coded('INVALID_OPTION', /"probes.ready"/)],
    [{ probes: { ready: '/live' } }, coded('INVALID_OPTION', /three different paths/)],
    [{ probes: { port: '9000' } }, coded('INVALID_OPTION', /"probes.port"/)],
    [{ checks: { intervall: 1 } }, coded('UNKNOWN_OPTION', /"intervall"/)],
    [{ pressure: true }, coded('INVALID_OPTION', /"pressure".*maxEventLoopDelay/)],
    [{ shutdown: { drainDelay: 9, timeout: 9 } }, coded('INVALID_OPTION', /"shutdown.drainDelay"/)],
    [{ shutdown: { signals: 'SIGTERM' } }, coded('INVALID_OPTION', /"shutdown.signals" must be an array/)],
    [{ shutdown: { signals: ['TERM'] } }, coded('INVALID_OPTION', /"shutdown.signals\[0]".*such as "SIGTERM"/)],
    [{ shutdown: { signals: ['SIGINT', 'SIGKILL'] } }, coded('INVALID_OPTION', /"shutdown.signals\[1]"/)]
  ]) t.match(await rejection(build(t, options).ready()), expected)
})

t.test('the plugin is registered once, and first', async (t) => {
  t.match(await rejection(build(t).register(asyncInit).ready()), coded('ALREADY_REGISTERED', /already/))
  t.match(await rejection(Fastify().register(db).ready()), coded('PLUGIN_MISSING', /"db"/))
  t.match(await rejection(Fastify().register(parallel(async () => {})).ready()), coded('PLUGIN_MISSING', /parallel/))
})

t.test('another major version of Fastify is refused', async (t) => {
  const app = Object.defineProperty(Fastify(), 'version', { value: '4.29.1' })
  t.match(
    await rejection(app.register(asyncInit).ready()),
    coded('INVALID_OPTION', /Fastify must be 5.x or a release of 6.x, but is .*4.29.1/)
  )
})

t.test('an add that is refused adds none of its dependencies', async (t) => {
  const events = []
  const app = await build(t, { components: [db] })
  const cache = instant(events, 'cache')
  const clash = defineComponent({ name: 'db', init, dependsOn: { cache } })
  t.throws(() => app.asyncInit.add(clash), coded('DUPLICATE_NAME', /"db"/))
  await app.ready()
  t.strictSame([events, app.asyncInit.report().components.map((each) => each.name)], [[], ['db']])
})

t.test('a mistake found late leaves nothing open', async (t) => {
  const events = []
  const app = build(t, { components: [instant(events, 'db')] }).register(db)
  t.match(await rejection(app.ready()), coded('DUPLICATE_NAME', /"db"/))
  await until(() => events.includes('close db'))
})

t.test('any text is a name, and stays text', async (t) => {
  const names = ['__proto__', 'constructor', '%s %d', 'a\nb\x1b[2J', '数据库']
  const components = names.map((name) => defineComponent({ name, init: () => name }))
  const app = build(t, { components })
  await app.ready()
  t.strictSame(components.map(app.asyncInit.get), names)
  t.strictSame(
    app.logs.slice(0, 5).map((line) => line.msg.split('"')[1]),
    ['__proto__', 'constructor', '%s %d', 'a\\nb\\u001b[2J', '数据库']
  )
  const bad = defineComponent({
    name: '%s\x1b',
    init () {
      throw new Error('x\ny')
    }
  })
  t.equal(
    (await rejection(build(t, { components: [bad] }).ready())).message,
    'Component "%s\\u001b" failed to initialize: x\\ny'
  )
})
