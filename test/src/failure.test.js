import { setTimeout as sleep } from 'node:timers/promises'
import { defineComponent } from 'fastify-async-init'
import t from 'tap'
import { build, instant, latch, loopback, manual, rejection, settle, until, watch } from '../support/app.js'
import { accepts, freePort, request } from '../support/net.js'
import { node } from '../support/process.js'

t.test('a failure aborts what runs, starts nothing, closes dependents first, then rejects', async (t) => {
  const events = []
  const db = instant(events, 'db')
  const repo = instant(events, 'repo', { dependsOn: { db } })
  const [broker, slow] = [manual(events, 'broker'), manual(events, 'slow')]
  const app = build(t, { components: [repo, broker, instant(events, 'never', { dependsOn: { slow } })] })
  const listening = rejection(app.listen(loopback())).finally(() => events.push('rejected'))
  await repo.started
  await settle()
  const cause = new Error('refused')
  broker.fail(cause)
  const error = await listening
  t.match(error, {
    code: 'FST_ASYNC_INIT_INIT_FAILED',
    message: 'Component "broker" failed to initialize: refused',
    errors: { length: 0 }
  })
  t.equal(error.cause, cause)
  t.equal((await slow.started).signal.aborted, true)
  t.strictSame(events.slice(4), ['close repo', 'close db', 'rejected'])
  t.strictSame([app.asyncInit.state, app.server.listening], ['failed', false])
  t.equal(await rejection(app.asyncInit.wait()), error)
  await app.close()
  t.equal(events.length, 7, 'nothing closes twice')
})

t.test('other failures are attached', async (t) => {
  const [first, second] = [manual([], 'first'), manual([], 'second', { stubborn: true })]
  const leaky = instant([], 'leaky', {
    close () {
      throw new Error('stuck valve')
    }
  })
  const failed = rejection(build(t, { components: [leaky, first, second] }).ready())
  await second.started
  await settle()
  first.fail(new Error('one'))
  second.fail(new Error('two'))
  const error = await failed
  t.strictSame(
    [error.cause.message, ...error.errors.map((each) => each.cause.message).sort()], ['one', 'stuck valve', 'two']
  )
})

t.test('whatever an init throws is the cause', async (t) => {
  for (const thrown of [
    undefined,
    null,
    'text',
    0,
    { odd: true },
    new AggregateError([new Error('a'), new Error('b')])
  ]) {
    const error = await rejection(
      build(t, {
        components: [
          defineComponent({
            name: 'x',
            init () {
              throw thrown
            }
          })
        ]
      }).ready()
    )
    t.match(error.message, /^Component "x" failed to initialize: \S/)
    t.equal(error.cause, thrown)
  }
})

t.test('the message has the innermost cause, once', async (t) => {
  const refused = new Error('connect ECONNREFUSED\n')
  const looping = new Error('looping')
  looping.cause = looping
  for (const [thrown, expected] of [
    [new Error('Failed query', { cause: new Error('driver', { cause: refused }) }),
      'Failed query (caused by: connect ECONNREFUSED\\n)'],
    [new Error(`Failed: ${refused.message}`, { cause: refused }), 'Failed: connect ECONNREFUSED\\n'],
    [new Error('Failed', { cause: { password: 'secret' } }), 'Failed'],
    [looping, 'looping']
  ]) {
    for (const field of ['init', 'create']) {
      const db = defineComponent({ name: 'db', [field] () { throw thrown } })
      const { message } = await rejection(build(t, { components: [db] }, { logger: false }).ready())
      t.equal(message, `Component "db" failed to initialize: ${expected}`)
    }
  }
})

t.test('a timeout names the init, the limit and what it blocks', async (t) => {
  const hung = manual([], 'hung', { timeout: 30 })
  const next = instant([], 'next', { dependsOn: { hung } })
  const error = await rejection(
    build(t, { components: [instant([], 'last', { dependsOn: { next } }), manual([], 'other')] }).ready()
  )
  t.equal(error.code, 'FST_ASYNC_INIT_TIMEOUT')
  t.equal(
    error.message,
    'Component "hung" did not finish within its timeout of 30 ms. '
    + 'Still running: "hung", "other". Waiting behind it: "next", "last"'
  )
  t.equal((await hung.started).signal.reason, error)
})

t.test('so does the startupTimeout', async (t) => {
  const hung = manual([], 'hung')
  const error = await rejection(
    build(t, { components: [instant([], 'next', { dependsOn: { hung } })], startupTimeout: 200 }).ready()
  )
  t.match(error, {
    code: 'FST_ASYNC_INIT_STARTUP_TIMEOUT',
    message: /startupTimeout of 200 ms\. Still running: "hung"\. Waiting: "next"/
  })
  t.equal((await hung.started).signal.aborted, true)
})

t.test('an init that ignores its signal does not hold the failure up, and its late value is closed', async (t) => {
  const events = []
  const deaf = manual(events, 'deaf', { stubborn: true })
  await rejection(build(t, { components: [deaf], startupTimeout: 200 }).ready())
  t.strictSame(events, ['start deaf'])
  deaf.finish()
  await settle()
  t.strictSame(events, ['start deaf', 'close deaf'])
})

t.test('the value of an attempt that timed out is closed, and the retry goes on', async (t) => {
  const closed = []
  const late = latch()
  const db = defineComponent({
    name: 'db',
    timeout: 50,
    retry: { attempts: 2, delay: 0 },
    init: ({ attempt }) => (attempt === 1 ? late.promise : 'second'),
    close: (value) => closed.push(value)
  })
  const app = build(t, { components: [db] })
  await app.ready()
  late.resolve('first')
  await settle()
  t.strictSame([app.asyncInit.get(db), closed], ['second', ['first']])
  await app.close()
  t.strictSame(closed, ['first', 'second'])
})

t.test('when the attempts run out, the last error is the cause', async (t) => {
  const db = defineComponent({
    name: 'db',
    retry: { attempts: 3, delay: 1 },
    init ({ attempt }) {
      throw new Error(`try ${attempt}`)
    }
  })
  t.equal((await rejection(build(t, { components: [db] }).ready())).cause.message, 'try 3')
})

t.test('close during boot aborts it, and no port stays bound', async (t) => {
  const events = []
  const db = instant(events, 'db')
  const slow = manual(events, 'slow', { dependsOn: { db } })
  const app = build(t, { components: [slow] })
  const port = await freePort()
  const listening = rejection(app.listen(loopback(port)))
  await slow.started
  await app.close()
  t.equal((await listening).code, 'FST_ASYNC_INIT_CLOSED')
  t.strictSame(
    [events, app.asyncInit.state, await accepts(port)], [['start db', 'start slow', 'close db'], 'closed', false]
  )
})

t.test('close at any moment of the boot leaves nothing open', async (t) => {
  for (const hold of ['listen', 'requests']) {
    for (let ticks = 0; ticks < 12; ticks++) {
      const events = []
      const app = build(t, { hold, components: [instant(events, 'db')] })
      const listening = app.listen(loopback()).catch(() => {})
      for (let i = 0; i < ticks; i++) await new Promise(ticks % 2 ? setImmediate : process.nextTick)
      await app.close()
      await listening
      await settle()
      t.strictSame(
        [app.server.listening, events],
        [false, events.length ? ['start db', 'close db'] : []],
        `${hold}, ${ticks} ticks`
      )
    }
  }
})

t.test('when another plugin or hook fails the boot, the components are rolled back', async (t) => {
  const boom = async () => {
    throw new Error('boom')
  }
  for (const spoil of [(app) => app.register(boom), (app) => app.after(() => app.addHook('onReady', boom))]) {
    const events = []
    const app = build(t, { components: [instant(events, 'db')] })
    spoil(app)
    t.equal((await rejection(app.listen(loopback()))).message, 'boom')
    await until(() => events.includes('close db'))
    t.equal(app.asyncInit.state, 'failed')
  }
})

t.test('after a failure with sockets and threads open, the process exits by itself', async (t) => {
  const { code, stdout } = await node(t, ['test/fixtures/failing-boot.js']).exited
  t.strictSame([code, stdout], [0, 'FST_ASYNC_INIT_INIT_FAILED refused\n'])
})

t.test('close runs after requests in flight, dependents first and unrelated ones together', async (t) => {
  const events = []
  const [arrived, answer, closing] = [latch(), latch(), latch()]
  const db = instant(events, 'db')
  const slowClose = (name) =>
    instant([], name, {
      dependsOn: { db },
      close: async () => {
        events.push(`closing ${name}`)
        await closing.promise
      }
    })
  const app = build(t, { components: [slowClose('a'), slowClose('b')] })
  app.get('/', () => {
    arrived.resolve()
    return answer.promise
  })
  const response = request(await app.listen(loopback()))
  await arrived.promise
  const closed = watch(app.close())
  await sleep(50)
  t.strictSame([events, app.asyncInit.get(db)], [['start db'], 'db'])
  answer.resolve('late')
  t.equal((await response).text, 'late')
  await until(() => events.length === 3)
  await settle()
  t.strictSame(events.slice(1).sort(), ['closing a', 'closing b'])
  closing.resolve()
  await closed.promise
  t.equal(events.at(-1), 'close db')
})

t.test('a close that throws stops no other, and close() reports it', async (t) => {
  const events = []
  const db = instant(events, 'db')
  const app = build(t, {
    components: [
      instant([], 'bad', {
        dependsOn: { db },
        close () {
          throw new Error('no')
        }
      })
    ]
  })
  await app.ready()
  t.match(await rejection(app.close()), {
    code: 'FST_ASYNC_INIT_CLOSE_FAILED',
    message: /"bad"/,
    cause: { message: 'no' }
  })
  t.strictSame(events, ['start db', 'close db'])
})

t.test('without a close, the value disposes of itself', async (t) => {
  const events = []
  const both = {
    [Symbol.asyncDispose]: async () => events.push('async'),
    [Symbol.dispose]: () => events.push('unused')
  }
  const first = defineComponent({ name: 'first', init: () => ({ [Symbol.dispose]: () => events.push('sync') }) })
  const app = build(t, { components: [defineComponent({ name: 'second', dependsOn: { first }, init: () => both })] })
  await app.ready()
  await app.close()
  t.strictSame(events, ['async', 'sync'])
})
