// Deferring under the conditions of real packages and real boots.
import t from 'tap'
import { deferring, mainOf, OPTIONS } from './deferring.js'
import { cachesImports, packageOf } from '../project.js'

t.jobs = 2
t.setTimeout(300_000)

/** Each is a package's source, and then its type if that is not CommonJS. */
const packagesOf = (all) => Object.assign({}, ...Object.entries(all).map(([name, each]) => (
  packageOf(name, ...[each].flat())
)))
const importsOf = (names) => `${names.map((name, i) => `import * as package${i} from '${name}'`).join('\n')}
  const all = () => ({ ${names.map((name, i) => `'${name}': package${i}`)} })`
const reasonsIn = ({ account }) => Object.fromEntries(
  [...account.split('Loaded during the boot:')[1].matchAll(/^ {2}([\w-]+): (.*)/gm)].map((match) => match.slice(1))
)

// `eval` keeps a module from being linked.
const UNLINKED = 'export const options = { level: eval("1") }'
// From Node 26, fetch() looks under another name.
const KEY = `undici.globalDispatcher.${parseInt(process.versions.undici) < 8 ? 1 : 2}`
const DISPATCHER = `const key = Symbol.for('${KEY}')
  if (!globalThis[key]) Object.defineProperty(globalThis, key, { value: 'own', writable: true })`
const EAGER = {
  promise: ['let ready; Promise.resolve().then(() => { ready = true })', /finishes loading in a promise/],
  awaits: ['let ready; (async () => { await 0; ready = true })()', /finishes loading in a promise/],
  tick: ['let ready; process.nextTick(() => { ready = true })', /finishes loading in a promise/],
  seeded: ['let seed; require("crypto").randomBytes(8, (_, bytes) => { seed = bytes })', /finishes loading/],
  patches: ['require("unlinked").options.level = 2', /it changes .*unlinked.index.js: options.level/],
  'patches-es': [['import { options } from "unseen"; options.level++', 'module'], /index.js, which is not linked/],
  launcher: ['exports.agent = process.env.npm_config_user_agent', /npm_config_user_agent, which depends on how/],
  machine: ['require("fs").existsSync("/proc/self/cgroup")', /which is the machine's/],
  counts: ['exports.count = require("lists").queue.length', /it reads .*lists.index.js: queue/],
  'counts-es': [['import { queue } from "lists"; export const { length } = queue', 'module'], /it reads .*: queue/],
  'counts-whole': ['exports.count = require("list").length', /it reads .*list.index.js/],
  'reads-live': [['import * as all from "live"; export const seen = { ...all }.phase', 'module'], /index.js: phase/],
  'reads-fixed': ['exports.seen = Reflect[Symbol.for("a registry")]', /it reads .*Reflect.Symbol\(a registry\)/],
  guilty: ['require("shared"); globalThis.guilty = 1', /it changes globalThis.guilty/],
  'guilty-deep': ['require("shared"); Array.prototype.guilty = 1', /Array.prototype.guilty/],
  'reads-launcher': ['require("shared"); exports.path = process.env.PATH', /the variable PATH/]
}
const DEFERRED = {
  innocent: 'exports.shared = require("shared")',
  bystander: 'exports.other = Reflect.get(require("lists"), "other")',
  constant: 'exports.done = Promise.resolve(); exports.call = (async () => 1)(); require("crypto").randomBytes(8)',
  namespaces: ['export * as parts from "./parts.js"; export { more } from "./more.js"', 'module']
}

t.test('the right packages stay eager, each for its own reason', async (t) => {
  const names = [...Object.keys(EAGER), ...Object.keys(DEFERRED)]
  const project = await deferring(t, {
    ...packagesOf({
      ...Object.fromEntries(Object.entries(EAGER).map(([name, [source]]) => [name, source])),
      ...DEFERRED,
      unlinked: [UNLINKED, 'module'],
      unseen: [UNLINKED, 'module'],
      shared: '',
      lists: 'exports.queue = [1, 2, 3]; exports.other = 1',
      list: 'module.exports = [1, 2, 3]',
      live: ['export let phase = 0; export const advance = () => phase++', 'module']
    }),
    'node_modules/namespaces/parts.js': 'export const one = 1',
    'node_modules/namespaces/more.js': 'import * as parts from "./parts.js"; export const more = 2; export { parts }',
    'main.mjs': mainOf(`import { options } from 'unlinked'
      import * as unseen from 'unseen'
      import lists from 'lists'
      import list from 'list'
      import * as live from 'live'
      ${importsOf(names)}
      lists.queue.length = list.length = options.level && unseen.options.level
      Object.defineProperty(Reflect, Symbol.for('a registry'), { value: 1 })
      Object.values(live)[0]()`, 'console.log(options, unseen.options.level, all())')
  })
  t.strictSame(project.deferred, Object.keys(DEFERRED).sort())
  t.match(reasonsIn(project), Object.fromEntries(Object.entries(EAGER).map(([name, [, why]]) => [name, why])))
  t.match((await project.agrees('it gives the same answers', OPTIONS)).said, '4 packages deferred')
})

for (const [when, boot] of [['after the boot', ''], ['during the boot', 'new Response()']]) {
  t.test(`a package that sets the dispatcher unless Node has, with a fetch() ${when}`, async (t) => {
    const project = await deferring(t, {
      ...packageOf('agent', DISPATCHER),
      'main.mjs': mainOf(`${importsOf(['agent'])}\n${boot}`, `new Response()
        console.log(all().agent && globalThis[Symbol.for('${KEY}')])`)
    })
    t.match(reasonsIn(project).agent, KEY)
    t.equal((await project.agrees('it does as in Node', OPTIONS)).stdout, 'own')
  })
}

t.test('the helpers that TypeScript and SWC put around a require', async (t) => {
  const wrap = '(exports) => ({ default: exports })'
  const project = await deferring(t, {
    ...packagesOf({
      tslib: `exports.__importDefault = ${wrap}; exports.__rest = () => 'rest'`,
      helpers: `exports._ = ${wrap}`,
      ...Object.fromEntries(['a', 'b', 'c'].map((name) => [name, `module.exports = () => '${name}'`]))
    }),
    'use.cjs': `const tslib_1 = require('tslib')
      const _interop_require_wildcard = require('helpers')
      const a_1 = tslib_1.__importDefault(require('a'))
      const _b = /*#__PURE__*/ _interop_require_default(require('b'))
      const _c = /*#__PURE__*/ _interop_require_wildcard._(require('c'))
      function _interop_require_default (exports) { return { default: exports } }
      exports.use = () => [a_1.default(), _b.default(), _c.default(), tslib_1.__rest()].join()`,
    'main.mjs': mainOf('import { use } from "./use.cjs"', 'console.log(use())')
  })
  t.strictSame(project.deferred, ['a', 'b', 'c'])
  t.equal((await project.agrees('it does as in Node', OPTIONS)).stdout, 'a,b,c,rest')
})

t.test('a first use, also of a second file, has the context and the variables of its import', async (t) => {
  const sees = 'exports.seen = [require("context").getStore(), process.env.REGION]'
  const project = await deferring(t, {
    ...packagesOf({ context: 'module.exports = new (require("async_hooks").AsyncLocalStorage)()', sdk: sees }),
    'node_modules/sdk/more.js': sees,
    'main.mjs': mainOf(`import context from 'context'\ncontext.getStore()\n${importsOf(['sdk', 'sdk/more.js'])}`, `
      process.env.REGION = 'late'
      context.run('a user', () => console.log(Object.values(all()).flatMap(({ seen }) => seen), context.getStore()))`)
  })
  t.strictSame(project.deferred, ['sdk'])
  t.equal((await project.agrees('as in Node', OPTIONS)).stdout, '[ undefined, undefined, undefined, undefined ] a user')
})

t.test('whatever first loads a file of a package runs all of its imports that the boot has passed', async (t) => {
  const SOURCES = {
    commonjs: [
      'exports.add = require("./core.js").add; exports.add("built in")',
      'const all = []; exports.add = (one) => all.push(one); exports.list = () => all.join()',
      'require("./core.js").add("extra"); exports.name = 1'
    ],
    module: [
      'import { add } from "./core.js"; add("built in"); export { add }',
      'const all = []; export const add = (one) => all.push(one), list = () => all.join()',
      'import { add } from "./core.js"; add("extra"); export const name = 1'
    ]
  }
  const WAYS = {
    binding: (name) => `${name}_core`,
    require: (name) => `createRequire(import.meta.url)('${name}/core.js')`,
    import: (name) => `(await import('${name}/core.js'))`,
    whole: (name) => `(await import('${name}') && ${name}_core)`
  }
  const cases = Object.keys(SOURCES).flatMap((type) => Object.keys(WAYS).map((way) => [`${type}_${way}`, type, way]))
  const project = await deferring(t, {
    ...Object.assign({}, ...cases.map(([name, type]) => ({
      ...packageOf(name, SOURCES[type][0], type),
      [`node_modules/${name}/core.js`]: SOURCES[type][1],
      [`node_modules/${name}/extra.js`]: SOURCES[type][2]
    }))),
    'use.cjs': cases.map(([name]) => `const ${name} = require('${name}')\nexports.${name} = () => ${name}`).join('\n'),
    // As tsconfig-paths and module-alias do.
    'aliases.cjs': `const Module = require('node:module'), resolve = Module._resolveFilename
      Module._resolveFilename = (...args) => resolve.apply(Module, args)`,
    'main.mjs': mainOf(`import { createRequire } from 'node:module'\nimport './use.cjs'\n${cases.map(([name]) => `
      import * as ${name}_extra from '${name}/extra.js'
      import * as ${name}_core from '${name}/core.js'
      export const ${name} = () => [${name}_extra, ${name}_core]`).join('')}`,
    cases.map(([name, , way]) => `console.log(await (async () => ${WAYS[way](name)}.list())())`).join('\n'))
  })
  t.strictSame(project.deferred, cases.map(([name]) => name).sort())
  t.equal((await project.agrees('it does as in Node', OPTIONS)).stdout, cases.map(() => 'built in,extra').join('\n'))
  for (const place of ['before', 'flags']) {
    const options = { ...OPTIONS, [place]: ['--require', './aliases.cjs'] }
    const { said } = await project.agrees(`so it does with another resolver, in "${place}"`, options)
    t.match(said, 'first use: commonjs_require, in another import of it')
  }
})

t.test('a first use finds the bindings, the hooks of require and the variables as its import would', async (t) => {
  const NEEDS = 'exports.got = require("dep")'
  const project = await deferring(t, {
    ...packagesOf({
      parser: 'exports.parse = () => "own"',
      counter: ['export let count = 0; export const add = () => ++count', 'module'],
      lister: 'exports.names = Object.keys(process.env).filter((name) => name.startsWith("SDK_"))',
      ...Object.fromEntries(['before', 'under', 'after', 'twice', 'hooked'].map((name) => [name, NEEDS])),
      dep: 'module.exports = "installed"'
    }),
    'alias.cjs': 'module.exports = "alias"',
    'use.cjs': `const Module = require('node:module')
      const { _resolveFilename: resolve, prototype: { require: load } } = Module
      const { parse } = require('parser')
      const parser = require('parser')
      const { count } = require('counter')
      const counter = require('counter')
      const lister = require('lister')
      const before = require('before')
      const twice = require('twice')
      Module._resolveFilename = (name, ...rest) => resolve(name === 'dep' ? __dirname + '/alias.cjs' : name, ...rest)
      const under = require('under')
      Module._resolveFilename = resolve
      const after = require('after')
      Module.prototype.require = function (name) {
        return name === 'dep' || name === 'twice' ? { got: 'traced' } : load.call(this, name)
      }
      const again = require('twice')
      exports.use = () => {
        process.env.SDK_LATE = '1'
        parser.parse = () => 'around ' + parse()
        const packages = [under, before, after, twice, again].map(({ got }) => got)
        return [parser.parse(), counter.add(), count, lister.names.length, process.env.SDK_LATE, ...packages].join()
      }`,
    'main.mjs': mainOf(`import Module from 'node:module'\nimport { use } from './use.cjs'\n${importsOf(['hooked'])}`, `
      console.log(use())
      Module.registerHooks?.({ resolve: (name, context, next) => next(name === 'dep' ? 'gone' : name, context) })
      console.log(all().hooked.got)`)
  })
  t.strictSame(project.deferred, ['after', 'before', 'counter', 'hooked', 'lister', 'parser', 'twice', 'under'])
  const { stdout } = await project.agrees('it does as in Node', OPTIONS)
  t.match(stdout, /^around own,1,0,0,1,alias,installed,installed,installed,traced\n/)
})

t.test('module.register() first loads the packages that its loader would see, and no other', async (t) => {
  const project = await deferring(t, {
    ...packagesOf({ imported: ['export default "own"', 'module'], required: 'module.exports = "own"' }),
    'loader.mjs': `export const load = (url, context, next) => url.includes('/imported/')
      ? { format: 'module', source: 'export default "replaced"', shortCircuit: true }
      : next(url, context)`,
    'use.cjs': 'const required = require("required")\nexports.use = () => required',
    'main.mjs': mainOf(`import Module from 'node:module'
      import { use } from './use.cjs'\n${importsOf(['imported'])}`, `
      Module.register('./loader.mjs', import.meta.url)
      console.log(all().imported.default, (await import('imported')).default, use())`)
  })
  const { said } = await project.agrees('it does as in Node', OPTIONS)
  t.match(said, /first use: imported, in module.register\(\).*first use: required, in use.cjs/s)
})

t.test('a package loads before the working folder changes, and not in place of a block\'s function', async (t) => {
  const project = await deferring(t, {
    ...packagesOf({ settings: 'exports.folder = process.cwd()', parser: 'exports.parse = () => "outer"' }),
    'use.cjs': `const { parse } = require('parser')
      exports.use = () => { { function parse () { return 'inner' } } return parse() }`,
    'main.mjs': mainOf(`${importsOf(['settings'])}\nimport { use } from './use.cjs'`, `
      process.chdir('node_modules')
      console.log(all().settings.folder, use())`)
  })
  t.strictSame(project.deferred, ['settings'])
  t.equal((await project.agrees('it does as in Node', OPTIONS)).stdout, `${project.dir} inner`)
})

t.test('a package loads during the boot where it would find other files than under the command', async (t) => {
  const sets = (name, condition) => `const fs = require('fs')\nif (${condition}) globalThis.${name} = 'set'`
  const packages = {
    exists: sets('exists', 'fs.existsSync("production.json")'),
    content: sets('content', 'fs.readFileSync(__dirname + "/mode", "utf8") === "on"'),
    listing: sets('listing', 'fs.readdirSync("plugins").length > 1'),
    optional: 'try { require("native") } catch {}'
  }
  const project = await deferring(t, {
    ...packagesOf(packages),
    'node_modules/content/mode': 'off',
    'plugins/one': '',
    'main.mjs': mainOf(importsOf(Object.keys(packages)), `const { exists, content, listing, optional } = globalThis
      console.log([exists, content, listing, optional].join(), Object.keys(all()).length)`)
  })
  t.match(await project.agrees('as it was', OPTIONS), { stdout: ',,, 4', said: '4 packages deferred' })
  project.write({
    'production.json': {},
    'node_modules/content/mode': 'on',
    'plugins/two': '',
    ...packageOf('native', 'globalThis.optional = "set"')
  })
  t.equal((await project.agrees('in production', OPTIONS)).stdout, 'set,set,set,set 4')
})

t.test('a first use while an import() of the package is under way', async (t) => {
  const kinds = {
    script: () => 'exports.value = {}',
    linked: () => ['export { value } from "./inner.js"', 'module'],
    unlinked: () => ['export { value } from "./inner.js"; eval("1")', 'module']
  }
  const waits = ['', 'await 0', 'for (let i = 0; i < 5; i++) await 0', 'await new Promise(setImmediate)']
  const cases = Object.keys(kinds).flatMap((kind) => ['mjs', 'cjs'].flatMap((from) => waits.map((wait, i) => (
    { name: `${kind}_${from}_${i}`, kind, from, wait }
  ))))
  const of = (from) => cases.filter((each) => each.from === from).map(({ name }) => name)
  const uses = (from) => `{ ${of(from).map((name) => `${name}: () => ${name}.value`)} }`
  const project = await deferring(t, {
    ...packagesOf(Object.fromEntries(cases.map(({ name, kind }) => [name, kinds[kind]()]))),
    ...Object.fromEntries(cases.map(({ name }) => [`node_modules/${name}/inner.js`, 'export const value = {}'])),
    'use.mjs': `${of('mjs').map((name) => `import * as ${name} from '${name}'`).join('\n')}
      export default ${uses('mjs')}`,
    'use.cjs': `${of('cjs').map((name) => `const ${name} = require('${name}')`).join('\n')}
      module.exports = ${uses('cjs')}`,
    'main.mjs': mainOf('import mjs from "./use.mjs";import cjs from "./use.cjs"', cases.map(({ name, from, wait }) => `{
      const loading = import('${name}')
      ${wait}
      console.log('${name}', await attempt(async () => ${from}.${name}() === (await loading).value))
    }`).join('\n'))
  })
  const expected = cases.filter(({ kind }) => cachesImports || kind !== 'unlinked').map(({ name }) => name)
  t.strictSame(project.deferred, expected.sort())
  const { stdout } = await project.agrees('it does as in Node', OPTIONS)
  t.equal(stdout, cases.map(({ name }) => `${name} true`).join('\n'))
})

t.test('a tracer that wraps what the loader uses is not taken for a package that reads it', async (t) => {
  const project = await deferring(t, {
    ...packagesOf({
      script: 'require("./inner.js")',
      linked: ['export const one = 1', 'module'],
      reads: 'const { readFileSync } = require("fs")',
      tracer: `const Module = require('module')
        exports.state = { on: false }
        exports.start = () => {
          exports.state.on = true
          for (const it of ['fs.readFileSync', 'fs.openSync', 'vm.Script', 'vm.runInNewContext', 'url.fileURLToPath']) {
            const [owner, name] = it.split('.')
            require(owner)[name] = new Proxy(require(owner)[name], {})
          }
          const { require: original } = Module.prototype
          Module.prototype.require = function (id) { return exports.state.on && original.call(this, id) }
        }`
    }),
    'node_modules/script/inner.js': '',
    'main.mjs': mainOf(`${importsOf(['script', 'linked', 'reads'])}\nimport tracer from 'tracer'\ntracer.start()`)
  })
  t.strictSame(project.deferred, ['linked', 'script'])
  t.match(reasonsIn(project).reads, 'it reads fs.readFileSync')
})

t.test('`node .` and `node main` are the entry that the command ran', async (t) => {
  const project = await deferring(t, {
    ...packageOf('sdk', ''),
    'package.json': { type: 'module', main: 'main.js' },
    'main.js': mainOf(importsOf(['sdk']), 'all()')
  }, [], { entry: '.' })
  for (const entry of ['main.js', '.', 'main']) {
    t.match((await project.run({ ...OPTIONS, entry })).said, 'first use: sdk, in main.js', entry)
  }
})

t.test('a deferred package has a built-in\'s export as it was before the boot patched that', async (t) => {
  const project = await deferring(t, {
    ...packageOf('sdk', 'import { release } from "node:os"\nexport const read = () => release()', 'module'),
    'patch.cjs': 'require("node:os").release = () => "patched"',
    'main.mjs': mainOf(
      'import "./patch.cjs"\nimport { read } from "sdk"', 'console.log((() => read())() === "patched")'
    )
  })
  t.strictSame(project.deferred, ['sdk'])
  t.match(await project.agrees('as without the cache', OPTIONS), { stdout: 'false', said: 'first use: sdk' })
})
