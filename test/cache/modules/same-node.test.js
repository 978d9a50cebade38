// What Node does for a module is the same with the cache as without.
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { transformSync } from 'esbuild'
import t from 'tap'
import { ROOT } from '../../support/process.js'
import { CACHE, cachesImports, installed, link, Project } from '../project.js'

t.jobs = 2

/** The cache's own frames count towards Node's limit of ten. */
const DEEP = { flags: ['--stack-trace-limit=100'] }
/** An expression for the frames of a stack that are in the app's own files. */
const ownFrames = (error) => `${error}.stack.split('\\n').filter((line) => line.includes(process.cwd())).join('\\n')`

t.test('stack positions, also on line 1 and after a hashbang', async (t) => {
  const project = new Project(t, {
    'main.js': `for (const name of ['./a', './b', './c.mjs']) {
      Promise.resolve(name.endsWith('mjs') ? import(name) : require(name)).then(({ make }) => {
        console.log(${ownFrames('make()')})
      })
    }`,
    'a.js': 'const early = new Error(); exports.make = () => early',
    'b.js': '#!/usr/bin/env node\n\n  exports.make = function named () { return new Error() } // no newline',
    'c.mjs': 'export const make = () => new Error()'
  })
  const { stdout, hits } = await project.agreesTwice(DEEP)
  for (const place of ['a.js:1:15', 'b.js:3:45', 'c.mjs:1:27']) t.match(stdout, place)
  t.equal(hits.modules, 3)
})

t.test('source maps', async (t) => {
  const source = 'type A = 1\n\n\nexport const error: Error = new Error()'
  const { code } = transformSync(source, { loader: 'ts', format: 'cjs', sourcemap: 'inline', sourcefile: 'a.ts' })
  const project = new Project(t, { 'main.js': `console.log(${ownFrames('require("./a").error')})`, 'a.js': code })
  t.equal((await project.agreesTwice(DEEP)).hits.modules, 2)
  const flags = [...DEEP.flags, '--enable-source-maps']
  t.match((await project.agrees('with the flag', { flags })).stdout, 'a.ts:4:29')
})

t.test('a module\'s own variables, require.cache and cycles', async (t) => {
  const project = new Project(t, {
    'main.js': `
      const a = require('./a')
      delete require.cache[require.resolve('./count')]
      require.cache[require.resolve('p')] = { exports: 'replaced', loaded: true }
      const files = Object.keys(require.cache).filter((file) => file.startsWith(__dirname))
      console.log(a, require('./count'), require('p'), files, module.children.map((child) => child.id))
      console.log(require.main === module, require.resolve('p', { paths: [__dirname + '/other'] }))`,
    'a.js': `
      exports.first = require('./count')
      exports.cycle = require('./b')
      exports.own = [this === exports, arguments.length, __filename, __dirname, module.id, module.loaded, new.target]
      exports.sloppy = (function () { return this === globalThis })()
      exports.text = String(() => 1)
      return
      exports.never = true`,
    'b.js': '"use strict"; module.exports = [Object.keys(require("./a")), (function () { return this })()]',
    'count.js': '\uFEFFmodule.exports = globalThis.count = (globalThis.count ?? 0) + 1',
    'node_modules/p/index.js': '',
    'other/node_modules/p/index.js': ''
  })
  const { stdout, hits } = await project.agreesTwice()
  t.match(stdout, /2 replaced[^]*true .*other.node_modules/)
  t.ok(hits.modules >= 4)
})

t.test('import.meta, queries, JSON, and each format loading the other', async (t) => {
  const project = new Project(t, {
    'package.json': { type: 'module', imports: { '#own': './a.js' } },
    'main.js': `
      import * as a from './a.js'
      import * as query from './a.js?again'
      import * as own from '#own'
      import * as odd from './an odd %23 name.js'
      import * as linked from 'p'
      import { named, later, required } from './b.cjs'
      import data from './data.json' with { type: 'json' }
      console.log(a, query, own === a, odd, linked, named, await later() === a, required.meta === a.meta, data)
      console.log(import.meta.resolve('p'), import.meta.resolve('./absent.js'))`,
    'a.js': 'export const meta = [import.meta.url, import.meta.filename, import.meta.dirname]',
    'an odd # name.js': 'export const { url } = import.meta',
    'b.cjs': 'exports.named = 1; exports.later = () => import("./a.js"); exports.required = require("./a.js")',
    'data.json': { some: 'data' },
    'real/package.json': { type: 'module', exports: './index.js' },
    'real/index.js': 'export const { url } = import.meta',
    'node_modules/p': link('../real')
  })
  const { app, hits } = await project.agreesTwice()
  t.equal(app.code, 0)
  if (cachesImports) t.ok(hits.resolutions >= 4)
})

t.test('a module that cannot be loaded fails as it does in Node', async (t) => {
  const project = new Project(t, {
    'main.js': `
      for (const name of ['./syntax', './brace', './throws', './absent', 'p/private', './shadows', './untyped']) {
        try {
          console.log(require(name))
        } catch (error) {
          console.log(error.name, error.code, error.message, ${ownFrames('error')})
        }
      }`,
    'syntax.js': 'const = 1',
    'brace.js': '}, function () {',
    'throws.js': 'null.property',
    'shadows.js': 'const module = 1',
    'untyped.js': 'export default "detected"',
    'node_modules/p/package.json': { exports: './index.js' }
  })
  t.match((await project.agreesTwice(DEEP)).stdout, /SyntaxError[^]*MODULE_NOT_FOUND[^]*NOT_EXPORTED[^]*detected/)
})

t.test('import() from CommonJS, however it is written', async (t) => {
  const ways = {
    plain: 'import("./a.mjs")',
    spaced: 'import /* why */ ("./a.mjs")',
    evaluated: 'eval("imp" + "ort(\'./a.mjs\')")',
    made: 'new Function("id", "return imp" + "ort(id)")("./a.mjs")',
    indirect: '(0, eval)("imp" + "ort(\'./a.mjs\')")',
    aliased: '((Make) => Make("id", "return imp" + "ort(id)")("./a.mjs"))((async () => {}).constructor)'
  }
  const project = new Project(t, {
    ...Object.fromEntries(Object.entries(ways).map(([name, call]) => [`${name}.js`, `module.exports = ${call}`])),
    'main.js': `Promise.all([${Object.keys(ways).map((name) => `require('./${name}')`)}])
      .then((all) => console.log(all.map((each) => each.default).join('')))`,
    'a.mjs': 'export default "a"'
  })
  t.has((await project.agreesTwice()).app, { stdout: 'aaaaaa\n', stderr: '' })
})

const importsText = process.allowedNodeEnvironmentFlags.has('--experimental-import-text')

t.test('one file that is imported as text and as a module', { skip: !importsText }, async (t) => {
  const [asText, asModule] = ['import text from "./a.js" with { type: "text" }', 'import value from "./a.js"']
  for (const imports of [[asText, asModule], [asModule, asText]]) {
    const project = new Project(t, {
      'package.json': { type: 'module' },
      'main.js': `${imports.join('\n')}\nconsole.log(text, value)\nif (process.env.FILLING) throw new Error('no app')`,
      'a.js': 'export default 1'
    })
    const options = { before: ['--experimental-import-text'], preload: '--require' }
    t.equal((await project.agreesTwice(options)).stdout, 'export default 1 1')
    await project.link({ flags: options.before, env: { FILLING: '1' } })
    await project.agrees('and so does a linked one', options)
  }
})

t.test('worker threads and child processes', async (t) => {
  const project = new Project(t, {
    'main.js': `
      new (require('node:worker_threads').Worker)(__dirname + '/job.js').on('message', (answer) => {
        console.log(answer)
        require('node:child_process').fork(__dirname + '/job.js').on('message', (each) => console.log(each))
      })`,
    'job.js': `
      const { parentPort } = require('node:worker_threads')
      if (parentPort) parentPort.postMessage(require('./a'))
      else process.send(require('./a'), () => process.disconnect())`,
    'a.js': 'module.exports = "done"'
  })
  t.equal((await project.agreesTwice()).stdout, 'done\ndone')
})

t.test('a native addon', async (t) => {
  const scope = join(ROOT, 'node_modules/@msgpackr-extract')
  const name = `@msgpackr-extract/${readdirSync(scope)[0]}`
  const project = new Project(t, {
    ...installed(name),
    'main.js': `console.log(String(require('${name}/node.napi.glibc').extractStrings))`
  })
  const { stdout, hits } = await project.agreesTwice()
  t.match(stdout, '[native code]')
  t.equal(hits.resolutions, 1)
})

t.test('a tool that changes the loader keeps working, before or after the cache', async (t) => {
  const project = new Project(t, {
    'main.js': 'console.log(require("alias"), require("./b"))',
    'a.js': 'module.exports = "WORD"',
    'b.txt': 'text',
    'b/index.js': 'module.exports = "folder"',
    'node_modules/alias/index.js': 'module.exports = "package"',
    'tool.js': `
      const Module = require('node:module')
      const { _resolveFilename, prototype: { _compile } } = Module
      Module._resolveFilename = (name, ...rest) => _resolveFilename(name === 'alias' ? './a' : name, ...rest)
      Module.prototype._compile = function (source, ...rest) {
        return _compile.call(this, source.replace('WORD', 'changed'), ...rest)
      }
      require.extensions['.txt'] = (module) => { module.exports = 'text' }`
  })
  t.equal((await project.run()).stdout, 'package folder')
  for (const flags of [['-r', './tool.js', '-r', CACHE], ['-r', CACHE, '-r', './tool.js']]) {
    t.equal((await project.run({ cached: false, flags })).stdout, 'changed text')
  }
  t.equal((await project.run()).stdout, 'package folder')
})

const REDIRECT = '(name, context, next) => next(name.replace("a.js", "b.js"), context)'
const LOADERS = {
  register: `import { register } from 'node:module'
    register(${JSON.stringify(`data:text/javascript,export const resolve = ${REDIRECT}`)})`,
  ...cachesImports && {
    registerHooks: `import { registerHooks } from 'node:module'\nregisterHooks({ resolve: ${REDIRECT} })`
  }
}
for (const [call, tool] of Object.entries(LOADERS)) {
  t.test(`a loader from ${call} sees every import, before or after the cache`, async (t) => {
    const project = new Project(t, {
      'package.json': { type: 'module' },
      'main.js': 'import "./a.js"',
      'a.js': 'console.log("a")',
      'b.js': 'console.log("b")',
      'tool.js': tool
    })
    t.equal((await project.run()).stdout, 'a')
    for (const place of ['before', 'flags']) {
      t.equal((await project.run({ [place]: ['--import', './tool.js'] })).stdout, 'b')
    }
    t.equal((await project.run()).stdout, 'a', 'and its answers are not stored')
  })
}

t.test('coverage sees modules as Node compiles them', async (t) => {
  const project = new Project(t, { 'main.js': 'require("./a")', 'a.js': '' })
  await project.run()
  const { hits, said } = await project.run({ env: { NODE_V8_COVERAGE: join(project.dir, 'coverage') } })
  t.has(hits, { resolutions: 1, modules: 0 })
  t.match(said, 'no compiled code under a debugger or coverage')
})

t.test('node:test\'s module mocks', { skip: !cachesImports }, async (t) => {
  const project = new Project(t, {
    'db.mjs': 'export const query = () => "real"',
    'service.mjs': 'export { query } from "./db.mjs"',
    'any.cjs': '',
    'main.mjs': `import { mock } from 'node:test'
      import './db.mjs'
      mock.module('./db.mjs', { namedExports: { query: () => 'mocked' } })
      await import('./any.cjs')
      console.log((await import('./service.mjs')).query())`
  })
  const flags = ['--no-warnings', '--experimental-test-module-mocks']
  t.equal((await project.agreesTwice({ entry: 'main.mjs', flags })).stdout, 'mocked')
})

t.test('an answer under the conditions of another\'s hook is not kept', { skip: !cachesImports }, async (t) => {
  const project = new Project(t, {
    'node_modules/p/package.json': { exports: { development: './dev.js', default: './prod.js' } },
    'node_modules/p/dev.js': 'console.log("dev")',
    'node_modules/p/prod.js': 'console.log("prod")',
    'hook.js': `require('node:module').registerHooks({
      resolve: (name, context, next) => next(name, { ...context, conditions: ['development', ...context.conditions] })
    })`,
    'main.js': 'require("p")'
  })
  await project.agrees('with the hook', { before: ['--require', './hook.js'], preload: '--require' })
  t.equal((await project.run()).stdout, 'prod')
})

t.test('globals that a test has replaced, and import() through a function\'s constructor', async (t) => {
  const project = new Project(t, {
    'main.js': 'globalThis.process = { ...process }\nrequire("./a.js")\nrequire("./b.js")',
    'a.js': 'console.log("a")',
    'b.js': 'const Make = (async () => {}).constructor\nMake(require("./job"))().then((os) => console.log(os.EOL))',
    'job.json': '"return import(\'node:os\')"'
  })
  t.match((await project.agreesTwice()).app, { code: 0, stdout: 'a\n\n\n' })
})
