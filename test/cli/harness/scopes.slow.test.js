// cache, verify and profile on entries that have a scope.
import t from 'tap'
import { fill } from '../../cache/command.js'
import { installed, packageOf, Project } from '../../cache/project.js'

const HEAD = `import asyncInit, { createScope, defineComponent } from 'fastify-async-init'
  import { mark } from 'marker'
  const component = (name) => defineComponent({
    name,
    // It keeps the event loop alive, as a client of Redis does.
    create: () => setInterval(() => {}, 1000),
    init: () => mark('init ' + name),
    start: () => mark('start'),
    close: clearInterval
  })
  const scope = createScope({ components: [component('db')], shutdown: true })
`
const SERVE = `const app = Fastify().register(asyncInit, options).get('/', async () => 'ok')
  await app.listen({ host: '127.0.0.1', port: 0 })`
const IMPORT = 'import Fastify from \'fastify\'\n'

/** The entry after `HEAD`, what `verify` compares, and the inits that `profile` runs. */
const ENTRIES = {
  'a script': ['await scope.run(() => mark("job")); mark("after")', 'scope: 1 component', 'db'],
  'one that imports Fastify': [`${IMPORT}await scope.run(() => mark("job")); mark("after")`, 'scope: 1 comp', 'db'],
  'one that exports its job': ['export default function job () { mark("job") }\nscope.run(job)', 'scope: 1 comp', 'db'],
  'a script that only waits': ['await scope.wait(); mark("after")', 'scope: 1 component', 'db'],
  'a head start': [`const { default: Fastify } = await import('fastify'), options = { scope }\n${SERVE}`, 'app', 'db'],
  'an app after a scope of its own': [
    `${IMPORT}await scope.wait(); const options = { components: [component('repo')] }\n${SERVE}`, 'app', 'db,repo'
  ],
  'a worker beside an app': [`${IMPORT}scope.run(); const options = {}\n${SERVE}`, 'app', 'db']
}

const projectOf = (t, main) => new Project(t, {
  ...installed('fastify', 'fastify-async-init'),
  ...packageOf('marker', 'export const mark = (what) => console.log("mark:", what)', 'module'),
  ...packageOf('unused', 'export const later = () => 42', 'module'),
  'main.mjs': HEAD + main
})
const marksIn = ({ stderr }) => [...stderr.matchAll(/^mark: (.*)/gm)].map(([, what]) => what)

for (const [name, [main, compared, inits]] of Object.entries(ENTRIES)) {
  t.test(`${name}: no command calls a job or a start, and only profile runs the inits`, async (t) => {
    const project = projectOf(t, main)
    const cached = await fill(project, 'main.mjs', { args: ['--strict'] })
    t.strictSame([cached.code, marksIn(cached), /had made no app/.test(cached.stdout)], [0, [], compared !== 'app'])
    const verified = await fill(project, 'main.mjs', { command: 'verify' })
    t.strictSame([verified.code, marksIn(verified)], [0, []])
    t.match(verified.stdout, new RegExp(`cache +yes: .* ([1-9]) of \\1 linked[^]*gives the same ${compared}`))
    const profiled = await fill(project, 'main.mjs', { command: 'profile' })
    t.strictSame([profiled.code, marksIn(profiled)], [0, inits.split(',').map((each) => `init ${each}`)])
    t.match(profiled.stdout, /was ready in[^]*The app's own report/)
  })
}

t.test('a script\'s job gets a deferred package, from the store that the command has filled', async (t) => {
  const project = projectOf(t, 'import { later } from "unused"; await scope.run(() => mark(later()))')
  t.match(await project.link({ entry: 'main.mjs', args: ['--defer', '--strict'] }), /Deferred[^]*unused/)
  t.match((await project.agrees('it does the same', { entry: 'main.mjs' })).stdout, /mark: 42$/)
})

t.test('verify finds a scope that differs in the fast boot', async (t) => {
  const project = projectOf(t, 'if (!process.env.ASYNC_INIT_PARALLEL) scope.add(component("b")); scope.run()')
  t.match(await fill(project, 'main.mjs', { command: 'verify' }), { code: 1, stdout: /differs:[^]*component b/ })
})

t.test('a scope that fails stops each command, though the entry catches that', async (t) => {
  const project = projectOf(t, `scope.add(defineComponent({ name: 'b', create () { throw 'no' } }))
    await scope.run().catch(() => {})`)
  for (const [command, args] of [['cache', ['--strict']], ['verify'], ['profile']]) {
    const result = await fill(project, 'main.mjs', { command, args })
    t.match(result, { code: 1, stderr: /"b" failed to initialize: no/ }, command)
  }
})

t.test('a scope in a thread of the entry\'s is held too', async (t) => {
  const project = projectOf(t, `const { isMainThread, parentPort, Worker } = await import('node:worker_threads')
    if (isMainThread) await new Promise((resolve) => new Worker(new URL(import.meta.url)).on('message', resolve))
    scope.run(() => mark('job'))
    // A thread's output goes through the main thread, and this message follows it.
    if (!isMainThread) scope.wait().then(() => process.stdout.write('', () => parentPort.postMessage(0)))`)
  t.strictSame(marksIn(await fill(project, 'main.mjs', { args: ['--strict'] })), [])
  t.strictSame(marksIn(await fill(project, 'main.mjs', { command: 'profile' })), ['init db', 'init db'])
})

t.test('a boot that fails on a component without a value is told of placeholder, and passes with one', async (t) => {
  const entry = (fields, use) => `${IMPORT}
    const secrets = defineComponent({ name: 'secrets', init: () => mark('init'), ${fields} })
    const unread = defineComponent({ name: 'unread', inline: true, init () {} })
    const options = { components: [unread] }
    scope.add(secrets)
    const value = await scope.wait(secrets)
    ${use}
    ${SERVE}`
  const advice = /had read "secrets" as undefined.*"placeholder"/
  const failures = [['cache', ['--strict'], 'value.key'], ['verify', [], 'value ?? process.exit(3)']]
  for (const [command, args, use] of failures) {
    t.match(await fill(projectOf(t, entry('', use)), 'main.mjs', { command, args }), { code: 1, stderr: advice })
  }
  const both = 'placeholder: () => ({ key: "none" }), create: () => mark("create")'
  const passed = await fill(projectOf(t, entry(both, 'mark(value.key)')), 'main.mjs', { args: ['--strict'] })
  t.strictSame([passed.code, marksIn(passed)], [0, ['none', 'none']])
  const promised = await fill(projectOf(t, entry('placeholder: async () => 1', '')), 'main.mjs', { command: 'verify' })
  t.match(promised, { code: 1, stderr: /"secrets".*result of "placeholder" must be the value itself/ })
})
