// The components that a refresh does not simply replace: optional, failed, created, unchanged and unready ones.
import { setTimeout as sleep } from 'node:timers/promises'
import { defineComponent, override } from 'fastify-async-init'
import t from 'tap'
import { latch, rejection, settle, until, watch } from '../../support/app.js'
import { codeOf, has, NOW, ready, versioned } from './support.js'

t.test('an optional dependent fails alone, and the next refresh brings it back', async (t) => {
  const events = []
  const secrets = versioned(events, 'secrets')
  const cache = versioned(events, 'cache', { dependsOn: { secrets }, optional: true, steps: true })
  const shop = versioned(events, 'shop', { dependsOn: { cache }, init: ({ deps }) => deps.cache?.id })
  const scope = await ready(t, events, [shop])
  const report = scope.report()
  cache.failNext()
  await scope.refresh(secrets, NOW)
  t.strictSame([scope.ids(cache, shop), scope.get(shop).got], [[undefined, 'shop2'], undefined])
  t.match(scope.health(), { ready: true, components: [{}, { healthy: false, error: 'planned' }] })
  t.strictSame(scope.report(), report)
  await has(events, 'close cache1')
  await scope.refresh(secrets)
  t.strictSame([scope.get(shop).got, scope.health().components[1].healthy], ['cache3', true])
  cache.failNext()
  t.equal(await codeOf(scope.refresh(cache)), 'INIT_FAILED', 'asked for by name, it fails the refresh')
  t.equal(scope.get(cache).id, 'cache3')
})

for (const [kind, fields] of Object.entries({ optional: { optional: true }, deferred: { deferred: true } })) {
  t.test(`a failed ${kind} component is refreshed back to health, with those that did without it`, async (t) => {
    const events = []
    const cache = versioned(events, 'cache', { ...fields, steps: true })
    const warmer = versioned(events, 'warmer', { dependsOn: { cache }, deferred: true })
    const shop = versioned(events, 'shop', { init: ({ scope }) => sleep(2).then(() => scope.peek(cache)?.id) })
    cache.failNext()
    const scope = await ready(t, events, [cache, warmer, shop])
    const report = scope.report()
    await scope.refresh(cache)
    await has(events, 'start cache2')
    t.strictSame([scope.get(shop).got, scope.health().components.map((each) => each.healthy)],
      ['cache2', [true, true, true]])
    t.strictSame(scope.report(), report)
  })
}

t.test('a component with create keeps its object, runs its init after the switch, and stops the spread', async (t) => {
  const events = []
  const secrets = versioned(events, 'secrets')
  const pool = versioned(events, 'pool', {
    dependsOn: { secrets },
    steps: true,
    create: ({ deps }) => ({ id: 'pool', password: () => deps.secrets.id }),
    init: ({ value }) => events.push(`connect with ${value.password()}`)
  })
  const repo = versioned(events, 'repo', { dependsOn: { pool }, init: ({ deps }) => deps.pool.password() })
  const scope = await ready(t, events, [repo])
  const [object, gate] = [scope.get(pool), secrets.hold()]
  const refreshed = scope.refresh(secrets, NOW)
  t.equal(object.password(), 'secrets1')
  gate.resolve()
  await refreshed
  await has(events, 'close secrets1')
  t.strictSame(events, ['init secrets2', 'init pool2', 'connect with secrets2', 'close secrets1'])
  t.equal(scope.get(pool), object)

  pool.failNext()
  await scope.refresh(secrets)
  await until(() => !scope.health().ready)
  t.match(scope.health(), { status: 'unhealthy', components: [{}, { healthy: false, error: 'planned' }] })
  const stuck = pool.hold()
  await scope.refresh(pool)
  await scope.refresh(secrets)
  t.equal((await stuck.begun).signal.reason.code, 'FST_ASYNC_INIT_SUPERSEDED')
  await until(() => scope.health().ready)
  t.equal(events.at(-1), 'connect with secrets4')
})

t.test('only a check that passes makes up for such an init that has failed', async (t) => {
  const checks = []
  const pool = versioned([], 'pool', { create: () => ({}), check: () => checks.push(1) && pool.up })
  const scope = await ready(t, [], [pool], { checks: { interval: 2, failures: 1000 } })
  pool.up = false
  pool.failNext()
  await scope.refresh(pool)
  await until(() => !scope.health().ready)
  checks.length = 0
  await until(() => checks.length > 2)
  t.equal(scope.health().ready, false)
  pool.up = true
  await until(() => scope.health().ready)
})

t.test('a value that comes again is left alone, also by a refresh that fails, and closes once', async (t) => {
  const events = []
  const [a, b] = [{ id: 'a' }, { id: 'b' }]
  const values = [a, a, a, b, a]
  const note = (step) => ({ id }) => void events.push(`${step} ${id}`)
  const client = defineComponent({
    name: 'client',
    init ({ onClose }) {
      const value = values.shift()
      onClose(() => note('release')(value))
      return value
    },
    start: note('start'),
    drain: note('drain'),
    close: note('close')
  })
  const user = versioned([], 'user', { dependsOn: { client } })
  const scope = await ready(t, events, [user])
  await scope.refresh(client, NOW)
  user.failNext()
  await rejection(scope.refresh(client, NOW))
  t.strictSame([events, scope.ids(user)], [[], ['user2']])
  await scope.refresh(client, { grace: 30 })
  await scope.refresh(client, { grace: 30 })
  await has(events, 'release b')
  t.notOk(events.includes('close a') || events.includes('release a'), 'a serves again')
  events.length = 0
  await scope.close()
  t.strictSame(events, ['drain a', 'close a', ...Array(4).fill('release a')])
})

t.test('an init that returns nothing is replaced, and one that returns a dependency does not dispose it', async (t) => {
  const events = []
  let count = 0
  const disposable = (id) => ({ id, [Symbol.dispose]: () => events.push(id) })
  const bus = defineComponent({ name: 'bus', init: () => disposable(++count) })
  const alias = defineComponent({ name: 'alias', dependsOn: { bus }, init: ({ deps }) => deps.bus })
  const listener = defineComponent({
    name: 'listener',
    dependsOn: { alias },
    init: ({ deps, onClose }) => onClose(() => events.push(`off ${deps.alias.id}`))
  })
  const scope = await ready(t, events, [listener])
  await scope.refresh(bus, NOW)
  await has(events, 1)
  await scope.close()
  t.strictSame(events, ['off 1', 1, 'off 2', 2])
})

t.test('a migration passes the refresh on without running, unless it is named; an override never runs', async (t) => {
  const events = []
  const [db, fake] = [versioned(events, 'db'), versioned(events, 'fake')]
  const migration = versioned(events, 'migration', { dependsOn: { db }, interruptible: false })
  const seed = versioned(events, 'seed', { dependsOn: { migration, fake } })
  const scope = await ready(t, events, [seed], { overrides: [override(fake, 'fake')] })
  const gate = db.hold()
  const refreshed = scope.refresh(db)
  await settle()
  t.strictSame(events, ['init db2'])
  gate.resolve()
  await refreshed
  await scope.refresh(fake)
  t.strictSame(events.splice(0), ['init db2', 'init seed2'])

  const running = migration.hold()
  const named = codeOf(scope.refresh(migration))
  const { signal } = await running.begun
  const closed = watch(scope.close())
  t.equal(await named, 'CLOSED')
  await settle()
  t.strictSame([closed.settled, events, signal.aborted], [false, ['init migration2'], false])
  running.resolve()
  await closed.promise
  t.ok(events.indexOf('close migration2') < events.indexOf('close db2'))
})

t.test('a dependent that is not ready begins again with the new values, whatever its retry says', async (t) => {
  const events = []
  const db = versioned(events, 'db')
  const index = versioned(events, 'index', { dependsOn: { db }, deferred: true, init: ({ deps }) => deps.db.id })
  const gate = index.hold()
  const scope = await ready(t, events, [db, index])
  const { signal } = await gate.begun
  db.failNext()
  await rejection(scope.refresh(db))
  t.equal(signal.aborted, false, 'a refresh that fails leaves it alone')
  await scope.refresh(db)
  t.strictSame([signal.reason.code, (await scope.wait(index)).got], ['FST_ASYNC_INIT_SUPERSEDED', 'db3'])
})

t.test('one that gets ready during the refresh joins it, and one that is named is waited for', async (t) => {
  const events = []
  const db = versioned(events, 'db')
  const index = versioned(events, 'index', { dependsOn: { db }, deferred: true, init: ({ deps }) => deps.db.id })
  const named = versioned(events, 'named', { deferred: true })
  const first = index.hold()
  named.hold()
  const scope = await ready(t, events, [db, index, named])
  const gate = db.hold()
  const refreshed = scope.refresh(db)
  first.resolve()
  t.equal((await scope.wait(index)).got, 'db1')
  gate.resolve()
  await refreshed
  t.equal(scope.get(index).got, 'db2')
  await scope.refresh(named)
  t.equal(scope.get(named).id, 'named2')
})

t.test('an init that returns nothing is not closed or drained under the one that follows', async (t) => {
  const events = []
  const secrets = versioned([], 'secrets')
  const note = (step) => () => void events.push(step)
  const shared = defineComponent({
    name: 'shared', dependsOn: { secrets }, init () {}, drain: note('drain'), close: note('close')
  })
  const last = versioned(events, 'last', { dependsOn: { shared } })
  const scope = await ready(t, events, [last])
  last.failNext()
  await rejection(scope.refresh(secrets))
  await scope.refresh(secrets, NOW)
  await has(events, 'close last1')
  await scope.close()
  t.strictSame(events, ['init last2', 'init last3', 'close last1', 'drain', 'close last3', 'close'])
})

t.test('a component that comes back starts after the value that it had lost has drained', async (t) => {
  const [events, drained] = [[], latch()]
  const db = versioned(events, 'db')
  const drain = () => drained.promise
  const lock = versioned(events, 'lock', { dependsOn: { db }, optional: true, steps: true, drain })
  const scope = await ready(t, events, [lock])
  lock.failNext()
  await scope.refresh(db)
  await scope.refresh(db)
  await settle()
  t.notOk(events.includes('start lock3'))
  drained.resolve()
  await has(events, 'start lock3')
})

t.test('inits that had caught a component\'s failure, and a migration that never ran, come back with it', async (t) => {
  const flags = versioned([], 'flags', { deferred: true })
  const ways = {
    wait: ({ wait }) => wait(flags),
    again: ({ wait }) => sleep(5).then(() => wait(flags)),
    get: ({ get }) => sleep(5).then(() => get(flags))
  }
  const readers = Object.entries(ways).map(([name, read]) =>
    versioned([], name, { init: ({ scope }) => read(scope).then(({ id }) => id, () => 'fallback') }))
  const migration = versioned([], 'migration', { dependsOn: { flags }, deferred: true, interruptible: false })
  flags.next = () => sleep(1).then(() => Promise.reject(new Error('down')))
  const scope = await ready(t, [], [flags, migration, ...readers])
  await scope.refresh(flags)
  await scope.refresh(flags)
  t.strictSame([readers.map((each) => scope.get(each).got), scope.ids(migration)],
    [['flags3', 'flags3', 'flags3'], ['migration1']])
})

t.test('a dependent that had failed and still hangs does not hold the refresh up', async (t) => {
  const secrets = versioned([], 'secrets')
  const cache = versioned([], 'cache', { dependsOn: { secrets }, optional: true })
  const shop = versioned([], 'shop', { dependsOn: { cache } })
  cache.failNext()
  const scope = await ready(t, [], [shop])
  const gate = cache.hold()
  await scope.refresh(secrets)
  t.strictSame(scope.ids(secrets, cache, shop), ['secrets2', undefined, 'shop2'])
  t.match((await gate.begun).signal.reason, { code: /_TIMEOUT/, message: /"cache" had failed.*by name/ })
})
