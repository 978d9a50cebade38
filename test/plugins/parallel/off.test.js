// ASYNC_INIT_PARALLEL=off
import { setImmediate as tick } from 'node:timers/promises'
import { parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import t from 'tap'
import { build, rejection, statusOf } from '../../support/app.js'
import { body, deny, named, ok } from './twin.js'

t.beforeEach(() => { process.env.ASYNC_INIT_PARALLEL = 'off' })

async function eventsOf (t, wrap) {
  const events = []
  const app = build(t)
  const member = (name) => named(name, async (instance) => {
    events.push(`${name} starts on ${instance === app ? `the real ${app.pluginName}` : 'a stand-in'}`)
    await tick()
    events.push(`${name} ends`)
  })
  const inner = named('inner', (app, _options, done) => done(void app.register(member('b')).register(member('c'))))
  await app.register(wrap(named('outer', body(member('a'), wrap(inner), member('d'))))).ready()
  return events
}

t.test('every group loads as its body would, nested ones too', async (t) => {
  const plain = await eventsOf(t, (plugin) => plugin)
  for (const word of ['off', 'OFF', 'False', '0', 'no']) {
    process.env.ASYNC_INIT_PARALLEL = word
    t.strictSame(await eventsOf(t, parallel), plain, word)
  }
  for (const word of ['', 'on', '1']) {
    process.env.ASYNC_INIT_PARALLEL = word
    t.match((await eventsOf(t, parallel))[1], /starts on a stand-in/, `"${word}" leaves groups on`)
  }
})

t.test('a group keeps its scope', async (t) => {
  const guard = async (app) => void app.addHook('onRequest', deny).get('/in', ok)
  const open = build(t).register(parallel(guard)).get('/', ok)
  const prefixed = build(t).register(parallel(guard), { prefix: '/v1' }).get('/', ok)
  const statuses = [await statusOf(open, '/'), await statusOf(prefixed, '/'), await statusOf(prefixed, '/v1/in')]
  t.strictSame(statuses, [401, 200, 401])
})

t.test('its log level is for its own routes alone', async (t) => {
  const levels = []
  const app = build(t).addHook('onRoute', ({ logLevel }) => void levels.push(logLevel))
  await app.after()
  levels.length = 0
  app.register(parallel(body(async (app) => void app.post('/in', ok))), { logLevel: 'debug' })
  await app.register(async (app) => void app.post('/out', ok)).ready()
  t.strictSame(levels, ['debug', ''])
})

t.test('a member\'s error is Fastify\'s to report', async (t) => {
  const error = new Error('refused')
  t.equal(await rejection(build(t).register(parallel(body(fp(() => Promise.reject(error))))).ready()), error)
})
