// Definitions and errors that are not the plain objects of the docs.
import { AsyncInit, defineComponent } from 'fastify-async-init'
import t from 'tap'
import { build, statusOf, until } from '../../support/app.js'

const warnings = (app) => app.logs.filter(({ level }) => level === 40).map(({ msg }) => msg)

function users (calls) {
  class Users {
    name = 'users'
    init () { return 'from init' }
    create () { return calls.push('create') && 'from create' }
    start () { calls.push('start') }
    close () { calls.push('close') }
  }
  return new Users()
}

async function valueIn (t, component) {
  const app = await build(t, { components: [component] }).ready()
  await app.asyncInit.wait()
  const value = app.asyncInit.get(component)
  await app.close()
  return [value, warnings(app)]
}

t.test('beside an init, an inherited create or start is not called, and one warning says so', async (t) => {
  const calls = []
  const component = defineComponent(users(calls))
  t.match(await valueIn(t, component), ['from init', { length: 1, 0: /"users" only inherits "create" and "start"/ }])
  t.strictSame(await valueIn(t, component), ['from init', []], 'a second app is not told again')
  t.strictSame(calls, ['close', 'close'])
})

t.test('the warning\'s remedy has them called', async (t) => {
  const calls = []
  const [, [warning]] = await valueIn(t, defineComponent(users([])))
  const remedy = new Function('definition', `return ${warning.match(/Object\.assign.*/)[0]}`)
  t.strictSame(await valueIn(t, defineComponent(remedy(users(calls)))), ['from create', []])
  t.strictSame(calls, ['create', 'start', 'close'])
})

t.test('with no init, they are called', async (t) => {
  const calls = []
  const definition = Object.assign(users(calls), { init: undefined })
  t.strictSame(await valueIn(t, defineComponent(definition)), ['from create', []])
  t.strictSame(calls, ['create', 'start', 'close'])
})

t.test('an option of AsyncInit that is undefined leaves the class its method', async (t) => {
  const calls = []
  const Orders = AsyncInit({ close: undefined, check: undefined, checks: { atStart: true } })(class Orders {
    init () {}
    check () { calls.push('check') }
    close () { calls.push('close') }
  })
  await valueIn(t, Orders)
  t.strictSame(calls, ['check', 'close'])
})

t.test('a frozen error is logged wherever it is thrown', async (t) => {
  const fail = (where) => () => Promise.reject(Object.freeze(new Error(`frozen in ${where}`)))
  const app = build(t, {
    checks: { interval: 5, failures: 1 },
    pressure: { healthCheck: fail('healthCheck'), healthCheckInterval: 60_000 },
    components: [
      defineComponent({ name: 'a', init () {}, check: fail('check') }),
      defineComponent({ name: 'b', init: fail('init'), retry: { delay: 0 }, optional: true })
    ]
  })
  await app.ready()
  app.asyncInit.waitUntil(fail('work')())
  const logged = () => new Set(app.logs.map(({ err }) => err?.message.match(/^frozen in (\w+)$/)?.[1]).filter(Boolean))
  await until(() => logged().size === 4)
  t.strictSame(logged(), new Set(['healthCheck', 'check', 'init', 'work']))
  t.equal(await statusOf(app, '/ready'), 503)
})
