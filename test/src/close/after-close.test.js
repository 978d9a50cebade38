import asyncInit from 'fastify-async-init'
import t from 'tap'
import { bare, instant, loopback, manual, rejection, settle } from '../../support/app.js'
import { open } from '../../support/scope.js'

const slowly = (events, name) => () => settle().then(() => void events.push(name))

/** An app with an onClose hook on either side of the plugin. */
function appWith (t, events, options) {
  return bare(t)
    .addHook('onClose', slowly(events, 'earlier hook'))
    .register(asyncInit, { components: [instant(events, 'db')], afterClose: slowly(events, 'after'), ...options })
    .register(async (app) => void app.addHook('onClose', slowly(events, 'later hook')))
}
const WHOLE = ['start db', 'later hook', 'close db', 'earlier hook', 'after']

const CLOSES = {
  promise: (app) => app.close(),
  callback: (app) => new Promise((resolve, reject) => app.close((error) => error ? reject(error) : resolve())),
  'callback with done': (app) => new Promise((resolve, reject) => app.close((error, done) => {
    done()
    return error ? reject(error) : resolve()
  })),
  scope: (app) => app.asyncInit.close()
}
for (const [form, close] of Object.entries(CLOSES)) {
  t.test(`it is the last step, runs once, and its error is that of close(): ${form}`, async (t) => {
    const events = []
    const app = await appWith(t, events).ready()
    await Promise.all([close(app), close(app)])
    t.strictSame(events, WHOLE)
    const broken = await appWith(t, [], { afterClose: () => Promise.reject(new Error('full')) }).ready()
    t.match(await rejection(close(broken)), { code: /CLOSE_FAILED/, message: 'afterClose failed: full' })
  })
}

t.test('after a failed boot it has run when listen() rejects, and is still the last step', async (t) => {
  const refuse = () => Promise.reject(new Error('no'))
  const failures = {
    init: (app) => app.register(instant([], 'broken', { init: () => settle().then(refuse) })),
    plugin: (app) => app.register(refuse),
    onReady: (app) => app.addHook('onReady', refuse)
  }
  for (const [name, fail] of Object.entries(failures)) {
    const events = []
    const app = fail(appWith(t, events))
    t.match(await rejection(app.listen(loopback())), { message: /no$/ })
    t.strictSame([events.toSorted(), events.at(-1)], [WHOLE.toSorted(), 'after'], name)
    await app.close()
    t.equal(events.length, WHOLE.length)
  }
})

t.test('where the port stays open after a failure, it waits for close()', async (t) => {
  const events = []
  const app = appWith(t, events, { warmUp: () => Promise.reject(new Error('no')) })
  await app.listen(loopback())
  await rejection(app.asyncInit.wait())
  t.notOk(events.includes('after'))
  await app.close()
  t.equal(events.at(-1), 'after')
})

t.test('it runs for a close() during the boot, and for one from before the plugin had loaded', async (t) => {
  const events = []
  const slow = manual([], 'slow')
  const app = appWith(t, events).register(slow)
  const listening = rejection(app.listen(loopback()))
  await slow.started
  app.close()
  t.match(await listening, { code: /CLOSED$/ })
  t.equal(events.at(-1), 'after')

  const early = []
  await appWith(t, early).close()
  t.strictSame(early.toSorted(), WHOLE.toSorted())
})

t.test('with no app, it has run when a failed or closed boot rejects', async (t) => {
  for (const end of [(_scope, slow) => slow.fail(new Error('no')), (scope) => scope.close()]) {
    const events = []
    const [db, slow] = [instant(events, 'db'), manual([], 'slow')]
    const scope = open(t, { components: [db, slow], afterClose: slowly(events, 'after') })
    await scope.wait(db)
    end(scope, slow)
    await rejection(scope.wait())
    t.strictSame(events, ['start db', 'close db', 'after'])
    await scope.close()
    t.equal(events.length, 3)
  }
})
