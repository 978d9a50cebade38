// What Node decides about an import differs between its versions, and a linked module gets what this one gives.
// The command's boot runs none of these packages, so its comparison cannot hide a fault.
import t from 'tap'
import { Project } from '../project.js'

t.setTimeout(180_000)

const OPTIONS = { entry: 'main.mjs', preload: '--require' }
const REQUIRE = 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);'
const LISTS = 'import * as b from "./b.js"; export const out = Object.entries(b)'
/** `before` runs ahead of the import of c.cjs, which `b.js` passes on. */
const after = (before, script) => ({
  'a.js': `${REQUIRE}${before}\nexport const out = import('./b.js').then(({ all, value }) => [all, value])`,
  'b.js': 'export { default as all, value } from "./c.cjs"',
  'c.cjs': script
})
const twoStars = (first, second) => ({
  'a.js': 'export const out = import("./both.js").then(Object.keys)',
  'both.js': 'export * from "./first.js"; export * from "./second.js"',
  'first.js': first,
  'second.js': second,
  'lib.js': 'export const one = 1'
})
const [STAR_AS, IMPORT_AS] = ['export * as lib from "./lib.js"', 'import * as lib from "./lib.js"; export { lib }']

const PACKAGES = {
  minified: {
    'a.js': LISTS,
    'b.js': 'export * from "./c.cjs"',
    'c.cjs': `exports.b=exports.a=void 0;var m={a(){}};
      Object.defineProperty(exports,"a",{enumerable:!0,get:function(){return m.a}});exports.b=1`
  },
  reexports: {
    'a.js': LISTS,
    'b.js': 'export * from "./c.cjs"',
    'c.cjs': 'module.exports = { ...require("./d"), ...require("./e.json") }',
    'd/package.json': {},
    'd/index.js': 'exports["odd name"] = 1; exports["module.exports"] = 2; exports.default = 3',
    'e.json': { e: 1 }
  },
  getters: {
    'a.js': 'import { order } from "./c.cjs"; export const out = order',
    'c.cjs': `const order = []; exports.order = order; 0 && (exports.z = exports.a = 1)
      for (const name of ['a', 'z']) Object.defineProperty(exports, name, { get: () => order.push(name) })`
  },
  replaced: after('require("./c.cjs").swap()',
    'exports.value = 1; exports.swap = () => { module.exports = { value: 2 } }'),
  mocked: after('require.cache[require.resolve("./c.cjs")] = { exports: { value: 2 }, loaded: true }',
    'exports.value = 1'),
  intercepted: after(`const Module = require('node:module'), { _load } = Module
    Module._load = function (name, ...rest) {
      const exports = _load.call(this, name, ...rest)
      if (!name.endsWith('intercepted/c.cjs')) return exports
      Module._load = _load
      return { value: 2 }
    }`, 'exports.value = 1'),
  later: {
    'a.js': `import script, { count, gone } from './c.cjs'; import other from './d.cjs'
      script.add(); delete other.gone
      export const out = Promise.all([count, gone, import('./c.cjs'), import('./d.cjs')])`,
    'c.cjs': `let count = 0; exports.add = () => count++; exports.gone = 1
      Object.defineProperty(exports, 'count', { enumerable: true, get: function () { return count } })`,
    'd.cjs': 'exports.gone = 1'
  },
  'star-as': twoStars(STAR_AS, STAR_AS),
  'import-as': twoStars(IMPORT_AS, IMPORT_AS),
  mixed: twoStars(STAR_AS, IMPORT_AS),
  'one-owner': twoStars(STAR_AS, 'export * from "./first.js"'),
  'script-twice': {
    ...twoStars('export * from "./c.cjs"', ''),
    'both.js': 'export * from "./first.js"; export * from "./c.cjs"; await 1',
    'c.cjs': 'exports.value = 1'
  },
  'own-builtins': {
    'a.js': `const { toString } = Array.prototype, { Promise } = globalThis
      Array.prototype.toString = () => './b.js'
      globalThis.Promise = function () { throw new Error('not this one') }
      const restore = () => { Array.prototype.toString = toString; globalThis.Promise = Promise }
      export const out = import([]).finally(restore)`,
    'b.js': 'export const one = 1'
  }
}

t.test('the exports of CommonJS, and names that two `export *` have', async (t) => {
  const files = Object.entries(PACKAGES).flatMap(([name, own]) => (
    Object.entries({ 'package.json': { type: 'module' }, ...own })
      .map(([file, content]) => [`node_modules/${name}/${file}`, content])
  ))
  const project = new Project(t, {
    ...Object.fromEntries(files),
    'main.mjs': `if (process.env.FILLING) throw new Error('no app')
      const never = () => import('own-builtins/b.js')
      const show = async (name, { out }) => console.dir([name, await out], { depth: 5 })
      ${Object.keys(PACKAGES).map((name) => `await show('${name}', await import('${name}/a.js'))`).join('\n')}`
  })
  const account = await project.link({ ...OPTIONS, env: { FILLING: '1' } })
  t.notMatch(account, /cannot tell|Nothing is linked/)
  const run = await project.agrees('each does as in Node', OPTIONS)
  t.equal(run.app.code, 0)
  t.notMatch(run.said, /(left out|miss): node_modules.[\w-]+.[ab]\.js: it (?!is new)/)
  t.ok(run.hits.linked > Object.keys(PACKAGES).length)
})
