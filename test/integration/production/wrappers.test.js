// Under each version of import-in-the-middle, linked modules do as they do behind its own wrappers.
import { cpSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import t from 'tap'
import { fill } from '../../cache/command.js'
import { aPackage, filesOf, mainOf } from '../../cache/link/generated-modules.js'
import { installed, packageOf, Project } from '../../cache/project.js'
import { borrowed, linksUnderTracers, MODULES, NO_LOADER, nodeOptions } from './support.js'

const VERSIONS = ['2.0.6', '3.0.2', '3.3.3', '3.7.2']
const FLAGS = ['--no-warnings', '--import=./tracing.mjs']
const OPTIONS = { entry: 'main.mjs', preload: '--require', flags: FLAGS }
const skip = !linksUnderTracers && 'nothing is linked under a tracer on this Node'

const REGISTER = 'register("import-in-the-middle/hook.mjs", import.meta.url)'
const tracing = (setUp = REGISTER) => `
  import { register } from 'node:module'
  import { addHook, createAddHookMessageChannel, Hook } from 'import-in-the-middle'
  ${setUp}
  globalThis.Hook = Hook
  addHook((url, exports, specifier, format) => {
    console.log('told', url.replace(/.*async-init-cache-[^/]*/, ''), /^\\w+$/.test(specifier) && specifier, format)
  })
  const trace = (name) => (exports) => {
    const original = exports[name]
    exports[name] = (...args) => 'traced ' + original(...args)
  }
  new Hook(['db', 'old', 'waits'], trace('query'))
  new Hook(['os'], trace('platform'))
  await globalThis.acknowledged?.()`

const PACKAGES = {
  ...packageOf('db', `export * from './a.js'
    export * from './b.js'
    export { query } from './query.js'
    export * as parts from './query.js'
    export { default } from './query.js'`, 'module'),
  'node_modules/db/a.js': 'export * from "./shared.js"\nexport let count = 0, late\n'
    + 'export const bump = () => { count++; late = "set" }',
  'node_modules/db/b.js': 'export * from "./shared.js"',
  'node_modules/db/shared.js': 'export const shared = 1',
  'node_modules/db/query.js': 'export function query () { return "db" }\nexport default () => "default"',
  ...packageOf('old', 'exports.query = () => "old"\nexports.load = () => import("plugin")'),
  ...packageOf('plugin', 'export { query } from "db"', 'module'),
  ...packageOf('user', `import first, { query, count, late, bump, parts } from 'db'
    import * as db from 'db'
    import * as read from 'db'
    import old, { query as oldQuery } from 'old'
    import { platform } from 'node:os'
    export { query as passed } from 'db'
    export { bump }
    export const load = old.load
    export const report = () => [
      query(), first(), read.query(), parts.query(), oldQuery(), old.query(), platform(), count, late, Object.keys(db)
    ].join()`, 'module')
}

const MAIN = `import { bump, load, passed, report } from 'user'
  import { query } from 'db'
  import { createRequire } from 'node:module'
  import { setTimeout } from 'node:timers/promises'
  console.log(report(), passed(), query())
  await setTimeout(200)
  bump()
  console.log('after a change', report())
  new Hook(['db'], (exports) => Object.defineProperty(exports, 'default', { value: () => 'late hook' }) && undefined)
  console.log(report())
  console.log('through CommonJS', (await load()).query())
  console.log('required', createRequire(import.meta.url)('db').query(), (await import('db')).query === query)`

/** Makes no app, so the command's boots stop early, having loaded all. */
const END = '\nconsole.log("the end"); process.exit(3)'

const projectOf = (t, version, files) => new Project(t, {
  ...borrowed(`import-in-the-middle=iitm-${version}`),
  ...PACKAGES,
  'tracing.mjs': tracing(),
  'main.mjs': MAIN + END,
  ...files
})

/** Fills the store under the tracer. Resolves with the account, and with a boot that has agreed with a plain one. */
async function linked (project, { flags = FLAGS, args = [] } = {}) {
  const account = await project.link({ entry: 'main.mjs', args: [...nodeOptions(flags), ...args] })
  return { account, ...await project.agrees('as without the cache', { ...OPTIONS, flags }) }
}

for (const version of VERSIONS) {
  t.test(`${version}: patches, copies, late hooks and CommonJS`, { skip }, async (t) => {
    const project = projectOf(t, version)
    await project.link({ entry: 'main.mjs' })
    const unproven = await project.agrees('from a store that was filled without the tracer', OPTIONS)
    const { account, stdout, said, hits } = await linked(project)
    t.match(stdout, /^traced db,default,traced db,db,traced old,old,traced \w+,0,,.* traced db traced db$/m)
    t.match(stdout, /^after a change traced db,.*,0,,/m, 'a wrapper has copies')
    t.match(stdout, /^traced db,late hook,/m)
    t.match(stdout, version === '2.0.6' ? /^through CommonJS traced db/m : /^through CommonJS db/m)
    t.strictSame(account.match(/(?<=ES modules: ).*/g), ['it has top-level await (tracing.mjs)'])
    t.strictSame([hits.linked, unproven.hits.linked], [7, 7])
    t.notMatch(said, NO_LOADER)
  })

  t.test(`${version}: generated modules`, { skip }, async (t) => {
    const seed = Number(process.env.SEED ?? 1)
    // In a cycle, a real wrapper throws where a linked module can go on.
    const packages = fc.sample(aPackage, { seed, numRuns: Number(process.env.RUNS ?? 25) })
      .map((pack) => ({ ...pack, cycles: false }))
    const project = projectOf(t, version, {
      ...filesOf(packages),
      'main.mjs': mainOf(packages).replace('throw new Error(\'the end\')', END),
      'tracing.mjs': tracing(`${REGISTER}
        addHook((url, exports) => { if (/m[135].c?js$/.test(url) && 'con' in exports) exports.con += ' patched' })`)
    })
    await project.link({ entry: 'main.mjs' })
    const [plain, fast] = await Promise.all([project.run({ ...OPTIONS, cached: false }), project.run(OPTIONS)])
    t.strictSame(fast.stdout.split('\n'), plain.stdout.split('\n'), `seed ${seed}`)
    t.ok(fast.hits.linked > packages.length, 'modules are linked')
    t.match(plain.stdout, /con=\S+ patched/)
  })
}

t.test('a cycle through an index file, as NestJS has', { skip }, async (t) => {
  const { stdout, hits } = await linked(projectOf(t, '3.7.2', {
    ...packageOf('db', 'export * from "./base.js"\nexport * from "./query.js"', 'module'),
    'node_modules/db/base.js': 'export class Base { name = "base" }',
    'node_modules/db/query.js': `import { Base, query as self } from './index.js'
      class Query extends Base {}
      export const query = () => new Query().name
      export const again = () => self()`,
    'main.mjs': `import { again, query } from 'db'\nconsole.log(query(), again())${END}`
  }))
  t.match(stdout, /^traced base traced base$/m)
  t.equal(hits.linked, 3)
})

t.test('an export that starts undefined, and import.meta.resolve', { skip }, async (t) => {
  const { stdout, hits } = await linked(projectOf(t, '3.7.2', {
    'connection.mjs': 'export let connection\nexport const connect = () => { connection = "open" }',
    'use.mjs': `import { connect, connection } from './connection.mjs'
      connect()
      console.log('at once', connection)
      export const later = () => connection
      export const resolved = () => ['node:os', './use.mjs'].map((name) => import.meta.resolve(name).includes('?'))`,
    'main.mjs': `import { later, resolved } from './use.mjs'\nawait null\nconsole.log(later(), resolved())${END}`
  }))
  t.match([stdout, stdout, hits.linked], [/^at once undefined$/m, /^open \[ true, false \]$/m, 2])
})

t.test('a loader that passes on the hooks of Node 14 too, as OpenTelemetry 0.210 has', { skip }, async (t) => {
  const hooks = '{ initialize, load, resolve, getFormat, getSource }'
  const { stdout, account, hits } = await linked(projectOf(t, '2.0.6', {
    ...packageOf('otel', `import ${hooks} from 'import-in-the-middle/hook.mjs';\nexport ${hooks};`, 'module'),
    'tracing.mjs': tracing('register("otel", import.meta.url)')
  }))
  t.match([stdout, hits.linked], [/^traced db/m, 7])
  t.notMatch(account, 'another loader')
})

for (const version of VERSIONS) {
  t.test(`${version}: a name that arrives through three \`export *\``, { skip }, async (t) => {
    const { stdout } = await linked(projectOf(t, version, {
      'origin.mjs': 'export function f () {}\nexport function g () {}',
      'a.mjs': 'export { f, g } from "./origin.mjs"',
      'b.mjs': 'export { f } from "./origin.mjs"',
      'index.mjs': ['a', 'origin', 'b'].map((name) => `export * from "./${name}.mjs"`).join('\n'),
      'use.mjs': 'import * as all from "./index.mjs"\nconsole.log("names:", Object.keys(all).join())',
      'main.mjs': `import './use.mjs'${END}`
    }))
    t.match(stdout, version === '2.0.6' ? /^names: f$/m : /^names:/m)
  })
}

t.test('each way to register it', { skip }, async (t) => {
  const hook = '"import-in-the-middle/hook.mjs"'
  const data = (options) => `register(${hook}, { parentURL: import.meta.url, data: ${options} })`
  const ways = {
    'a message port': [`const { registerOptions, waitForAllMessagesAcknowledged } = createAddHookMessageChannel()
      register(${hook}, import.meta.url, registerOptions)
      globalThis.acknowledged = waitForAllMessagesAcknowledged`, /^traced db,.*traced old/m],
    include: [data('{ include: ["db", /a\\.js$/, "os"] }'), /^traced db,.*,db,old,old,traced/m],
    exclude: [data('{ exclude: ["db", "os"] }'), /^db,.*traced old,old,(?!traced)/m],
    'synchronous hooks': ['(await import("import-in-the-middle/register-hooks.mjs")).register()', /^traced db/m],
    'a flag': ['', /^traced db/m, ['--experimental-loader=import-in-the-middle/hook.mjs', ...FLAGS]]
  }
  for (const [way, [setUp, expected, flags]] of Object.entries(ways)) {
    const { stdout, said, hits } = await linked(projectOf(t, '3.7.2', { 'tracing.mjs': tracing(setUp) }), { flags })
    t.match(stdout, expected, way)
    t.ok(hits.linked >= 7, `${hits.linked} are linked`)
    t.notMatch(said, /no linked|left out: (?!tracing|import of)|loader starts/)
  }
})

t.test('the real loader starts for a module that is not linked, and shares the others', { skip }, async (t) => {
  const project = projectOf(t, '3.7.2', {
    ...packageOf('waits', 'import * as db from "db"\nawait null\nexport const query = () => db.query()', 'module'),
    'main.mjs': `${MAIN}
      console.log((await import('waits')).query(), process.env.LATE && (await import('./late.mjs')).query())${END}`,
    'late.mjs': 'export * from "db"'
  })
  await linked(project)
  const options = { ...OPTIONS, env: { LATE: '1' } }
  const { stdout, said } = await project.agrees('with a new module', options)
  t.match([stdout, said], [/^traced traced db traced db$/m, NO_LOADER])
  project.write({ 'node_modules/db/query.js': 'export function query () { return "new" }\nexport default () => 1' })
  t.match((await project.agrees('after an edit', options)).stdout, /^traced traced new traced new$/m)
})

t.test('another loader, before or after it, gets every module from then on', { skip }, async (t) => {
  const other = `register('data:text/javascript,' + encodeURIComponent(\`
  export async function load (url, context, next) {
    return url.endsWith('late.mjs') ? { format: 'module', source: 'export * from "db"', shortCircuit: true } : next(url)
  }\`))`
  const late = `console.log('late', (await import('./late.mjs')).query(), report())${END}`
  const files = { 'late.mjs': 'export const query = () => "from disk"' }
  const before = await linked(projectOf(t, '3.7.2', {
    ...files, 'tracing.mjs': tracing(`${other}\n${REGISTER}`), 'main.mjs': `${MAIN}\n${late}`
  }))
  t.match(before, { stdout: /^late traced db traced db,late hook/m, account: 'another loader handles them' })

  const project = projectOf(t, '3.7.2', {
    ...files, 'main.mjs': `import { register } from 'node:module'\n${MAIN}\nif (process.env.OTHER) ${other}\n${late}`
  })
  await linked(project)
  t.match(await project.agrees('after', { ...OPTIONS, env: { OTHER: '1' } }), {
    stdout: /^late traced db traced db,late hook/m, said: 'no linked modules from here on: a second loader'
  })
})

t.test('a version or a Node that is not known gets every module, and the account says so', async (t) => {
  const project = projectOf(t, '3.7.2', { 'node_modules/import-in-the-middle': null })
  const copy = join(project.dir, 'node_modules/import-in-the-middle')
  cpSync(join(MODULES, 'iitm-3.7.2'), copy, { recursive: true })
  const manifest = JSON.parse(readFileSync(join(copy, 'package.json'), 'utf8'))
  project.write({
    ...borrowed(...Object.keys(manifest.dependencies)),
    'node_modules/import-in-the-middle/package.json': { ...manifest, version: skip ? '3.7.2' : '3.8.0' }
  })
  t.match(await linked(project), {
    stdout: /^traced db/m, account: skip ? 'needs Node 22.22.3' : 'import-in-the-middle 3.8.0 handles them'
  })
})

t.test('a source that the tracer rewrites is linked, while it is rewritten alike', { skip }, async (t) => {
  const home = 'node_modules/@sentry/server-runtime-injection'
  const project = projectOf(t, '3.7.2', {
    // It has the place of Sentry 11's hooks, and rewrites as a variable says.
    [`${home}/package.json`]: { version: '11.0.0' },
    [`${home}/build/cjs/register.js`]: `require('node:module').registerHooks({
      resolve: (specifier, context, next) => next(specifier, context),
      load (url, context, next) {
        const loaded = next(url, context)
        if (!url.endsWith('query.js') || !process.env.WORD) return loaded
        console.log('rewriting')
        return { ...loaded, source: String(loaded.source).replace('"db"', '"' + process.env.WORD + '"') }
      }
    })`,
    'main.mjs': `import { query } from 'db'\nconsole.log(query())${END}`
  })
  const flags = [`--require=./${home}/build/cjs/register.js`]
  await project.link({ entry: 'main.mjs', args: nodeOptions(flags), env: { WORD: 'aa' } })
  for (const [WORD, expected, linked] of [['aa', 'rewriting\naa', 5], ['bb', 'rewriting\nbb', 3], ['', 'db', 3]]) {
    const { stdout, hits } = await project.agrees(`with "${WORD}"`, { ...OPTIONS, flags, env: { WORD } })
    t.strictSame([stdout, hits.linked], [`${expected}\nthe end`, linked])
  }
})

const APP = `import Fastify from 'fastify'
  const app = Fastify().get('/', async () => 'ok')
  await app.listen({ host: '127.0.0.1', port: 0 })
  await app.close()`
const QUIET = tracing().replace(/addHook\([^]*?\n {2}\}\)/, '')

t.test('a deferred package is traced from its first use, unless its import came first', { skip }, async (t) => {
  const use = `import { query } from 'db'
    import { query as old } from 'old'
    export const use = () => query() + ' ' + old()`
  const project = projectOf(t, '3.7.2', {
    ...installed('fastify'),
    'tracing.mjs': QUIET,
    'use.mjs': use,
    'node_modules/db/a.js': '',
    'main.mjs': `import { use } from './use.mjs'\nimport * as db from 'db'\n${APP}
      if (process.env.OTHER) process.getBuiltinModule('module').register('data:text/javascript,')
      console.log(use(), (() => db.query())())`
  })
  const args = ['--defer', '--eager', 'semver']
  const { stdout, said } = await linked(project, { args })
  t.equal(stdout, 'traced db traced old traced db')
  t.match(said, /first use: db[^]*first use: old/)
  t.notMatch(said, NO_LOADER)
  await project.agrees('also if a second loader comes before that use', { ...OPTIONS, env: { OTHER: '1' } })
  const verified = await fill(project, 'main.mjs', { command: 'verify', args: nodeOptions(FLAGS) })
  t.match(verified, { code: 0, stdout: /Compared which modules the tracer is told of: 8 / })

  // Node has resolved all of the entry's imports before the first of them runs.
  project.write({
    'tracing.mjs': QUIET.replace(/await.*/, ''),
    'main.mjs': `import './tracing.mjs'\nimport { use } from './use.mjs'\n${APP}\nconsole.log(use())`
  })
  t.match(await linked(project, { args, flags: ['--no-warnings'] }), { stdout: /^db old$/, said: 'first use: db' })
})

t.test('the command and verify each find a wrapper that the linker does not make alike', { skip }, async (t) => {
  const project = projectOf(t, '3.7.2', {
    ...installed('fastify'),
    'tracing.mjs': QUIET,
    ...packageOf('odd', 'export const query = () => 1', 'module'),
    'main.mjs': `import 'odd'\n${APP}`
  })
  project.write({ 'tracing.mjs': `${QUIET}
    // A hook that hides one import from the tracer's list, in a boot from the cache alone.
    import { toHook } from 'import-in-the-middle/lib/register.js'
    const isCached = Symbol.for('fastify-async-init.cache') in process
      && process[Symbol.for('fastify-async-init.filling')] !== 'plain'
    toHook.push = (call) => isCached && call[0].includes('/odd/') || Array.prototype.push.call(toHook, call)` })
  await project.link({ entry: 'main.mjs' })
  const verified = await fill(project, 'main.mjs', { command: 'verify', args: nodeOptions(FLAGS) })
  t.match(verified, { code: 1, stdout: /of node_modules.odd.index.js\n +plain: the tracer is told.*\n +fast: +none/ })
  const account = await project.link({ entry: 'main.mjs', args: nodeOptions(FLAGS) })
  t.match(account, /the tracer is told of the module only when it is not linked \(node_modules.odd/)
})
