// A value that an attempt returns after its time-out is closed, unless the app uses it.
import { defineComponent } from 'fastify-async-init'
import t from 'tap'
import { build, latch, rejection, settle, until } from '../../support/app.js'

/** Each attempt lasts until the test ends it through `attempts`, or `timeOut()` does. */
function flaky (t, fields = {}) {
  const [attempts, closed, timers] = [[], [], []]
  const { setTimeout } = globalThis
  t.capture(globalThis, 'setTimeout', (callback, ms, ...args) =>
    ms === 7777 ? timers.push(() => callback(...args)) && setTimeout(() => {}, 0) : setTimeout(callback, ms, ...args))
  const component = defineComponent({
    name: 'client',
    timeout: 7777,
    retry: { attempts: Infinity, delay: 0 },
    init: () => attempts[attempts.push(latch()) - 1].promise,
    close: (value) => void closed.push(value),
    ...fields
  })
  const begun = (count) => until(() => attempts.length === count)
  return { component, attempts, closed, begun, timeOut: () => timers.at(-1)() }
}

for (const [kind, shared] of Object.entries({ 'an object': {}, 'a function': () => {}, undefined })) {
  for (const order of [[0, 1], [1, 0]]) {
    t.test(`two attempts return ${kind}, in the order ${order}, and it closes with the app`, async (t) => {
      const { component, attempts, closed, begun, timeOut } = flaky(t)
      const app = build(t, { components: [component] })
      const ready = app.ready()
      await begun(1).then(timeOut)
      await begun(2)
      for (const i of order) await settle().then(() => attempts[i].resolve(shared))
      await ready
      await settle()
      t.strictSame(closed, [])
      await app.close()
      t.strictSame(closed, [shared])
    })
  }
}

t.test('it stays open across an attempt that fails, and another late value closes once the init has won', async (t) => {
  const { component, attempts, closed, begun, timeOut } = flaky(t)
  const ready = build(t, { components: [component] }).ready()
  await begun(1).then(timeOut)
  await begun(2).then(timeOut)
  await begun(3)
  const [shared, other] = [{ id: 1 }, { id: 2 }]
  attempts[0].resolve(shared)
  attempts[1].resolve(other)
  attempts[2].reject(new Error('refused'))
  await begun(4)
  attempts[3].resolve(shared)
  await ready
  await settle()
  t.strictSame(closed, [other])
})

t.test('if no attempt wins, a value that two have returned closes once, before the boot rejects', async (t) => {
  const { component, attempts, closed, begun, timeOut } = flaky(t, { retry: { attempts: 3, delay: 0 } })
  const failed = rejection(build(t, { components: [component] }).ready())
  await begun(1).then(timeOut)
  await begun(2).then(timeOut)
  await begun(3)
  const shared = {}
  attempts[0].resolve(shared)
  attempts[1].resolve(shared)
  await settle().then(timeOut)
  attempts[2].resolve(shared)
  await failed
  t.strictSame(closed, [shared])
})

t.test('endless retries keep at most 8 late values open', async (t) => {
  const { component, attempts, closed, begun, timeOut } = flaky(t, { deferred: true })
  const app = await build(t, { components: [component] }).ready()
  for (let i = 0; i < 11; i++) await begun(i + 1).then(timeOut).then(() => attempts[i].resolve({ i }))
  await begun(12)
  t.strictSame(closed, [{ i: 0 }, { i: 1 }, { i: 2 }])
  attempts[11].reject(new Error('refused'))
  await app.close()
  t.equal(closed.length, 11)
})

t.test('a late value that another component serves with stays open until the app closes', async (t) => {
  const shared = {}
  const { component, attempts, closed, begun, timeOut } = flaky(t, { optional: true, retry: undefined })
  const app = build(t, { components: [component, defineComponent({ name: 'other', init: () => shared })] })
  const ready = app.ready()
  await begun(1).then(timeOut)
  await ready
  attempts[0].resolve(shared)
  await settle()
  t.strictSame(closed, [])
  await app.close()
  t.strictSame(closed, [shared])
})
