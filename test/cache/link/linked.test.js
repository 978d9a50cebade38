// A linked module does what Node's own would.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { cachesImports, installed, link, Project } from '../project.js'

t.jobs = 2

const OPTIONS = { entry: 'main.mjs', preload: '--require' }
const inPackage = (files) => Object.fromEntries(Object.entries({ 'package.json': { type: 'module' }, ...files })
  .map(([name, content]) => [`node_modules/p/${name}`, content]))

/** The entry makes no app, so it ends with an error that the command takes for a missing secret. */
async function linked (t, main, files, more = {}) {
  const project = new Project(t, {
    ...inPackage(files),
    ...more,
    'main.mjs': `import { createRequire } from 'node:module'
      const require = createRequire(import.meta.url)
      const attempt = async (run) => { try { return await run() } catch (error) { return error.code ?? String(error) } }
      ${main}
      if (process.env.FILLING) throw new Error('no app')`
  })
  project.account = await project.link({ ...OPTIONS, env: { FILLING: '1' } })
  return project
}

async function agrees (t, main, files, { stdout, count, ...options }, more) {
  const project = await linked(t, main, files, more)
  const run = await project.agrees('it does as in Node', { ...OPTIONS, ...options })
  t.equal(run.app.code, 0)
  t.match(run.stdout, stdout)
  t.equal(run.hits.linked ?? 0, count, `${count} modules are linked`)
  return project
}

t.test('live bindings, in every form of assignment', (t) => agrees(t, `
  import { seen, steps } from 'p/user.js'
  import * as state from 'p/state.js'
  import { count } from 'p/state.js'
  for (const step of steps) console.log(step(), seen(), count, state.count)`, {
  'state.js': `export let count = 0
    export const steps = [() => count++, () => count += 2, () => [count] = [7], () => ({ a: count = 9 } = {}),
      () => { for (count of [11]); }, (count) => count = 'inner', () => { { let count; count = 1 } },
      () => count ||= 0]`,
  'user.js': `import { count } from './state.js'\nimport * as all from './state.js'
    export { steps } from './state.js'\nexport const seen = () => count + '/' + all.count`
}, { stdout: /^0 1\/1 1 1\n3 3\/3[^]*inner 11\/11 11 11/, count: 2 }))

t.test('a cycle: hoisted functions, the dead zone and exports that are set on the way', (t) => agrees(t,
  'import \'p/a.js\'', {
    'a.js': `import { peek } from './b.js'
      import { helper } from './c.js'
      export function early () { return helper() }
      export const first = 1
      console.log(peek())
      export class Second {}
      console.log(peek())`,
    'b.js': `import { early, first, Second } from './a.js'
      const attempt = (read) => { try { return read() } catch (error) { return error.message } }
      export const peek = () => [attempt(() => first), attempt(() => Second.name)]
      console.log(peek(), attempt(early))`,
    'c.js': 'export function helper () { return "hoisted" }\nconsole.log("c")'
  }, { stdout: /Cannot access 'first'[^]*hoisted\nc\n\[ 1, "Cannot access 'Second'[^]*1, 'Second'/, count: 3 }))

t.test('a namespace is Node\'s, and the same from every side', (t) => agrees(t, `
  import { types } from 'node:util'
  import * as own from 'p/a.js'
  import { whole, later, self, nested, ofScript, ofBuiltin } from 'p/b.js'
  console.log(own, types.isModuleNamespaceObject(whole), [whole, await later(), self, nested].map((ns) => ns === own))
  console.log(ofScript === await import('p/c.cjs'), ofBuiltin === await import('node:os'), require('p/a.js').z)`, {
  'a.js': 'export const z = 1; export function me () { return this }; const odd = 2; export { odd as "an odd name" }',
  'b.js': `import * as a from './a.js'; import * as again from './a.js'; import * as c from './c.cjs'
    export * as nested from './a.js'; export * as ofBuiltin from 'node:os'
    export const whole = a, self = again.me(), later = () => import('./a.js'), ofScript = c`,
  'c.cjs': 'exports.one = 1'
}, { stdout: /true \[ true, true, true, true \]\ntrue true 1/, count: 2 }))

t.test('positions, function texts, default names, `this` and import.meta', (t) => agrees(t, `
  import a, { error, text, meta, self, resolve } from 'p/a.js'
  import b, { made } from 'p/b.js'
  import c from 'p/c.js'
  const own = (error) => error.stack.split('\\n').filter((line) => line.includes('/p/'))
  console.log(a.name, b.name, b.seen, c.name, String(a), text, own(error), own(made()), own(c()), meta, self)
  console.log(resolve('./x.js'), await attempt(() => resolve('absent')))`, {
  'a.js': `\uFEFF#!/usr/bin/env node\r\nimport {\r
  join } from 'node:path'; export const error = new Error(), self = this
    export default function () { return join }
    (() => {})()
    export const text = String(async () => import('node:os')), meta = import.meta, { resolve } = import.meta`,
  'b.js': 'import"./c.js";export const made=()=>new Error(import.meta.url);export default class{static seen=this.name}',
  'c.js': 'export /* why */ default (() => new Error())'
}, { stdout: /default default default default[^]*a\.js:3:49/, count: 3, flags: ['--stack-trace-limit=50'] }))

t.test('an error at load is thrown again, and what ran does not run again', (t) => agrees(t, `
  const errors = []
  for (const name of ['a', 'b', 'a', 'c']) errors.push(await import('p/' + name + '.js').catch((error) => error))
  console.log(new Set(errors).size, errors[0].message, await attempt(() => require('p/c.js')))
  console.log(await attempt(() => import('p/missing.js')), await attempt(() => import('p/wrong.js')))
  console.log(await attempt(() => import('p/comment.js')))`, {
  'a.js': 'import "./ok.js"; import "./b.js"; console.log("never")',
  'b.js': 'console.log("b"); require("x")',
  'c.js': 'import "./ok.js"; import "./b.js"',
  'ok.js': 'console.log("ok")',
  'missing.js': 'import "./ok.js"; import "./absent.js"',
  'wrong.js': 'import { absent } from "./ok.js"',
  'comment.js': 'let a = 2; console.log(0 <!--a\n)'
}, { stdout: /^ok\nb\n1 require is not defined[^]*ERR_MODULE_NOT_FOUND SyntaxError/, count: 4 }))

t.test('require() of a linked module, and its cycles', (t) => agrees(t, `
  console.log(require('p/a.js'), require('p/whole.js'), require('p/a.js').value === (await import('p/a.js')).value)
  await import('p/cycle.js')
  require('p/starts.cjs')`, {
  'a.js': 'export const value = {}; export default 1',
  'whole.js': 'const text = "all"; export { text as "module.exports" }',
  'cycle.js': 'import "./back.cjs"',
  'via.js': 'import "./cycle.js"',
  'back.cjs': `for (const load of [() => require('./cycle.js'), () => require('./via.js')]) {
    try { load() } catch (error) { console.log(error.code, error.message) } }`,
  'starts.cjs': 'try { require("./returns.js") } catch (error) { console.log(error.code, error.message) }',
  'returns.js': 'import "./starts.cjs"'
}, { stdout: /__esModule: true[^]*all true(\nERR_REQUIRE_CYCLE_MODULE .*){3}/, count: 5 }))

t.test('CommonJS, JSON and built-ins are copied when Node would copy them', (t) => agrees(t, `
  import { syncBuiltinESMExports } from 'node:module'
  import { seen, data, script } from 'p/a.js'
  script.value = require('node:os').type = 'patched'
  console.log(seen(), (await import('p/b.cjs')).value, data === require('p/data.json'))
  syncBuiltinESMExports()
  console.log(seen())`, {
  'a.js': `import script, { value, passed } from './b.cjs'; import { type } from 'node:os'
    import data from './data.json' with { type: 'json' }
    export { data, script }; export const seen = () => [value, passed, typeof type].join()`,
  'b.cjs': `exports.value = "first"; const __exportStar = (from) => Object.assign(exports, from)
    __exportStar(require("./c.cjs"))`,
  'c.cjs': 'exports.passed = "on"',
  'data.json': { a: 1 }
}, { stdout: 'first,on,function first true\nfirst,on,string', count: 1 }))

t.test('CommonJS that throws runs once', (t) => agrees(t, `
  console.log(await attempt(() => import('p/a.js')), await attempt(() => import('p/b.cjs')))`, {
  'a.js': 'import "./b.cjs"',
  'b.cjs': 'console.log("runs"); throw new Error("fails")'
}, { stdout: /^runs\nError: fails Error: fails$/, count: 1, flags: ['--unhandled-rejections=none'] }))

t.test('a package that patches Object.prototype, or a lazy export of a built-in', (t) => agrees(t, 'import "p/a.js"', {
  'a.js': 'import "./patch.cjs"; import "./b.js"',
  'b.js': `import * as c from './c.js'; import dns, { promises } from 'node:dns'
    console.log(c.count, typeof promises.lookup, dns.promises)
    delete Object.prototype.get`,
  'c.js': 'export let count = 1; export const add = () => count++',
  'patch.cjs': `Object.defineProperty(require('node:dns'), 'promises', { value: 'fake' })
    require('node:dns/promises'); console.log('patched')
    Object.prototype.get = function () {}`
}, { stdout: 'patched\n1 function fake', count: 3 }))

t.test('what a function cannot do is left to Node, and still has one instance', async (t) => {
  const left = {
    'awaits.js': ['await 1', 'it has top-level await'],
    'evals.js': ['eval("count")', 'it calls eval'],
    'assigns.js': ['try { count = 1 } catch (error) { console.log(error.name) }', 'it assigns to an import'],
    'arguments.js': ['console.log(typeof arguments)', 'it has `arguments`'],
    'short.js': ['export let a; export const set = () => { a = 1 }', 'its lines have no room']
  }
  const { account } = await agrees(t, `${Object.keys(left).map((name) => `import 'p/${name}'`).join('\n')}
    import { count } from 'p/shared.js'\nconsole.log(count)`, {
    'shared.js': 'export let count = 0; export const add = () => count++',
    ...Object.fromEntries(Object.entries(left).map(([name, [code]]) => (
      [name, `import { add, count } from './shared.js'\nadd()\n${code}`]
    )))
  }, { stdout: 'TypeError\nundefined\n5', count: 1 })
  for (const [name, [, why]] of Object.entries(left)) t.match(account, new RegExp(`${why}.*${name}`))
})

t.test('two `export *` of one variable are not ambiguous', (t) => agrees(t,
  'import "p/a.js"; import "p/b.js"; console.log(await import("p/both.js"))', {
    'own.js': 'export const value = 1',
    'a.js': 'export * from "./own.js"',
    'b.js': 'export { value } from "./own.js"',
    'both.js': 'export * from "./a.js"; export * from "./b.js"; await 1'
  }, { stdout: 'value: 1', count: 3 }))

t.test('imports at the same time, and from CommonJS while it loads', (t) => {
  const names = Array.from({ length: 12 }, (_, i) => `m${i}.js`)
  return agrees(t, `
    const all = await Promise.all([require('p/starts.cjs'),
      ...${JSON.stringify(names)}.map((name) => import('p/' + name)),
      import('p/shared.js'), import('p/untyped/index.js')])
    console.log(globalThis.runs, new Set(all.slice(0, -2).map(({ shared }) => shared.value)).size)`, {
    'starts.cjs': 'module.exports = import("./m0.js")',
    'shared.js': 'globalThis.runs = (globalThis.runs ?? 0) + 1; export const value = {}',
    'untyped/package.json': {},
    'untyped/index.js': 'exports.one = 1',
    ...Object.fromEntries(names.map((name) => (
      [name, 'import * as a from "./shared.js"; import * as b from "./untyped/index.js"; export const shared = a, c=b']
    )))
  }, { stdout: '1 1', count: 13 })
})

const CHANGES = {
  'a patch of the same length': { 'node_modules/q/index.js': 'export const value = "new"' },
  'another target in exports': { 'node_modules/q/package.json': { type: 'module', exports: './new.js' } },
  'a nearer copy': {
    'node_modules/p/node_modules/q/package.json': { type: 'module', exports: './index.js' },
    'node_modules/p/node_modules/q/index.js': 'export const value = "new"'
  },
  'a file that has become a link': { 'node_modules/q/index.js': link('new.js') },
  'a package that has become CommonJS': {
    'node_modules/q/package.json': { exports: './index.js' }, 'node_modules/q/index.js': 'exports.value = "new"'
  }
}
for (const [change, files] of Object.entries(CHANGES)) {
  t.test(`${change} takes effect on the next boot`, async (t) => {
    const project = await agrees(t, 'import { value } from "p/a.js"; import "p/b.js"; console.log(value)', {
      'a.js': 'export * from "q"', 'b.js': ''
    }, { stdout: 'old', count: 3 }, {
      'node_modules/q/package.json': { type: 'module', exports: './index.js' },
      'node_modules/q/index.js': 'export const value = "old"',
      'node_modules/q/new.js': 'export const value = "new"'
    })
    project.write(files)
    t.has(await project.run(OPTIONS), { stdout: 'new', hits: { linked: 1 } })
  })
}

t.test('a name that CommonJS no longer passes on fails the import', async (t) => {
  const project = await linked(t, 'console.log(await attempt(() => import("p/a.js")))', {
    'a.js': 'export { value } from "./b.cjs"',
    'b.cjs': 'module.exports = require("./c.cjs")',
    'c.cjs': 'exports.value = 1'
  })
  project.write(inPackage({ 'c.cjs': 'exports.other = 1' }))
  t.match((await project.agrees('as in Node', OPTIONS)).stdout, 'Named export \'value\' not found')
})

t.test('under pnpm\'s links, with `imports`, and in a package that does not say it has ES modules', (t) => agrees(t,
  'import { where } from "r"; console.log(where)', {}, { stdout: /\.pnpm\/s@1\/node_modules\/s\/own\.js/, count: 3 }, {
    'node_modules/r': link('.pnpm/r@1/node_modules/r'),
    'node_modules/.pnpm/r@1/node_modules/r/package.json': { exports: './index.js' },
    'node_modules/.pnpm/r@1/node_modules/r/index.js': 'export * from "s"',
    'node_modules/.pnpm/r@1/node_modules/s': link('../../s@1/node_modules/s'),
    'node_modules/.pnpm/s@1/node_modules/s/package.json': {
      type: 'module', exports: './a.js', imports: { '#own': './own.js' }
    },
    'node_modules/.pnpm/s@1/node_modules/s/a.js': 'export * from "#own"',
    'node_modules/.pnpm/s@1/node_modules/s/own.js': 'export const where = import.meta.filename'
  }))

const COUNTED = {
  'shared.js': 'console.log("runs"); export const value = "old"',
  'user.js': 'export * from "./shared.js"'
}
const REWRITE = `(url, context, next) => url.endsWith('user.js')
  ? { format: 'module', source: 'import "./shared.js"; export const value = "new"', shortCircuit: true }
  : next(url, context)`
const LOADER_URL = `data:text/javascript,${encodeURIComponent(`export const load = ${REWRITE}`)}`
const LOADERS = {
  register: `require('node:module').register(${JSON.stringify(LOADER_URL)})`,
  ...cachesImports && { registerHooks: `require('node:module').registerHooks({ load: ${REWRITE} })` }
}
for (const [call, tool] of Object.entries(LOADERS)) {
  t.test(`a loader from ${call} sees what loads after it, and nothing runs twice`, async (t) => {
    const project = await linked(t, `await import('p/first.js')
      if (process.argv[2]) require('./tool.cjs')
      console.log((await import('p/user.js')).value)`, {
      ...COUNTED, 'first.js': 'import "./shared.js"'
    }, { 'tool.cjs': tool })
    for (const when of [{ args: ['late'] }, { before: ['-r', './tool.cjs'] }, { flags: ['-r', './tool.cjs'] }]) {
      const options = { ...OPTIONS, env: { NODE_NO_WARNINGS: '1' }, ...when }
      t.equal((await project.run(options)).stdout, 'runs\nnew', JSON.stringify(when))
    }
  })
}

t.test('--import links too, unless an ES module came first', async (t) => {
  const project = await linked(t, 'import "p/user.js"', COUNTED, { 'first.mjs': 'import "p/shared.js"' })
  t.has(await project.run({ entry: 'main.mjs' }), { stdout: 'runs', hits: { linked: 2 } })
  for (const before of [['--import', './first.mjs'], ['--require', './first.mjs']]) {
    const run = await project.run({ entry: 'main.mjs', before })
    t.match(run, { stdout: /^runs$/, said: 'may have loaded before the cache' })
  }
})

t.test('OpenTelemetry patches a package that is linked', async (t) => {
  const project = await linked(t, 'import { query } from "p"\nconsole.log(query())', {
    'package.json': { name: 'p', version: '1.0.0', type: 'module', main: 'index.js' },
    'index.js': 'export function query () { return "rows" }'
  }, {
    ...installed('@opentelemetry'),
    'tracing.cjs': readFileSync(join(import.meta.dirname, '../tracing.cjs'), 'utf8')
  })
  for (const flag of ['--require', '--import']) {
    const flags = ['--no-warnings', flag, './tracing.cjs']
    t.equal((await project.run({ ...OPTIONS, flags })).stdout, 'traced rows')
  }
})

t.test('a module that reads its own source gets the file', (t) => agrees(t, `
  import { a, b } from 'p/a.js'; console.log(await a, b)`, {
  'a.js': `import fs from 'node:fs'; const url = new URL(import.meta.url)
    export const a = fs.promises.readFile(url).then(String), b = String(fs.readFileSync(url))`
}, { stdout: /^import fs[^]* import fs/, count: 1 }))

t.test('a module stays linked while source maps are on, and --no-link forgets the graph', async (t) => {
  const project = await linked(t, 'import "p/a.js"', { 'a.js': 'console.log(1)\n//# sourceMappingURL=a.js.map' })
  t.equal((await project.run({ ...OPTIONS, flags: ['--enable-source-maps'] })).hits.linked, 1)
  await project.link({ ...OPTIONS, args: ['--no-link'], env: { FILLING: '1' } })
  t.equal((await project.run(OPTIONS)).hits.linked, undefined)
})

t.test('an entry that throws on its first line has its packages stored', async (t) => {
  const project = new Project(t, {
    ...inPackage({ 'a.js': 'import "./b.cjs"', 'b.cjs': 'require("./c.cjs")', 'c.cjs': 'console.log("c")' }),
    'main.js': 'if (!process.env.SECRET) throw new Error("no secret")\nimport("p/a.js")'
  })
  t.match(await project.link(), 'stopped early: no secret')
  const { stdout, hits, misses } = await project.run({ preload: '--require', env: { SECRET: '1' } })
  t.strictSame([stdout, hits.linked, hits.modules], ['c', 1, 3])
  t.strictSame(misses.filter((miss) => !miss.includes('import of')), [])
})
