// A test that fakes the timers can close an app, as it can in plain Fastify.
import t from 'tap'
import { node } from '../../support/process.js'

t.jobs = 2

const FAKES = {
  'node:test': `(await import('node:test')).mock.timers.enable()`,
  // As @sinonjs/fake-timers does for Jest and Vitest, in both places.
  'replaced functions': `for (const target of [globalThis, (await import('node:timers')).default]) {
    for (const kind of ['Timeout', 'Interval', 'Immediate']) {
      target['set' + kind] = () => ({ ref () { return this }, unref () { return this } })
      target['clear' + kind] = () => {}
    }
  }`
}
const IMPORTS = `const { default: Fastify } = await import('fastify')
  const { default: asyncInit, defineComponent } = await import('fastify-async-init')`
const STEPS = {
  'at once': '',
  'after register()': 'await app.after()',
  'after ready()': 'await app.ready()',
  'after a request': `await app.inject('/')`,
  'after a plugin has failed': 'await app.register(() => Promise.reject(new Error())).ready().catch(() => {})'
}

for (const [name, fake] of Object.entries(FAKES)) {
  t.test(`close() leaves behind what waits on a timer of ${name}`, async (t) => {
    const { code, stdout, stderr } = await node(t, ['--input-type=module', '-e', `${fake};${IMPORTS}
      const wait = () => new Promise((resolve) => setTimeout(resolve, 60_000))
      let warmUp
      const warming = new Promise((resolve) => warmUp = () => resolve() ?? wait())
      const components = [defineComponent({ name: 'cache', deferred: true, init: wait })]
      const app = await Fastify().register(asyncInit, { components, warmUp }).ready()
      await warming
      await app.close()
      console.log('closed')`]).exited
    t.strictSame([code, stdout], [0, 'closed\n'])
    t.match(stderr, /^warmUp is still running.*\n.*"cache" is still running its init/m)
  })

  for (const [when, parts] of [['before', [fake, IMPORTS]], ['after', [IMPORTS, fake]]]) {
    t.test(`close() returns under the timers of ${name}, faked ${when} the import`, async (t) => {
      const cases = Object.entries(STEPS).map(([step, code]) => `{
        const db = defineComponent({ name: 'db', init: () => 'db', close: () => console.log(${JSON.stringify(step)}) })
        const app = Fastify().register(asyncInit, { components: [db], ...options }).get('/', async () => 'ok')
        ${code}
        await app.close()
      }`)
      const { code, stdout } = await node(t, ['--input-type=module', '-e', `${parts.join(';\n')}
        for (const options of [{}, { hold: 'requests' }, { shutdown: true }, { shutdown: { signals: [] } }]) {
          ${cases.join('\n')}
        }
        process.exit(0)`]).exited
      t.strictSame([code, stdout], [0, `${Object.keys(STEPS).join('\n')}\n`.repeat(4)])
    })
  }
}
