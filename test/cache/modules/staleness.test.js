// Each change is made after a boot has filled the cache, and has to show on the next.
import { statSync, utimesSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { cachesImports, link, Project } from '../project.js'

const cjs = (value) => `exports.value = '${value}'`
const esm = (value) => `export const value = '${value}'`

/** The files before, the request, and the change after which it gives 'new'. `m` makes a module. */
const EITHER = (m, type) => ({
  'an edit of the same length': [{ 'a.js': m('old') }, './a.js', { 'a.js': m('new') }],
  'a reinstall of the same length': [
    { 'node_modules/p/package.json': { type, main: 'index.js' }, 'node_modules/p/index.js': m('old') }, 'p',
    { 'node_modules/p/index.js': m('new') }
  ],
  'a changed main': [
    { 'node_modules/p/package.json': { type, main: 'a.js' }, 'node_modules/p/a.js': m('old') }, 'p',
    { 'node_modules/p/package.json': { type, main: 'b.js' }, 'node_modules/p/b.js': m('new') }
  ],
  'a changed exports': [
    {
      'node_modules/p/package.json': { type, exports: { './x': './a.js' } },
      'node_modules/p/a.js': m('old'),
      'node_modules/p/b.js': m('new')
    }, 'p/x', { 'node_modules/p/package.json': { type, exports: { './x': './b.js' } } }
  ],
  'a nearer copy of a package': [
    {
      'lib/a.js': type === 'module' ? 'export * from "p"' : 'module.exports = require("p")',
      'node_modules/p/package.json': { type, main: 'index.js' },
      'node_modules/p/index.js': m('old')
    }, './lib/a.js',
    { 'lib/node_modules/p/package.json': { type, main: 'index.js' }, 'lib/node_modules/p/index.js': m('new') }
  ],
  'a moved link to a package': [
    {
      ...Object.fromEntries(['old', 'new'].flatMap((name) => [
        [`${name}/package.json`, { type, main: 'index.js' }], [`${name}/index.js`, m(name)]
      ])),
      'node_modules/p': link('../old')
    }, 'p', { 'node_modules/p': link('../new') }
  ],
  'a moved link to a folder above the file': [
    { 'old/in/a.js': m('old'), 'new/in/a.js': m('new'), now: link('old') }, './now/in/a.js', { now: link('new') }
  ],
  'an app that takes the name of a package': [
    { 'node_modules/p/package.json': { type, main: 'index.js' }, 'node_modules/p/index.js': m('old') }, 'p',
    { 'package.json': { type, name: 'p', exports: './own.js' }, 'own.js': m('new') }
  ]
})

/** A package with so many requests in one folder that the cache lists it. */
const MANY = {
  ...Object.fromEntries([...'abcdefgh'].map((name) => [`node_modules/p/lib/${name}.js`, ''])),
  'node_modules/p/index.js': 'for (const name of "abcdefgh") require("./lib/" + name)\n'
    + 'module.exports = require("./lib/z")'
}

const COMMONJS = {
  'a file that shadows another in a listed folder': [
    { ...MANY, 'node_modules/p/lib/z/index.js': cjs('old'), 'node_modules/p/lib/Z.js': '' }, 'p',
    { 'node_modules/p/lib/z.js': cjs('new') }
  ],
  'a moved link in a listed folder': [
    { ...MANY, 'node_modules/p/lib/z.js': link('../../../old.js'), 'old.js': cjs('old'), 'new.js': cjs('new') }, 'p',
    { 'node_modules/p/lib/z.js': link('../../../new.js') }
  ],
  'a nearer copy for require.resolve with paths, as tracers call it': [
    {
      'a.js': 'module.exports = require(require.resolve("p", { paths: [__dirname + "/far/in"] }))',
      'node_modules/p/index.js': cjs('wrong'),
      'far/node_modules/p/index.js': cjs('old'),
      'far/in/empty': ''
    }, './a.js', { 'far/in/node_modules/p/index.js': cjs('new') }
  ],
  ...EITHER(cjs, 'commonjs'),
  'a file that shadows a folder': [{ 'a/index.js': cjs('old') }, './a', { 'a.js': cjs('new') }],
  'a file that shadows a later extension': [{ 'a.json': { value: 'old' } }, './a', { 'a.js': cjs('new') }],
  'a package.json in a folder': [
    { 'a/index.js': cjs('old'), 'a/b.js': cjs('new') }, './a', { 'a/package.json': { main: 'b' } }
  ],
  'a removed file': [{ 'a.js': cjs('old'), 'a/index.js': cjs('new') }, './a', { 'a.js': null }]
}

const MODULES = {
  ...EITHER(esm, 'module'),
  'a folder that turns to CommonJS': [
    { 'lib/a.js': esm('old') }, './lib/a.js', { 'lib/package.json': { type: 'commonjs' }, 'lib/a.js': cjs('new') }
  ]
}

t.jobs = 2
for (const [type, cases] of [['commonjs', COMMONJS], ['module', MODULES]]) {
  for (const [change, [files, request, changed]] of Object.entries(cases)) {
    t.test(`${type}: ${change}`, async (t) => {
      const main = `console.log((${type === 'module' ? 'await import' : 'require'}('${request}')).value)`
      const project = new Project(t, { 'package.json': { type }, 'main.js': main, ...files })
      t.equal((await project.run()).stdout, 'old')
      const warm = await project.run()
      t.equal(warm.stdout, 'old')
      if (type === 'commonjs' || cachesImports) t.ok(warm.hits.resolutions > 0, 'the cache answered')
      t.strictSame(warm.misses, [])

      const times = Object.keys(changed).filter((name) => typeof files[name] === 'string' && changed[name])
        .map((name) => [join(project.dir, name), statSync(join(project.dir, name))])
      project.write(changed)
      // As npm does, which gives every file the same time.
      for (const [path, { atime, mtime }] of times) utimesSync(path, atime, mtime)
      t.equal((await project.run()).stdout, 'new')
    })
  }
}

t.test('conditions and --preserve-symlinks have entries of their own', async (t) => {
  const project = new Project(t, {
    'main.js': 'console.log(require("p"))',
    'real/package.json': { exports: { special: './special.js', default: './usual.js' } },
    'real/special.js': 'module.exports = __filename',
    'real/usual.js': 'module.exports = __filename',
    'node_modules/p': link('../real')
  })
  t.match((await project.run()).stdout, /real.usual/)
  t.match((await project.run({ flags: ['-C', 'special'] })).stdout, /real.special/)
  t.match((await project.run({ flags: ['--preserve-symlinks'] })).stdout, /node_modules.p.usual/)
})

t.test('a file that the app writes or removes while it runs', async (t) => {
  const project = new Project(t, {
    'main.js': `
      const fs = require('node:fs')
      const attempt = () => { try { return require('./made') } catch (error) { return error.code } }
      const file = __dirname + '/made.js'
      const seen = [attempt()]
      for (const value of [1, 2]) {
        fs.writeFileSync(file, 'module.exports = ' + value)
        seen.push(attempt())
        delete require.cache[file]
      }
      fs.rmSync(file)
      console.log(seen.join())`
  })
  for (let i = 0; i < 2; i++) t.equal((await project.run()).stdout, 'MODULE_NOT_FOUND,1,2')
})

t.test('each miss is explained', async (t) => {
  const project = new Project(t, { 'main.js': 'require("./a")', 'a/index.js': '', 'b.js': '' })
  await project.run()
  project.write({ 'a.js': '', 'main.js': 'require("./a")\n' })
  t.strictSame((await project.run()).misses, [
    'miss: main.js: it has changed',
    'miss: require of ./a in .: a.js has changed',
    'miss: a.js: it is new'
  ])
  t.equal((await project.run({ env: { ASYNC_INIT_CACHE_DEBUG: '' }, flags: ['-r', './b.js'] })).misses.length, 0)
})
