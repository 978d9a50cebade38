// Each piece of advice is pasted into its app, which then has to boot, and to do what the advice promised.
import t from 'tap'
import { node } from '../../support/process.js'
import { HEAD, LISTEN, profile, project, write } from '../../support/profile.js'

const OURS = 'import asyncInit, { defineComponent, parallel } from \'fastify-async-init\'\n'
const CONNECT = `async function connect (name, ms = 400) {
  console.log('start', name)
  await sleep(ms)
  console.log('end', name)
  return name
}
`

/** Boots `source` for real, and returns the lines that it prints. */
async function boot (t, dir, source, imports = OURS) {
  write(dir, { 'changed.js': `${HEAD}${imports}${CONNECT}${source}\n${LISTEN}await app.close()` })
  const { code, stdout, stderr } = await node(t, ['changed.js'], { cwd: dir }).exited
  t.strictSame([code, stderr], [0, ''])
  return stdout.trim().split('\n')
}

t.test('the cache: its command boots the app, and a profile with it on has hits and no such advice', async (t) => {
  const dir = project(t, { 'my server.js': `${HEAD}const app = Fastify()\n${LISTEN}await app.close()` })
  const entry = 'my server.js'
  t.strictSame((await profile(t, dir, { entry })).code('cache'), [
    'npx fastify-async-init cache \'my server.js\'',
    'node --require fastify-async-init/cache \'my server.js\''
  ])
  const flags = ['--require', 'fastify-async-init/cache']
  t.match(await node(t, [...flags, entry], { cwd: dir }).exited, { code: 0 })

  const byVariable = ['env', `NODE_OPTIONS=${flags.join(' ')}`, process.execPath]
  for (const before of [[process.execPath, ...flags], byVariable]) {
    const saved = await profile(t, dir, { entry, before })
    t.match(saved.stdout, /Boot cache: hit [1-9]\d+ of \d+ resolutions, [1-9]\d+ of/)
    t.notMatch(saved.cache, /another/, 'the cache does not give way to the profiler')
    t.notOk(saved.kinds.includes('cache'))
  }
})

t.test('a heavy package that boot never calls is imported on first use', async (t) => {
  const client = 'exports.Client = class Client { constructor () { Object.freeze(this) } }'
  const heavy = (name) => [`node_modules/${name}/index.js`, `require('burn')(250)\n${client}`]
  const storage = (top, inside) => `${top}
import { Client as Used } from 'used-sdk'
import 'polyfill'
import { Client as Handed } from 'handed-sdk'
import { Client as Light } from 'light-sdk'
export async function open (kind) {
  if (kind === 'cloud') {
    ${inside}
    return new Cloud()
  }
  return kind === 'light' ? new Light() : new Used(Handed)
}`
  const dir = project(t, {
    ...Object.fromEntries(['cloud-sdk', 'used-sdk', 'handed-sdk', 'polyfill', 'required-sdk'].map(heavy)),
    'node_modules/light-sdk/index.js': client,
    'lib/storage.js': storage('import { Client as Cloud } from \'cloud-sdk\'', ''),
    'lib/mail.cjs': '\nconst sdk = require(\'required-sdk\')\nexports.send = () => new sdk.Client()',
    'server.js': `${HEAD}import { open } from './lib/storage.js'
      import './lib/mail.cjs'
      const app = Fastify().decorate('storage', await open('local'))
      ${LISTEN}`
  })
  const lines = (await profile(t, dir)).code('lazy')
  const below = (comment) => lines[lines.indexOf(comment) + 1]
  t.equal(lines.length, 4, 'a package that is called, handed on, light, or imported for its effects is left alone')
  t.equal(below('// Moved from lib/mail.cjs:2'), 'const sdk = require(\'required-sdk\')')

  write(dir, { 'lib/storage.js': storage('', below('// Moved from lib/storage.js:1')) })
  t.notOk((await profile(t, dir)).packages.some(({ name }) => name === 'cloud-sdk'))
  const use = 'const app = Fastify()\nconsole.log(await (await import(\'./lib/storage.js\')).open(\'cloud\'))'
  t.strictSame(await boot(t, dir, use), ['Client {}'])
})

t.test('connections that are awaited before the app is made become components', async (t) => {
  const dir = project(t, {
    'server.js': `${HEAD}${CONNECT}
      const db = await connect('db')
      const queue = await connect('queue', 800)
      const schema = await connect(db + ' schema', 100)
      const app = Fastify()
      ${LISTEN}`
  })
  const saved = await profile(t, dir)
  t.match(saved.advice.find(({ kind }) => kind === 'component').text, /before the app is made[^]*server\.js:12, /)
  t.ok(saved.setup.every((line) => saved.stdout.includes(line)))
  const pasted = [...saved.setup, ...saved.code('component'), 'console.log(await app.asyncInit.wait(queue))']
  const events = await boot(t, dir, `const app = Fastify()\n${pasted.join('\n')}`, '')
  t.strictSame(events.slice(0, 4), ['start db', 'start queue', 'end db', 'start db schema'])
  t.equal(events.at(-1), 'queue')
})

t.test('waits on one line of source are told apart, and tied only where one needs another', async (t) => {
  const dir = project(t, {
    'server.js': `${HEAD}${CONNECT}
      const db = await connect('db', 900), queue = await connect('queue', 900); await connect(db + ' schema', 100)
      const app = Fastify()
      ${LISTEN}`
  })
  const saved = await profile(t, dir)
  const pasted = [...saved.setup, ...saved.code('component')]
  const events = await boot(t, dir, `const app = Fastify()\n${pasted.join('\n')}`, '')
  t.strictSame(events.slice(0, 3), ['start db', 'start queue', 'end db'])
  t.ok(events.includes('start db schema'))
})

t.test('under tsx a wait is pasted as it was written, unless it has types in it', async (t) => {
  const dir = project(t, {
    'server.ts': `${HEAD}const connect = <T>(name: T): Promise<T> => sleep(900, name)
      const db: string = await connect('db'); const queue = await connect<string>('queue')
      const app = Fastify()
      ${LISTEN}`
  })
  const saved = await profile(t, dir, { entry: 'server.ts', before: [process.execPath, '--import', 'tsx'] })
  const code = saved.code('component').join(' ').replace(/\s+/g, ' ')
  t.match(code, 'name: \'db\', init: async () => connect(\'db\') }')
  t.match(code, 'name: \'queue\', init: async () => { /* what is awaited there */ }')
})

t.test('a CommonJS app is told to require the package, and one that registers it is told nothing', async (t) => {
  const source = (first) => `const app = require('fastify')()${first}
    app.addHook('onReady', () => require('node:timers/promises').setTimeout(600))
    app.register(() => require('node:timers/promises').setTimeout(600)).listen()`
  const dir = project(t, { 'plain.cjs': source(''), 'ours.cjs': source('.register(require(\'fastify-async-init\'))') })
  t.strictSame((await profile(t, dir, { entry: 'plain.cjs' })).setup, [
    'const { asyncInit, defineComponent } = require(\'fastify-async-init\')',
    'app.register(asyncInit)'
  ])
  const { kinds, setup } = await profile(t, dir, { entry: 'ours.cjs' })
  t.strictSame([kinds.includes('component'), setup], [true, []])
})

t.test('a hook that waits becomes a component, and computing goes to a thread', async (t) => {
  const dir = project(t, {
    'work.js': 'import { isMainThread } from \'node:worker_threads\'\nexport default () => console.log(isMainThread)',
    'server.js': `${HEAD}${CONNECT}const app = Fastify()
      app.register(async function templates () { burn(400) })
      app.register(async function db () { await connect('db') })
      app.addHook('onReady', async function warm () { await connect('warm') })
      ${LISTEN}`
  })
  const saved = await profile(t, dir)
  const hook = saved.code('component').join('\n').replace('/* the hook\'s body */', 'await connect(\'warm\')')
  const events = await boot(t, dir, `const app = Fastify().register(asyncInit)
    ${hook}
    ${saved.code('thread').join('\n')}
    app.register(async function db () { await connect('db') })`)
  t.ok(events.includes('false'), 'the work ran in a thread')
  t.strictSame(events.filter((event) => event !== 'false').slice(0, 2), ['start warm', 'start db'])
})

t.test('a group names the plugins that wait, and orders them by the reads that were seen', async (t) => {
  const registrations = `
    app.register(fp(async (app) => void app.decorate('db', await connect(app.config.db)), { name: 'db' }))
    app.register(fp(async (app) => void app.decorate('flags', {}), { name: 'flags' }))
    app.register(fp(async (app) => void await connect('queue', app.flags && 900), { name: 'it\\'s a queue' }))
    app.register(fp(async (app) => void await connect(app.db + ' seed'), { name: 'seed' }))`
  const config = 'app.register(fp(async (app) => void app.decorate(\'config\', { db: \'db\' }), { name: \'config\' }))'
  const source = `${HEAD}${CONNECT}const app = Fastify()\n${config}${registrations}\n${LISTEN}`
  const dir = project(t, { 'server.js': source })
  const call = (await profile(t, dir)).code('group').join('\n')
  t.match(
    call.replace(/\s+/g, ' '),
    '{ only: [\'db\', \'flags\', \'it\\\'s a queue\', \'seed\'], '
    + 'after: { \'it\\\'s a queue\': [\'flags\'], seed: [\'db\'] } }',
    'flags does not wait, but on its turn it would hold the queue back until db had loaded'
  )
  t.match(call, /from "db" at server\.js:13\n.*to "seed" at server\.js:16\n/)
  const group = call.replace(/\/\/ Move.*/, () => registrations)
  const events = await boot(t, dir, `const app = Fastify().register(asyncInit)\n${config}\n${group}`)
  t.strictSame(events.slice(0, 2), ['start db', 'start queue'])
})

t.test('autoload is wrapped, and the wrapped app gets no such advice again', async (t) => {
  const plugin = (name, body) => [
    `plugins/${name}.js`,
    `${HEAD}${CONNECT}export default fp(async (app) => { ${body} }, { name: '${name}' })`
  ]
  const source = (loader) => `import autoload from '@fastify/autoload'
    const app = Fastify().register(asyncInit).register(${loader}, { dir: import.meta.dirname + '/plugins' })\n`
  const dir = project(t, {
    ...Object.fromEntries([
      plugin('config', 'app.decorate(\'config\', { ms: 400 })'),
      plugin('db', 'await connect(\'db\', app.config.ms)'),
      plugin('queue', 'await connect(\'queue\', app.config.ms)')
    ]),
    'server.js': HEAD + OURS + source('autoload') + LISTEN
  })
  const call = (await profile(t, dir)).code('group').slice(1).join('\n')
  t.equal(
    call.replace(/\s+/g, ' '),
    'parallel(autoload, { only: [\'db\', \'queue\'], after: { db: [\'config\'], queue: [\'config\'] } })'
  )
  t.strictSame((await boot(t, dir, source(call))).slice(0, 2), ['start db', 'start queue'])
  write(dir, { 'server.js': HEAD + OURS + source(call) + LISTEN })
  t.notOk((await profile(t, dir)).kinds.includes('group'))
})

t.test('advice that saves under 3% is left out', async (t) => {
  const saved = await profile(t, project(t, {
    'server.js': `${HEAD}const app = Fastify()
      app.register(fp(async function db () { await sleep(3000) }))
      app.register(fp(async function queue () { await sleep(40) }))
      ${LISTEN}`
  }))
  t.strictSame(saved.kinds.filter((kind) => kind !== 'cache'), [])
  t.strictSame(saved.advice.filter(({ savesMs }) => savesMs < 0.029 * saved.totalMs), [])
})

t.test('a head start is advised for a thread\'s work, and not for round trips or where it is in use', async (t) => {
  const dir = project(t, {
    'node_modules/heavy/index.js': 'require(\'burn\')(500); exports.use = () => {}',
    'work.js': 'export default () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700)',
    'components.js': `import { setTimeout as sleep } from 'node:timers/promises'
      import { defineComponent } from 'fastify-async-init'
      const work = new URL('./work.js', import.meta.url)
      const init = ({ runInThread }) => console.log('init') ?? runInThread(work)
      export const index = defineComponent({ name: 'index', init })
      const roundTrips = async () => { for (let i = 0; i < 140; i++) await sleep(5) }
      export const db = defineComponent({ name: 'db', init: roundTrips })`,
    ...Object.fromEntries(['index', 'db'].map((name) => [`${name}.js`, `${HEAD}${OURS}import { use } from 'heavy'
      import { ${name} } from './components.js'
      const app = Fastify().register(asyncInit, { components: [${name}] })
      use()
      ${LISTEN}`]))
  })
  t.notOk((await profile(t, dir, { entry: 'db.js' })).kinds.includes('head-start'))

  const [scope, load, register] = (await profile(t, dir, { entry: 'index.js' })).code('head-start')
    .filter((line) => !line.startsWith('//'))
  write(dir, {
    'app.js': `${HEAD}${OURS}import 'heavy'
      console.log('imported')
      export function buildApp (scope) { const app = Fastify(); return ${register} }`,
    'changed.js': `import { createScope } from 'fastify-async-init'
      import { index } from './components.js'
      ${scope}\n${load}\nconst app = buildApp(scope)\n${LISTEN}await app.close()`
  })
  t.match(await node(t, ['changed.js'], { cwd: dir }).exited, { code: 0, output: /^init\nimported\n$/ })
  t.notOk((await profile(t, dir, { entry: 'changed.js' })).kinds.includes('head-start'))
})
