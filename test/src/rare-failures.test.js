// Ways to fail and close that few apps meet.
import { AsyncInit, defineComponent, parallel, renderReport } from 'fastify-async-init'
import t from 'tap'
import { build, instant, latch, manual, rejection, settle } from '../support/app.js'
import { node } from '../support/process.js'

const script = (t, body) => node(t, ['--input-type=module', '-e', `
  import Fastify from 'fastify'
  import asyncInit, { defineComponent } from 'fastify-async-init'
  ${body}`]).exited

t.test('a failed boot rejects though a close hangs, and names that and the pending work', async (t) => {
  const hang = latch()
  const stuck = instant([], 'stuck', { drain: () => hang.promise })
  const broken = manual([], 'broken', { dependsOn: { stuck } })
  const app = build(t, { components: [broken] })
  const failure = rejection(app.ready())
  await broken.started
  for (let i = 0; i < 2; i++) app.asyncInit.waitUntil(hang.promise)
  broken.fail(new Error('no'))
  t.match(await failure, {
    message: /"broken"/,
    errors: [{ message: /after 10000 ms, still closing: "stuck"; waitUntil work from .*rare-failures.* \(2 times\)$/ }]
  })
  hang.resolve()
})

t.test('a component that is added after its dependency has failed fails too, and the boot with it', async (t) => {
  const events = []
  const cache = manual(events, 'cache', { deferred: true })
  const app = build(t, { components: [cache] })
  cache.fail(new Error('down'))
  await app.after()
  await settle()
  const lazy = instant(events, 'lazy', { deferred: true, dependsOn: { cache } })
  app.asyncInit.add(lazy)
  t.match(await rejection(app.asyncInit.wait(lazy)), { message: /"lazy".*depends on "cache", which failed/ })
  t.throws(() => app.asyncInit.get(cache), { code: 'FST_ASYNC_INIT_NOT_READY', cause: { message: /down/ } })
  t.equal(app.asyncInit.state, 'starting')
  app.asyncInit.add(instant(events, 'needy', { dependsOn: { cache } }))
  t.match(await rejection(app.ready()), { cause: { message: 'down' } })
  t.strictSame(events, ['start cache'])
})

t.test('a class with no init fails the boot, and what is no class is refused', async (t) => {
  const error = await rejection(build(t, { components: [AsyncInit()(class Empty {})] }).ready())
  t.match(error, { message: /Empty\.init must be a method, but is undefined/ })
  t.throws(() => AsyncInit()(() => {}), { message: /must be a class/ })
})

t.test('a member whose component cannot be added fails the group, and the others close', async (t) => {
  const events = []
  const app = build(t, { components: [instant(events, 'db')] })
  app.register(parallel(async (app) => {
    app.register(async () => settle())
    app.register(defineComponent({ name: 'db', init () {} }))
  }))
  t.match(await rejection(app.ready()), { code: 'FST_ASYNC_INIT_DUPLICATE_NAME' })
  t.strictSame(events, ['start db', 'close db'])
})

t.test('a thread that dies while it starts fails its init', async (t) => {
  const dir = t.testdir({
    'preload.cjs': 'if (!require("node:worker_threads").isMainThread) throw new Error("no threads here")'
  })
  const { code, stdout } = await node(t, ['--require', `${dir}/preload.cjs`, '-e', `
    const { asyncInit, defineComponent } = require('fastify-async-init')
    const index = defineComponent({ name: 'index', init: ({ runInThread }) => runInThread('/nowhere.js') })
    require('fastify')().register(asyncInit, { components: [index] }).ready()
      .catch((error) => console.log(error.message))
  `]).exited
  t.match({ code, stdout }, { code: 0, stdout: /"index".*in a thread: .*no threads here/ })
})

t.test('a failure that an uncaughtException handler swallows is still printed, once', async (t) => {
  const body = `const db = defineComponent({ name: 'db', init () { throw new Error('refused') } })
    await Fastify().register(asyncInit, { components: [db] }).ready()`
  const handled = await script(t, `process.on('uncaughtException', () => {})\n${body}`)
  t.equal(handled.stderr, 'Boot failed: Component "db" failed to initialize: refused\n')
  t.notMatch((await script(t, body)).stderr, /Boot failed/, 'where Node prints it, the plugin does not')
})

t.test('past the pauses that a report lists, a task that mostly backed off is drawn so', async (t) => {
  const app = await build(t, { components: [instant([], 'db')] }).ready()
  const report = app.asyncInit.report()
  const pauses = Array.from({ length: 1000 }, (_, i) => ({ state: 'retrying', startMs: i, endMs: i + 1 }))
  Object.assign(report.components[0], { addedMs: 0, startMs: 0, endMs: 9000, durationMs: 0, backoffMs: 9000, pauses })
  t.match(renderReport(report, 'text', { width: 80, color: false }), /db .*~{20,}$/m)
})
