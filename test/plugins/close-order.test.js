// Where components close among the close hooks of plugins.
import { defineComponent, parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import t from 'tap'
import { build, instant, latch, loopback, rejection, settle } from '../support/app.js'
import { request } from '../support/net.js'

const closing = (events, name) =>
  fp(async (app) => void app.addHook('onClose', async () => void events.push(`close ${name}`)))
const closed = (events) => events.filter((event) => event.startsWith('close')).map((event) => event.slice(6))

const ways = {
  registered: (app, plugins) => plugins.forEach((plugin) => app.register(plugin)),
  added: (app, [pg, queue, ...rest]) => ways.registered(app, [pg, fp(async () => app.asyncInit.add(queue)), ...rest]),
  'in a group': (app, plugins) => app.register(parallel(async (app) => ways.registered(app, plugins)))
}
for (const [how, register] of Object.entries(ways)) {
  t.test(`a component ${how} closes where a plugin in its place would`, async (t) => {
    const events = []
    const config = instant(events, 'config')
    const app = build(t, { components: [config] })
    register(app, [
      closing(events, 'pg'),
      instant(events, 'queue', { dependsOn: { config } }),
      closing(events, 'audit'),
      instant(events, 'mailer')
    ])
    await app.ready()
    await app.close()
    t.strictSame(closed(events), ['mailer', 'audit', 'queue', 'pg', 'config'])
  })
}

t.test('it stays open for an earlier component that took it', async (t) => {
  const events = []
  const registered = latch()
  const late = instant(events, 'late')
  const early = defineComponent({
    name: 'early',
    init: ({ app }) => registered.promise.then(() => app.asyncInit.wait(late)),
    close: () => events.push('close early')
  })
  const app = build(t, { components: [early] })
    .register(closing(events, 'pg'))
    .register(late)
    .register(async () => registered.resolve())
  await app.ready()
  await app.close()
  t.strictSame(closed(events), ['pg', 'early', 'late'])
})

t.test('it waits for requests in flight, and its failure is reported after the rest have closed', async (t) => {
  const events = []
  const [arrived, answer] = [latch(), latch()]
  const queue = instant(events, 'queue', { close: () => Promise.reject(new Error(`after ${events.at(-1)}`)) })
  const app = build(t, { components: [instant(events, 'config')] }).register(closing(events, 'pg')).register(queue)
  app.get('/', async () => {
    arrived.resolve()
    await answer.promise
    return events.push('the answer')
  })
  const response = request(await app.listen(loopback()))
  await arrived.promise
  const failure = rejection(app.close())
  await settle()
  answer.resolve()
  t.match(await failure, { code: 'FST_ASYNC_INIT_CLOSE_FAILED', cause: { message: 'after the answer' } })
  t.strictSame([(await response).status, closed(events)], [200, ['pg', 'config']])
})
