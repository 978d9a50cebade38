// wait() from places whose async context does not show the init that is calling, and the contexts that inits get.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { defineComponent } from 'fastify-async-init'
import t from 'tap'
import { build, instant, manual, settle } from '../../support/app.js'

/** Longer than the pool stands still before it suspects a wait. */
const PAST_A_STALL = 800

const echo = createServer((socket) => socket.pipe(socket)).listen(0, '127.0.0.1').unref()
await once(echo, 'listening')

/** A client that calls back from its socket, and so in the context in which it was made. */
function client (t) {
  const socket = connect(echo.address().port, '127.0.0.1')
  t.teardown(() => void socket.destroy())
  return (callback) => new Promise((resolve) => socket.once('data', () => resolve(callback())).write('ping'))
}

t.test('full pools, side by side', async (t) => {
  t.jobs = 8

  t.test('a wait in a callback of a dependency\'s socket runs what it needs, and nothing else', async (t) => {
    const events = []
    const db = defineComponent({ name: 'db', init: () => client(t) })
    const secrets = instant(events, 'secrets', { deferred: true })
    const config = instant(events, 'config', { dependsOn: { secrets }, deferred: true })
    const repo = defineComponent({
      name: 'repo',
      dependsOn: { db },
      async init ({ app, deps }) {
        app.asyncInit.add(instant(events, 'other'))
        const value = await deps.db(() => app.asyncInit.wait(config))
        await settle()
        events.push(`repo got ${value}`)
      }
    })
    await build(t, { components: [repo, config], concurrency: 1 }).ready()
    t.strictSame(events, ['start secrets', 'start config', 'repo got config', 'start other'])
  })

  t.test('every slot may be held by a proxy call from a socket that no init made', async (t) => {
    const components = ['a', 'b', 'c'].map((name) => {
      const ask = client(t)
      const target = defineComponent({ name: `${name}'s`, init: () => ({ read: () => name }) })
      return defineComponent({ name, init: ({ app }) => ask(() => app.asyncInit.proxy(target).read()) })
    })
    const app = build(t, { components, concurrency: 2 })
    await app.ready()
    t.strictSame(components.map(app.asyncInit.get), ['a', 'b', 'c'])
  })

  t.test('the socket may belong to an init that is itself waiting', async (t) => {
    let ask
    const config = instant([], 'config')
    const inner = defineComponent({ name: 'inner', init: ({ app }) => ask(() => app.asyncInit.wait(config)) })
    const outer = defineComponent({
      name: 'outer',
      init ({ app }) {
        ask = client(t)
        return app.asyncInit.wait(inner)
      }
    })
    const app = build(t, { components: [outer], concurrency: 1 })
    await app.ready()
    t.equal(app.asyncInit.get(outer), 'config')
  })

  t.test('an init that is taken for the caller may need the real caller\'s slot to go on', async (t) => {
    const events = []
    let ask
    const [first, second] = [manual(events, 'first'), manual(events, 'second')]
    const caller = defineComponent({
      name: 'caller',
      init: ({ app }) => ask(() => {
        first.finish()
        void second.started.then(() => {
          app.asyncInit.add(defineComponent({ name: 'filler', init: () => app.asyncInit.wait(first) }))
          second.finish()
        })
        return app.asyncInit.wait(second)
      })
    })
    const owner = defineComponent({
      name: 'owner',
      init ({ app }) {
        ask = client(t)
        app.asyncInit.add(caller)
        return app.asyncInit.wait(first)
      }
    })
    const app = build(t, { components: [owner], concurrency: 1 })
    await app.ready()
    t.strictSame([app.asyncInit.get(owner), app.asyncInit.get(caller)], ['first', 'second'])
  })

  t.test('a deferred init may wait for the whole boot from a callback', async (t) => {
    const outside = AsyncResource.bind((run) => run())
    const late = defineComponent({
      name: 'late',
      deferred: true,
      init: ({ app }) => outside(() => app.asyncInit.wait()).then(() => app.asyncInit.state)
    })
    const app = await build(t, { concurrency: 1 })
    const value = app.asyncInit.wait(late)
    await app.register(instant([], 'db')).ready()
    t.equal(await value, 'ready')
  })

  const ownWaits = {
    'an inline component': (app, target) => app.register(target),
    'an init\'s waits for two components': (app, target, slow) => app.register(defineComponent({
      name: 'both',
      init: () => Promise.all([app.asyncInit.wait(slow), app.asyncInit.wait(target)])
    })),
    'a wait for the whole boot': (app, target) => void app.register(target).after(() => void app.asyncInit.wait())
  }
  for (const [name, setUp] of Object.entries(ownWaits)) {
    t.test(`the bound holds beside a slow init for ${name}`, async (t) => {
      const events = []
      const slow = manual(events, 'slow')
      const app = await build(t, { components: name.includes('two') ? [] : [slow], concurrency: 1 })
      setUp(app, instant(events, 'target', { inline: name.includes('inline') }), slow)
      const ready = app.ready()
      await sleep(PAST_A_STALL)
      t.strictSame(events, ['start slow'])
      slow.finish()
      await ready
      t.strictSame(events, ['start slow', 'start target'])
    })
  }
})

t.test('an init never runs in the async context of another', async (t) => {
  const storage = new AsyncLocalStorage()
  const seen = {}
  const noting = (name, fields) => defineComponent({
    name,
    async init () {
      const atStart = storage.getStore()
      await settle()
      seen[name] = [atStart, storage.getStore()]
    },
    ...fields
  })
  const [added, awaited] = [noting('added'), noting('awaited')]
  const waiter = defineComponent({
    name: 'waiter',
    init: ({ app }) => storage.run('waiter', async () => {
      app.asyncInit.add(added)
      await app.asyncInit.wait(awaited)
      seen.waiter = storage.getStore()
    })
  })
  const enterer = defineComponent({ name: 'enterer', init: () => storage.enterWith('enterer') })
  const components = [waiter, noting('unrelated'), noting('dependent', { dependsOn: { enterer } })]
  await storage.run('boot', () => build(t, { components, concurrency: 1 }).ready())
  const boot = ['boot', 'boot']
  t.strictSame(seen, { waiter: 'waiter', added: boot, awaited: boot, unrelated: boot, dependent: boot })
})
