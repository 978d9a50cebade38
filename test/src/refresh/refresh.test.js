import { AsyncLocalStorage } from 'node:async_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { inspect } from 'node:util'
import t from 'tap'
import { build, latch, rejection, settle, statusOf, until } from '../../support/app.js'
import { node } from '../../support/process.js'
import { open } from '../../support/scope.js'
import { aborted, codeOf, has, NOW, ready, versioned } from './support.js'

t.test('the old values serve until every reader switches at once; they then drain, and the new start', async (t) => {
  const events = []
  const secrets = versioned(events, 'secrets', { steps: true })
  const db = versioned(events, 'db', {
    dependsOn: { secrets }, steps: true, decorate: true, init: ({ deps }) => deps.secrets.id
  })
  const app = build(t, { components: [db, versioned(events, 'other', { steps: true })] })
  const { get, peek, wait, proxy, refresh, report } = (await app.ready()).asyncInit
  await wait()
  const [before, handle] = [report(), proxy(db)]
  const read = async () => [get(secrets).id, peek(db).id, app.db.id, (await wait(db)).id, await handle.whoami()]
  events.length = 0

  const gate = db.hold()
  const refreshed = refresh(secrets, NOW)
  await gate.begun
  t.strictSame(await read(), ['secrets1', 'db1', 'db1', 'db1', 'db1'])
  t.strictSame((await app.inject('/ready')).json(), { status: 'ready' })
  gate.resolve()
  await refreshed
  t.strictSame([await read(), get(db).got], [['secrets2', 'db2', 'db2', 'db2', 'db2'], 'secrets2'])
  await has(events, 'close secrets1')
  t.strictSame(events, ['init secrets2', 'init db2', 'drain db1', 'drain secrets1', 'start secrets2', 'start db2',
    'close db1', 'close secrets1'])
  t.strictSame(report(), before)
  t.match(app.logs.find(({ replaced }) => replaced), { msg: /^Refreshed "secrets" in/, replaced: ['secrets', 'db'] })
})

t.test('readers through get, peek, wait and proxy run again, after the component and with its new value', async (t) => {
  const events = []
  const base = versioned(events, 'base')
  const ways = {
    get: ({ get }) => get(base).id,
    peek: ({ peek }) => peek(base).id,
    wait: async ({ wait }) => (await wait(base)).id,
    proxy: ({ proxy }) => proxy(base).whoami()
  }
  const readers = Object.entries(ways).map(([name, read]) => versioned(events, name, { init: (c) => read(c.scope) }))
  const scope = open(t, { components: [base], concurrency: 1 })
  await scope.wait(base)
  readers.forEach(scope.add)
  await scope.wait()
  const gate = base.hold()
  const refreshed = scope.refresh(base)
  await settle()
  gate.resolve()
  await refreshed
  t.strictSame(readers.map((each) => scope.get(each).got), ['base2', 'base2', 'base2', 'base2'])
})

t.test('a refresh that fails closes what it has made before it rejects, and changes nothing', async (t) => {
  const events = []
  const secrets = versioned(events, 'secrets', {
    steps: true, init: ({ onClose }, n) => onClose(() => sleep(2).then(() => events.push(`release ${n}`))) ?? 'sesame'
  })
  const [db, slow] = ['db', 'slow'].map((name) => versioned(events, name, { dependsOn: { secrets } }))
  const scope = await ready(t, events, [db, slow])
  const [health, report] = [scope.health(), scope.report()]
  db.failNext()
  const gate = slow.hold()
  const error = await rejection(scope.refresh(secrets))
  t.match(error, { code: 'FST_ASYNC_INIT_INIT_FAILED', message: /"db"/, cause: { message: 'planned' } })
  t.equal((await gate.begun).signal.reason, error)
  t.strictSame(events.slice(3), ['drain secrets2', 'close secrets2', 'release 2'])
  t.strictSame([scope.ids(secrets, db, slow), scope.health(), scope.report()],
    [['secrets1', 'db1', 'slow1'], health, report])
  t.match(scope.lines.at(-1), /^error: The refresh of "secrets" has changed nothing: Component "db" failed/)
  t.notMatch(inspect([error, scope.lines, report], { depth: 9 }), /sesame/)
})

t.test('its inits have their retries and time-outs, the pool\'s bound, and startupTimeout', async (t) => {
  const events = []
  const db = versioned(events, 'db', { timeout: 20, retry: { delay: 0 }, init: ({ attempt }) => attempt })
  const [a, b] = ['a', 'b'].map((name) => versioned(events, name, { dependsOn: { db } }))
  const scope = await ready(t, events, [a, b], { concurrency: 1, startupTimeout: 1000 })
  db.hold()
  a.hold()
  t.match(await rejection(scope.refresh(db)),
    { code: /STARTUP_TIMEOUT/, message: /refresh did not finish.* 1000 ms. Still running: "a". Waiting: "b"/ })
  t.strictSame(events, ['init db2', 'init db3', 'init a2', 'close db3'])
  db.failNext()
  await scope.refresh(db)
  t.match(scope.get(db), { id: 'db5', got: 2 })
})

t.test('calls during a refresh share the next, which has the longest grace', async (t) => {
  const events = []
  const [a, b] = ['a', 'b'].map((name) => versioned(events, name))
  const scope = await ready(t, events, [a, b])
  const gate = a.hold()
  const calls = [[a, 0], [a, 0], [b, 60_000], [a, 0]].map(([each, grace]) => scope.refresh(each, { grace }))
  gate.resolve()
  await Promise.all(calls)
  await has(events, 'close a1')
  await sleep(10)
  t.strictSame(events.splice(0), ['init a2', 'init a3', 'init b2', 'close a1'])
  await scope.close()
  t.strictSame(events.sort(), ['close a2', 'close a3', 'close b1', 'close b2'])
})

t.test('the default grace is 30 s, counted from the end of the drains', async (t) => {
  const [events, drained] = [[], latch()]
  const db = versioned(events, 'db', { drain: () => drained.promise })
  const scope = await ready(t, events, [db])
  const { mock } = await import('node:test')
  mock.timers.enable({ apis: ['setTimeout'] })
  t.teardown(() => mock.timers.reset())
  const after = async (ms) => {
    await settle()
    mock.timers.tick(ms)
    await settle()
    return events.includes('close db1')
  }
  await scope.refresh(db)
  t.equal(await after(60_000), false)
  drained.resolve()
  t.strictSame([await after(29_999), await after(1)], [false, true])
})

t.test('an old value keeps open what it uses, though a later refresh has a shorter grace', async (t) => {
  const events = []
  const db = versioned(events, 'db')
  const repo = versioned(events, 'repo', { dependsOn: { db } })
  const scope = await ready(t, events, [repo])
  await scope.refresh(repo, { grace: 50 })
  await scope.refresh(db, NOW)
  await has(events, 'close db1')
  t.ok(events.includes('close repo1') && events.includes('close repo2'))
})

t.test('under a job, the old values close with the scope', async (t) => {
  const events = []
  const db = versioned(events, 'db')
  await open(t, { components: [db] }).run(async ({ refresh }) => {
    await refresh(db, NOW)
    await sleep(10)
    events.push('done')
  })
  t.strictSame(events, ['init db1', 'init db2', 'done', 'close db1', 'close db2'])
})

t.test('a loop may await its own refresh, and the next loop has none of the caller\'s stores', async (t) => {
  const [events, user] = [[], new AsyncLocalStorage()]
  const db = versioned(events, 'db')
  const poller = versioned(events, 'poller', {
    dependsOn: { db },
    async loop ({ id }, { deps, scope, signal }) {
      events.push(`loop ${id} ${deps.db.id} ${user.getStore()}`)
      await scope.wait()
      if (id !== 'poller1') return aborted(signal)
      await user.run('alice', () => scope.refresh(db, NOW))
      await until(() => signal.aborted)
      events.push(`end ${id} ${deps.db.id}`)
    }
  })
  const scope = open(t, { components: [poller] })
  await scope.wait()
  await has(events, 'close db1')
  t.strictSame(events.filter((each) => /^(loop|end)/.test(each)),
    ['loop poller1 db1 undefined', 'end poller1 db1', 'loop poller2 db2 undefined'])
  t.equal(scope.health().ready, true)
})

t.test('a start that fails or hangs after the switch fails the probes, until a refresh mends it', async (t) => {
  const starts = [() => {}, () => Promise.reject(new Error('taken')), () => {}, () => new Promise(() => {})]
  const consumer = versioned([], 'consumer', { start: () => starts.shift()() })
  const app = build(t, { components: [consumer], startupTimeout: 500 })
  await (await app.ready()).asyncInit.wait()
  for (const status of [503, 200, 503]) {
    await app.asyncInit.refresh(consumer)
    await until(async () => await statusOf(app, '/live') === status)
    t.equal(await statusOf(app, '/ready'), status)
  }
  t.match(app.logs.filter(({ level }) => level === 50), [{ msg: /failed to start: taken/ }, { msg: /did not return/ }])
})

t.test('a check runs on the new value, which starts with a clean record', async (t) => {
  const db = versioned([], 'db', { check: ({ id }) => id !== 'db1' })
  const scope = await ready(t, [], [db], { checks: { interval: 2 } })
  await until(() => !scope.health().ready)
  await scope.refresh(db)
  t.equal(scope.health().ready, true)
  await until(() => scope.health().components[0].checkedAt)
  t.equal(scope.health().ready, true)
})

t.test('draining aborts a refresh and the one behind it, and a loop that awaits one has not failed', async (t) => {
  const events = []
  const secrets = versioned(events, 'secrets')
  const db = versioned(events, 'db', { dependsOn: { secrets } })
  const go = latch()
  const poller = versioned([], 'poller', { loop: (_, { scope }) => go.promise.then(() => scope.refresh(secrets)) })
  const scope = await ready(t, events, [db, poller])
  const gate = db.hold()
  go.resolve()
  await gate.begun
  const next = codeOf(scope.refresh(db))
  await scope.close()
  t.strictSame([await next, await codeOf(scope.refresh(db))], ['CLOSED', 'CLOSED'])
  t.strictSame(events.slice(2), ['close db1', 'close secrets2', 'close secrets1'])
})

t.test('an init of a refresh reads its own old value, and cannot wait for a refresh or a dependent', async (t) => {
  const index = versioned([], 'index', { init: ({ scope }) => scope.peek(index)?.id })
  const reader = versioned([], 'reader', { init: ({ scope }) => scope.wait(index) })
  const scope = await ready(t, [], [index, reader])
  await scope.refresh(index)
  t.equal(scope.get(index).got, 'index1')
  for (const misstep of [() => scope.refresh(index), () => scope.wait(reader)]) {
    index.next = misstep
    t.match(await rejection(scope.refresh(index)), { cause: { code: 'FST_ASYNC_INIT_CIRCULAR_WAIT' } })
  }
})

t.test('a deferred init that awaits a refresh lends it its slot', async (t) => {
  const secrets = versioned([], 'secrets')
  const late = versioned([], 'late', {
    deferred: true, init: ({ scope }) => scope.wait().then(() => scope.refresh(secrets))
  })
  const scope = await ready(t, [], [secrets, late], { concurrency: 1 })
  await scope.wait(late)
  t.equal(scope.get(secrets).id, 'secrets2')
})

t.test('bad calls are refused by name', async (t) => {
  const db = versioned([], 'db')
  const scope = open(t, { components: [db] })
  const refuses = async (args, code, message) => t.match(await rejection(scope.refresh(...args)), { code, message })
  await refuses([db], /NOT_READY/, /"db" cannot be refreshed before the scope is ready/)
  await scope.wait()
  await refuses([versioned([], 'other')], /NOT_REGISTERED/, /"other"/)
  await refuses(['db'], /NOT_A_COMPONENT/, /refresh\(\).*"db"/)
  await refuses([db, { graze: 1 }], /UNKNOWN_OPTION/, /"graze"/)
  for (const grace of ['5', NaN, -1, null]) await refuses([db, { grace }], /INVALID_OPTION/, /"db": "grace" must be/)
  t.equal(scope.get(db).id, 'db1')
})

t.test('refreshes, failed ones too, leave nothing on the heap', async (t) => {
  // Optimized code is on the heap too, and V8 goes on making it for thousands of rounds.
  const { stdout } = await node(t, ['--jitless', '--expose-gc', 'bench/samples/refreshes.js', '{"count":1000}']).exited
  const { bytesEach, open } = JSON.parse(stdout)
  t.equal(open, 0)
  t.ok(bytesEach < 100, `${bytesEach} bytes for each refresh`)
})
