import { setTimeout as sleep } from 'node:timers/promises'
import { parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import t from 'tap'
import { build, instant, latch, rejection } from '../../support/app.js'

const body
  = (...members) =>
    async (app) => {
      for (const member of members) app.register(...[member].flat())
    }
const step = (events, name, until) =>
  fp(
    async () => {
      events.push(`start ${name}`)
      await until
      events.push(`end ${name}`)
    },
    { name }
  )

t.test('with `only`, the others load on their turn, on the real instance, with their options', async (t) => {
  const events = []
  const lastStarted = latch()
  let given
  const app = build(t)
    .decorate('seed', 7)
    .register(
      parallel(
        body(
          step(events, 'db', lastStarted.promise),
          [
            fp(
              async (...args) => {
                given = args
              },
              { name: 'auth' }
            ),
            (app) => ({ seed: app.seed })
          ],
          step(events, 'plain'),
          instant(events, 'component'),
          fp(async () => lastStarted.resolve(events.push('start queue')), { name: 'queue' })
        ),
        { only: ['db', 'queue'] }
      )
    )
  await app.ready()
  t.strictSame(events, ['start db', 'start queue', 'end db', 'start plain', 'end plain', 'start component'])
  t.equal(given[0], app)
  t.strictSame(given[1], { seed: 7 })
  t.strictSame(
    app.asyncInit.report().components.map((entry) => entry.name),
    ['db', 'queue', 'component']
  )
})

t.test('`after` waits for every earlier copy and all that they register, and for nothing else', async (t) => {
  const events = []
  const started = latch()
  const wrapper = () => fp(async (app) => void app.register(step(events, 'inner', sleep(5))), { name: 'config' })
  await build(t)
    .register(
      parallel(
        body(
          wrapper(),
          wrapper(),
          step(events, 'unrelated', started.promise),
          fp(async () => started.resolve(events.push('start db')), { name: 'db' })
        ),
        { after: { db: ['config'] } }
      )
    )
    .ready()
  t.strictSame(
    events.slice(0, 6), ['start unrelated', 'start inner', 'end inner', 'start inner', 'end inner', 'start db']
  )
})

t.test('an encapsulated member starts early despite an onRegister hook if `only` names it', async (t) => {
  for (const [options, expected] of [
    [{}, 'end first'],
    [{ only: ['first', 'second'] }, 'start second']
  ]) {
    const events = []
    const second = async () => void events.push('start second')
    const app = build(t).addHook('onRegister', () => {})
    await app.register(parallel(body(step(events, 'first', Promise.resolve()), second), options)).ready()
    t.equal(events[1], expected)
  }
})

t.test('a name that matches no member, or an `after` on a later one, is refused with the names', async (t) => {
  const refusals = [
    [{ only: ['bd'] }, /"only".*naming "bd"/],
    [{ after: { bd: ['config'] } }, /"after".*naming "bd"/],
    [{ after: { db: ['confg'] } }, /"after".*naming "confg"/],
    [{ after: { config: ['db'] } }, /putting "config" after "db"/],
    [{ after: { db: ['db'] } }, /putting "db" after "db"/]
  ]
  for (const [options, message] of refusals) {
    const members = body(step([], 'config'), Promise.resolve({ default: step([], 'db') }))
    const error = await rejection(build(t).register(parallel(members, options)).ready())
    t.match(error, { code: 'FST_ASYNC_INIT_INVALID_OPTION', message })
    t.equal(/use fp\(plugin, { name }\)/.test(error.message), /naming/.test(error.message))
    t.match(error.message, /The members, in order: "config", "db"$/)
  }
  t.throws(() => parallel(body(), { only: 'db' }), { message: /"only" must be an array of plugin names/ })
  t.throws(() => parallel(body(), { after: { db: 'config' } }), { message: /"after.db" must be an array/ })
  t.throws(() => parallel(body(), { befor: {} }), { code: 'FST_ASYNC_INIT_UNKNOWN_OPTION' })
})
