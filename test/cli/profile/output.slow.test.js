// How the profiler names and lays out what it found, and the ways in which it can be started.
import { join } from 'node:path'
import t from 'tap'
import { ROOT } from '../../support/process.js'
import { HEAD, LISTEN, longest, profile, project, routesWithSchemas } from '../../support/profile.js'

const pluginsOf = ({ steps }) => steps.filter(({ kind }) => kind === 'plugin')

t.test('300 plugins in files named index.js fit one screen, and each can be found', async (t) => {
  const numbers = Array.from({ length: 300 }, (_, i) => i)
  const saved = await profile(t, project(t, {
    ...Object.fromEntries(numbers.map((i) => [
      `routes/r${i}/index.js`,
      `import burn from 'burn'
      export default async function ${i % 2 ? 'routes' : ''} () { burn(${i === 29 ? 99 : 1}) }`
    ])),
    'server.js': `${HEAD}import autoload from '@fastify/autoload'
      const app = Fastify()
      for (const name of ['db', 'queue']) app.register(fp(() => sleep(400), { name }))
      app.addHook('onReady', async function warm () { await sleep(400) })
      app.register(autoload, { dir: import.meta.dirname + '/routes' })
      ${routesWithSchemas(20)}${LISTEN}`
  }))
  t.strictSame(
    pluginsOf(saved).filter(({ depth }) => depth === 1).map(({ name }) => /\((.*)\)$/.exec(name)?.[1]).sort(),
    numbers.map((i) => `routes/r${i}/index.js:2`).sort()
  )
  t.equal(saved.step('autoload').source, 'server.js:9', 'a package\'s plugin is found where the app registers it')
  const lines = saved.stdout.trimEnd().split('\n')
  t.ok(lines.length <= 40, `${lines.length} lines`)
  t.strictSame(lines.filter((line) => line.length > 80), [])
  t.match(saved.stdout, /^server\.js was ready in[^]*Imports[^]*Packages[^]*Routes[^]*Plugins[^]*\n1\. Saves/)
  t.strictSame(numbers.filter((i) => !saved.html.includes(`routes/r${i}/index.js:2`)), [], 'the page has every row')
})

t.test('names stay text in the terminal, the page and the code to paste', async (t) => {
  const name = '<img src=x>\x1b[2J\n\'); run(\''
  const saved = await profile(t, project(t, {
    'server.js': `${HEAD}const app = Fastify()
      for (const name of [${JSON.stringify(name)}, 'db']) app.register(fp(() => sleep(400), { name }))
      app.get('/<b>', { schema: { querystring: { type: 'object' } } }, async () => 'ok')
      ${LISTEN}`
  }))
  t.notOk(saved.stdout.includes('\x1b'))
  t.notMatch(saved.html, /<img|\/<b>/)
  const options = new Function('app', 'parallel', `return ${saved.code('group').join('\n')}`)
  t.strictSame(options({ register: (group) => group }, (_body, given) => given), { only: [name, 'db'] })
})

t.test('under tsx a TypeScript entry runs, and its rows have the lines that were written', async (t) => {
  const dir = project(t, {
    'kinds.ts': 'export enum Kind { Quick, Slow }',
    'server.ts': `${HEAD}import { Kind } from './kinds.js'

      interface Unused {
        field: string
      }
      const app = Fastify()
      app.register(async (): Promise<void> => void await sleep(Kind.Slow * 300))
      ${LISTEN}`
  })
  const tsx = [process.execPath, join(ROOT, 'node_modules/tsx/dist/cli.mjs')]
  for (const before of [tsx, [process.execPath, '--import', 'tsx']]) {
    const saved = await profile(t, dir, { entry: 'server.ts', before })
    t.match(pluginsOf(saved), { length: 1, 0: { name: 'anonymous (server.ts:11)', source: 'server.ts:11' } })
    t.equal(longest(saved.step('(imports)').phases), 'importMs')
    t.ok(saved.phases.waitMs - pluginsOf(saved)[0].waitMs < saved.phases.importMs, 'the loader\'s time is importing')
  }
})

t.test('Node\'s flags and NODE_OPTIONS reach the app, and the profiler does not reach its children', async (t) => {
  const dir = project(t, {
    'preload.cjs': 'globalThis.preloaded = true',
    'server.js': `${HEAD}import { execFileSync } from 'node:child_process'
      const inChild = execFileSync(process.execPath, ['-p', 'process.env.NODE_OPTIONS'], { encoding: 'utf8' })
      console.log(typeof gc, globalThis.preloaded, inChild.trim())
      const app = Fastify()
      ${LISTEN}`
  })
  const before = ['env', 'NODE_OPTIONS=--require ./preload.cjs', process.execPath, '--expose-gc']
  t.equal((await profile(t, dir, { before })).stderr, 'function true --require ./preload.cjs\n')
})
