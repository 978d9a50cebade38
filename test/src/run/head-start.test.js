// What goes on while imports block the event loop. No test here depends on how fast the machine is.
import { Session } from 'node:inspector'
import { setTimeout as sleep } from 'node:timers/promises'
import { defineComponent } from 'fastify-async-init'
import t from 'tap'
import { build, rejection } from '../../support/app.js'
import { block, open } from '../../support/scope.js'

/** It needs several turns of the event loop, as a connection does. */
const connection = (fields) => defineComponent({
  name: 'db',
  timeout: 400,
  async init () {
    for (let i = 0; i < 3; i++) await sleep(1)
  },
  ...fields
})

t.test('imports do not use up a time-out, before adoption or in a plugin', async (t) => {
  const scope = open(t, { components: [connection()] })
  block(600)
  await t.resolves(scope.wait())
  await t.resolves(build(t, { components: [connection()] }).register(async () => block(600)).ready())
})

t.test('an init that hangs still times out, during loading and after it', async (t) => {
  const db = connection({ timeout: 20, init: () => new Promise(() => {}) })
  for (const args of [[db], []]) {
    const scope = open(t, { components: [db] })
    block(40)
    t.match(await rejection(scope.wait(...args)), { code: 'FST_ASYNC_INIT_TIMEOUT' })
  }
})

t.test('so does one that blocks the loop itself, and one that is blocked once loading has ended', async (t) => {
  const greedy = connection({ timeout: 20, init: () => block(60) ?? sleep(10) })
  t.match(await rejection(open(t, { components: [greedy] }).wait(greedy)), { code: 'FST_ASYNC_INIT_TIMEOUT' })
  const ready = open(t, { components: [connection({ timeout: 20 })] }).wait()
  block(60)
  t.match(await rejection(ready), { code: 'FST_ASYNC_INIT_TIMEOUT' })
})

t.test('under a CPU profiler, an init that hangs during loading uses up its time as it waits', async (t) => {
  const session = new Session()
  session.connect()
  t.teardown(() => session.disconnect())
  session.post('Profiler.enable')
  session.post('Profiler.start')
  const db = connection({ timeout: 300, init: () => new Promise(() => {}) })
  const scope = open(t, { components: [db], startupTimeout: 10_000 })
  t.match(await rejection(scope.wait(db)), { code: 'FST_ASYNC_INIT_TIMEOUT' })
})

t.test('threads do their work though the main thread never turns', async (t) => {
  const work = 'data:text/javascript,export default (flag) => { Atomics.store(flag, 0, 1); Atomics.notify(flag, 0) }'
  const flags = [1, 2].map(() => new Int32Array(new SharedArrayBuffer(4)))
  const components = flags.map((flag, i) => defineComponent({ name: `t${i}`, init: (c) => c.runInThread(work, flag) }))
  const scope = open(t, { components })
  for (const flag of flags) t.not(Atomics.wait(flag, 0, 0, 60_000), 'timed-out')
  await scope.wait()
})
