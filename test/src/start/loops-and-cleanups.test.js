// onClose, loop, the deps of create, false in components, and override().
import { setTimeout as sleep } from 'node:timers/promises'
import { AsyncInit, createScope, defineComponent, override } from 'fastify-async-init'
import t from 'tap'
import { build, instant, latch, rejection, settle, statusOf, until } from '../../support/app.js'
import { open, program, recorder } from '../../support/scope.js'
import { aborted, codeOf } from '../refresh/support.js'

const never = () => new Promise(() => {})

t.test('after a success, onClose functions run after close, last first, and before a dependency closes', async (t) => {
  const events = []
  const db = instant(events, 'db')
  let later
  const channel = instant(events, 'channel', {
    dependsOn: { db },
    init ({ onClose }) {
      later = onClose
      onClose(() => void events.push('first'))
      onClose(async () => {
        await settle()
        events.push('second')
        throw new Error('stuck')
      })
    }
  })
  const app = await build(t, { components: [channel] }).ready()
  later(() => void events.push('third'))
  t.match(await rejection(app.close()), { code: 'FST_ASYNC_INIT_CLOSE_FAILED', message: /"channel".*stuck/ })
  later(() => void events.push('at once'))
  t.strictSame(events, ['start db', 'close channel', 'third', 'second', 'first', 'close db', 'at once'])
  t.throws(() => later('close'), { code: 'FST_ASYNC_INIT_INVALID_OPTION', message: /"channel".*onClose\(\)/ })
})

t.test('an attempt that throws or times out cleans up before the next begins', async (t) => {
  const events = []
  const late = latch()
  const lock = defineComponent({
    name: 'lock',
    timeout: 30,
    retry: { delay: 0 },
    async init ({ attempt, onClose }) {
      events.push(`take ${attempt}`)
      onClose(() => sleep(10).then(() => events.push(`release ${attempt}`)))
      if (attempt === 1) throw new Error('refused')
      if (attempt === 3) return
      await late.promise
      onClose(() => void events.push('release late'))
    }
  })
  const scope = open(t, { components: [lock] })
  await scope.wait()
  late.resolve()
  await settle()
  await scope.close()
  t.strictSame(events, ['take 1', 'release 1', 'take 2', 'release 2', 'take 3', 'release late', 'release 3'])
})

t.test('a failed boot cleans up its failed and aborted inits before their dependency closes', async (t) => {
  const events = []
  const db = instant(events, 'db')
  const user = (name, end) => defineComponent({
    name,
    dependsOn: { db },
    init ({ onClose }) {
      onClose(() => Promise.reject(new Error(`${name} leaks`)))
      onClose(() => sleep(5).then(() => events.push(`release ${name}`)))
      return end()
    }
  })
  const components = [user('a', () => sleep(1).then(never)), user('b', () => Promise.reject(new Error('refused')))]
  const error = await rejection(build(t, { components, startupTimeout: 5000 }).ready())
  t.strictSame([events.slice(1, 3).sort(), events.at(-1)], [['release a', 'release b'], 'close db'])
  t.strictSame(error.errors.map(({ cause }) => cause.message).sort(), ['a leaks', 'b leaks'])
})

t.test('an aborted init that throws because it has been cleaned up is not reported', async (t) => {
  const logger = recorder()
  const init = ({ onClose }) => new Promise((_, reject) => onClose(() => reject(new Error('Connection is closed'))))
  await open(t, { components: [defineComponent({ name: 'redis', init })], logger }).close()
  t.strictSame(logger.lines, [])
})

t.test('with create, a failed attempt cleans up at once and the value stays', async (t) => {
  const events = []
  const client = instant(events, 'client', {
    create: () => ({}),
    retry: { delay: 0 },
    init ({ attempt, onClose }) {
      onClose(() => void events.push(`release ${attempt}`))
      if (attempt === 1) throw new Error('refused')
    }
  })
  await (await build(t, { components: [client] }).ready()).close()
  t.strictSame(events, ['release 1', 'close client', 'release 2'])
})

t.test('an onClose function that throws as a signal aborts its init gives the exit code 1', async (t) => {
  const run = program(t, `
    function init ({ onClose }) {
      onClose(() => { throw new Error('leaks') })
      setImmediate(() => process.kill(process.pid, 'SIGTERM'))
      return never()
    }
    await createScope({ components: [component('db', { init })], shutdown: true }).run()`)
  t.match(await run.exited, { code: 1, stderr: /"db" failed to close: leaks/ })
})

t.test('a loop follows start; draining aborts it, calls drain and waits for both', async (t) => {
  const events = []
  const db = instant(events, 'db')
  const consumer = instant(events, 'consumer', {
    dependsOn: { db },
    start: () => void events.push('started'),
    async loop (value, { deps, log, scope, signal, ...rest }) {
      events.push(`loop ${value} ${deps.db} ${scope === app.asyncInit} ${Object.keys(rest)}`.trim())
      log.info('looping')
      await aborted(signal)
      await settle()
      events.push('loop ended')
      await sleep(1, undefined, { signal })
    },
    drain: () => void events.push('drain')
  })
  const app = build(t, { components: [consumer] })
  await (await app.ready()).asyncInit.wait()
  t.equal(await statusOf(app, '/ready'), 200)
  await app.close()
  t.strictSame(events.slice(2),
    ['started', 'loop consumer db true', 'drain', 'loop ended', 'close consumer', 'close db'])
  t.match(app.logs.find(({ msg }) => msg === 'looping'), { component: 'consumer' })
})

t.test('a loop may end on the scope\'s signal, and an error after the abort counts as one of drain', async (t) => {
  const base = defineComponent({ name: 'base', loop: (_, { scope }) => aborted(scope.signal) })
  const top = instant([], 'top', {
    dependsOn: { base },
    loop: (_, { signal }) => aborted(signal).then(settle).then(() => Promise.reject(new Error('lost a job')))
  })
  const scope = open(t, { components: [top] })
  await scope.wait()
  const error = await rejection(scope.close())
  t.match(error, { code: /CLOSE_FAILED/, message: /"top" failed to drain: lost/ })
  t.strictSame(error.errors, [])
})

for (const [how, end, reason] of [['returns', 'resolve', /returned before/], ['throws', 'reject', /broker gone/]]) {
  t.test(`a required loop that ${how} fails /ready and /live, and nothing closes under requests`, async (t) => {
    const [events, life] = [[], latch()]
    const consumer = instant(events, 'consumer', { loop: () => life.promise, check: () => true })
    const app = build(t, { components: [consumer], checks: { interval: 1 } })
    app.get('/', async () => app.asyncInit.get(consumer))
    await (await app.ready()).asyncInit.wait()
    life[end](new Error('broker gone'))
    await sleep(10)
    t.strictSame(await Promise.all(['/ready', '/live', '/startup', '/'].map((url) => statusOf(app, url))),
      [503, 503, 200, 200])
    t.strictSame((await app.inject('/live')).json(), { status: 'unhealthy', failing: ['consumer'] })
    t.match(app.logs.filter(({ level }) => level === 50), [{ msg: reason, err: { code: /LOOP_FAILED/ } }])
    t.strictSame(events, ['start consumer'])
  })
}

t.test('a loop that ends before the app is ready fails the boot', async (t) => {
  const events = []
  const consumer = instant(events, 'consumer', { loop () {} })
  const scope = open(t, { components: [consumer, instant([], 'slow', { start: () => sleep(5) })] })
  t.equal(await codeOf(scope.wait()), 'LOOP_FAILED')
  t.strictSame(events, ['start consumer', 'close consumer'])
})

for (const field of ['optional', 'deferred']) {
  t.test(`the loop of a component that is ${field} fails alone`, async (t) => {
    const [events, life] = [[], latch()]
    const extra = instant(events, 'extra', { [field]: true, loop: () => life.promise })
    const app = build(t, { components: [extra] })
    await (await app.ready()).asyncInit.wait()
    life.resolve()
    await until(() => app.asyncInit.peek(extra) === undefined)
    t.strictSame((await app.inject('/ready')).json(), { status: 'ready', failing: ['extra'] })
    t.equal(await statusOf(app, '/live'), 200)
    await app.close()
    t.strictSame(events, ['start extra', 'close extra'])
  })
}

t.test('no loop is called with start: false, after a start that threw, or when it is only inherited', async (t) => {
  const called = []
  const loop = (value, { signal }) => called.push(value) && aborted(signal)
  await open(t, { components: [instant([], 'off', { loop })], start: false }).wait()
  await open(t, { components: [instant([], 'thrown', { loop, optional: true, start: () => Promise.reject() })] }).wait()
  class Player {
    name = 'player'
    init () {}
    loop () { called.push('method') }
    placeholder () {}
  }
  const logger = recorder()
  const Marked = AsyncInit({ name: 'marked', loop: (_, context) => loop('field', context) })(class extends Player {})
  await open(t, { components: [defineComponent(new Player()), AsyncInit()(Player), Marked], logger }).wait()
  t.strictSame(called, ['field'])
  t.match(logger.lines.filter((line) => line.startsWith('warn')), [/"player" only inherits "loop" and "placeholder"/])
})

t.test('a loop keeps the process alive, and one that ends shuts it down with 1', async (t) => {
  const run = program(t, `
    const loop = () => sleep(100, undefined, { ref: false }).then(() => say('ended'))
    await createScope({ components: [component('consumer', { loop })], shutdown: true }).wait()`)
  t.match(await run.exited, { code: 1, stdout: 'ended\nclose consumer\n', stderr: /"consumer" failed in its loop/ })
})

t.test('a shutdown names a loop that ignores its signal, and closes the rest', async (t) => {
  const run = program(t, `
    const db = component('db')
    const consumer = component('consumer', { dependsOn: { db }, loop: never })
    const scope = createScope({ components: [consumer], shutdown: { timeout: 600 } })
    await scope.wait()
    scope.shutdown()`)
  t.match(await run.exited, { code: 1, stdout: 'close consumer\nclose db\n', stderr: /the loop of "consumer"/ })
})

t.test('the deps of create are read late, and say what to do when read too soon', async (t) => {
  const secrets = defineComponent({ name: 'secrets', init: async () => ({ password: 'sesame' }) })
  const client = (name, create) => defineComponent({ name, dependsOn: { vault: secrets }, create })
  const lazy = client('lazy', ({ deps }) => () => deps.vault.password)
  const eager = client('eager', ({ deps }) => deps.vault.password)
  const scope = open(t, { components: [lazy] })
  t.throws(scope.get(lazy), { code: 'FST_ASYNC_INIT_NOT_READY' })
  await scope.wait(secrets)
  scope.add(eager)
  t.strictSame([scope.get(lazy)(), scope.get(eager)], ['sesame', 'sesame'])
  t.match(await rejection(open(t, { components: [eager] }).wait()), {
    message: /"eager" read "deps.vault", but the state of "secrets" is "waiting". Read it later.*awaiting wait\(\)/
  })
})

t.test('false in components is skipped, and undefined is refused by its own index', async (t) => {
  const app = await build(t, { components: [false, instant([], 'db'), false] }).ready()
  t.strictSame(app.asyncInit.report().components.map(({ name }) => name), ['db'])
  for (const wrong of [undefined, null, 0, '']) {
    t.throws(() => createScope({ components: [false, wrong] }),
      { code: /NOT_A_COMPONENT/, message: /components\[1\]/ })
  }
})

t.test('override() replaces a component by its name, and need not match one', async (t) => {
  const events = []
  const db = instant(events, 'db', { loop: never, placeholder: () => 'unused' })
  const overrides = [override(instant([], 'db'), 'first'), override(db, 'fake'), override(instant([], 'absent'), 1)]
  const app = await build(t, { components: [db], overrides }).ready()
  t.equal(app.asyncInit.get(db), 'fake')
  await app.close()
  t.strictSame(events, [])
})

t.test('override() and its option refuse what is no value, and print no secret', async (t) => {
  const db = instant([], 'db')
  const invalid = (message) => ({ code: 'FST_ASYNC_INIT_INVALID_OPTION', message })
  t.throws(() => override(db, Promise.resolve()), invalid(/override of "db".*is a promise/))
  t.throws(() => override(db, db), invalid(/override of "db".*is a component/))
  t.throws(() => override('db', 1), { code: /NOT_A_COMPONENT/, message: /first argument of override.*"db"/ })
  t.throws(() => createScope({ overrides: override(db, 1) }), invalid(/must be an array/))
  t.throws(() => createScope({ overrides: [override(db, 1), 'sesame'] }), invalid(/overrides\[1\].*of type string$/))
  for (const field of ['loop', 'placeholder']) {
    t.throws(() => instant([], 'db', { [field]: {} }), invalid(new RegExp(`"${field}" must be a function`)))
  }
})
