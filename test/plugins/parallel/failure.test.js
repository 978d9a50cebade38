import { setTimeout as sleep } from 'node:timers/promises'
import { parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import t from 'tap'
import { build, instant, latch, loopback, manual, rejection, settle } from '../../support/app.js'

const group = (...members) =>
  parallel(async (app) => {
    for (const member of members) app.register(member)
  })
const opens = (events, name, until) =>
  fp(
    async (app) => {
      await until
      app.addHook('onClose', async () => void events.push(`close ${name}`))
    },
    { name }
  )

const failures = {
  throws: fp(
    async () => {
      await sleep(10)
      throw new Error('refused')
    },
    { name: 'bad' }
  ),
  'passes an error to done': fp((_app, _options, done) => void setTimeout(done, 10, new Error('refused')), {
    name: 'bad'
  }),
  'registers a plugin that fails': fp(
    async (app) =>
      void app.register(async () => {
        throw new Error('refused')
      }),
    { name: 'bad' }
  ),
  'awaits a plugin that fails': fp(
    async (app) =>
      void (await app.register(async () => {
        throw new Error('refused')
      })),
    { name: 'bad' }
  ),
  'adds a bad route': fp(async (app) => void app.route({ method: 'refused', url: '/', handler () {} }), {
    name: 'bad'
  }),
  'lacks a dependency': fp(async () => {}, { name: 'bad', dependencies: ['refused'] })
}
for (const [how, bad] of Object.entries(failures)) {
  t.test(`when a member ${how}, the error names it and its siblings close once`, async (t) => {
    const events = []
    const app = build(t, { components: [instant(events, 'db')] }).register(
      group(opens(events, 'before'), bad, opens(events, 'after'))
    )
    t.match(await rejection(app.listen(loopback())), {
      code: 'FST_ASYNC_INIT_INIT_FAILED',
      message: /^Plugin "bad" failed.*refused/i,
      cause: Error
    })
    const expected = ['start db', 'close after', 'close before', 'close db']
    t.strictSame(events, expected)
    await app.close()
    t.strictSame(events, expected)
  })
}

t.test('a member that hangs times out by name; one that ends late is still closed', async (t) => {
  const events = []
  const late = latch()
  const app = build(t, {}, { pluginTimeout: 300 }).register(
    group(opens(events, 'hung', late.promise), opens(events, 'quick'))
  )
  t.match(await rejection(app.ready()), {
    code: 'FST_ASYNC_INIT_TIMEOUT',
    message: /^Plugin "hung".*pluginTimeout of 300 ms/
  })
  t.strictSame(events, ['close quick'])
  late.resolve()
  await settle()
  t.strictSame(events, ['close quick', 'close hung'])
})

t.test('a failed component, a failed import and close() each end a group that is loading', async (t) => {
  for (const [code, end] of [
    ['INIT_FAILED', ({ db }) => db.fail(new Error('no'))],
    ['INIT_FAILED', ({ module }) => module.reject(new Error('no'))],
    ['CLOSED', ({ app }) => app.close()]
  ]) {
    const events = []
    const [db, module, slow] = [manual([], 'db'), latch(), latch()]
    const app = build(t, { components: [db] }).register(
      group(opens(events, 'slow', slow.promise), opens(events, 'quick'), module.promise)
    )
    const failed = rejection(app.listen(loopback()))
    await db.started
    await settle()
    const ended = end({ app, db, module })
    await settle()
    slow.resolve()
    t.equal((await failed).code, `FST_ASYNC_INIT_${code}`)
    await ended
    t.strictSame(events, ['close quick', 'close slow'])
  }
})

t.test('a body that throws closes what had started', async (t) => {
  const events = []
  const app = build(t).register(
    parallel(async (app) => {
      await app.register(opens(events, 'first'))
      throw new Error('body')
    })
  )
  t.match((await rejection(app.ready())).message, /body/)
  await app.close()
  t.strictSame(events, ['close first'])
})

const provider = fp(
  async (app) => {
    await sleep(20)
    app.decorate('db', { query () {} }).decorateRequest('user', null)
  },
  { name: 'provider' }
)
const readers = {
  'a read that throws': [async (app) => void app.db.query(), 'fastify: \\["db"\\]'],
  'a read that is quietly undefined': [
    async (app) => void app.decorate('repo', { db: app.db }),
    'fastify: \\["db"\\]'
  ],
  hasDecorator: [async (app) => void app.hasDecorator('db'), 'fastify: \\["db"\\]'],
  hasRequestDecorator: [async (app) => void app.hasRequestDecorator('user'), 'request: \\["user"\\]'],
  'a fallback of its own': [
    async (app) => void (app.db ?? app.decorate('db', { fallback: true })),
    'fastify: \\["db"\\]'
  ]
}
for (const [how, [reader, remedy]] of Object.entries(readers)) {
  t.test(`an undeclared early read, by ${how}, names the member, the decorator and the remedy`, async (t) => {
    const error = await rejection(
      build(t)
        .register(group(provider, fp(reader, { name: 'reader' })))
        .ready()
    )
    t.match(error, {
      code: 'FST_ASYNC_INIT_EARLY_READ',
      message: new RegExp(`^Plugin "reader" looked for .* plugin "provider" .*Declare decorators: \\{ ${remedy}`)
    })
  })
}

t.test('looking for what only a later member provides is no fault, as under serial loading', async (t) => {
  let seen = 'unset'
  await build(t)
    .register(
      group(
        fp(async (app) => {
          await sleep(40)
          seen = app.db
        }),
        provider
      )
    )
    .ready()
  t.equal(seen, undefined)
})
