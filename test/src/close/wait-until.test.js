import { setTimeout as sleep } from 'node:timers/promises'
import fp from 'fastify-plugin'
import t from 'tap'
import { build, instant, latch, loopback, manual, rejection, settle, watch } from '../../support/app.js'
import { request } from '../../support/net.js'

const logged = (app, level) => app.logs.filter((line) => line.level === level).map((line) => line.msg)

t.test('components and plugins close after the work, and after what it adds', async (t) => {
  const events = []
  const [first, second] = [latch(), latch()]
  const app = build(t, { components: [instant(events, 'db', { drain: () => events.push('drain db') })] })
  app.register(fp(async (app) => app.addHook('onClose', async () => void events.push('close plugin'))))
  await app.ready()
  const { waitUntil } = app.asyncInit
  waitUntil(first.promise)
  void first.promise.then(() => {}).then(() => {}).then(() => waitUntil(second.promise))
  const closed = watch(app.close())
  await settle()
  first.resolve()
  await settle()
  t.strictSame([events, closed.settled], [['start db', 'drain db'], false])
  second.resolve()
  await closed.promise
  t.strictSame(events.slice(2), ['close plugin', 'close db'])
})

t.test('so does work that the last request adds, or a close function', async (t) => {
  const events = []
  const [arrived, answer] = [latch(), latch()]
  const later = (name) => app.asyncInit.waitUntil(settle().then(() => events.push(name)))
  const db = instant(events, 'db')
  const app = build(t, { components: [instant([], 'buffer', { dependsOn: { db }, close: () => later('flushed') })] })
  app.register(fp(async (app) => app.addHook('onClose', async () => void events.push('close plugin'))))
  app.get('/', async () => {
    arrived.resolve()
    await answer.promise
    app.asyncInit.waitUntil(sleep(100).then(() => events.push('written')))
    return 'accepted'
  })
  const response = request(await app.listen(loopback()))
  await arrived.promise
  const closed = app.close()
  await settle()
  answer.resolve()
  await Promise.all([response, closed])
  t.strictSame(events, ['start db', 'written', 'close plugin', 'flushed', 'close db'])
})

t.test('a rejection is logged with the caller, unless the signal caused it', async (t) => {
  const app = await build(t).ready()
  const { waitUntil, signal } = app.asyncInit
  const sendMail = () => waitUntil(Promise.reject(new Error('no\nmail')))
  sendMail()
  waitUntil(sleep(60_000, null, { signal }))
  await app.close()
  t.equal(logged(app, 50).length, 1)
  t.match(logged(app, 50)[0], /^The waitUntil work from sendMail \(.*wait-until\.test\.js:\d+:\d+\) failed: no\\nmail$/)
})

t.test('work that comes after closing is named, and what is no promise is refused', async (t) => {
  const app = await build(t).ready()
  t.throws(() => app.asyncInit.waitUntil(async () => {}), { message: /waitUntil\(\) must be a promise/ })
  await app.close()
  app.asyncInit.waitUntil(Promise.resolve())
  t.match(logged(app, 40), [/waitUntil work from .* came too late.*signal/])
})

t.test('the signal aborts before the first drain, and when the boot fails', async (t) => {
  const seen = []
  const app = await build(t, { components: [instant([], 'db', { drain: () => seen.push(signal.aborted) })] }).ready()
  const { signal } = app.asyncInit
  seen.push(signal.aborted)
  await app.close()
  t.strictSame(seen, [false, true])

  const failing = build(t, { components: [manual([], 'db', { timeout: 1 })] })
  await rejection(failing.ready())
  t.equal(failing.asyncInit.signal.aborted, true)
})
