// The store beside a test's mocks, a watcher, V8's flags and Windows.
import { readdirSync } from 'node:fs'
import { join, win32 } from 'node:path'
import { compileFunction } from 'node:vm'
import { buildSync } from 'esbuild'
import t from 'tap'
import { launch, node, ROOT } from '../../support/process.js'
import { CACHE, installed, Project, SUMMARY } from '../project.js'
import { stateOf } from '../stored.js'

t.jobs = 2
t.setTimeout(120_000)

t.test('a write calls none of a test\'s mocks', async (t) => {
  const project = new Project(t, {
    'main.js': `const fs = require('node:fs')
      const { writeSync } = fs
      const spoil = (owner, name) => owner[name] = () => { throw new Error(writeSync(1, name + ' was called\\n')) }
      for (const name of Object.keys(fs)) if (name.endsWith('Sync')) spoil(fs, name)
      for (const name of ['setTimeout', 'setImmediate']) spoil(globalThis, name), spoil(require('node:timers'), name)
      spoil(Date, 'now'), spoil(process.hrtime, 'bigint'), spoil(process, 'kill'), spoil(process, 'cwd')
      require('node:module').syncBuiltinESMExports()`,
    'node_modules/.cache/fastify-async-init/aaaaaaaaaaaaaaaaaaaaaa.pack.1-1.tmp': ''
  })
  const options = { cached: false, flags: ['-r', CACHE], env: { ASYNC_INIT_CACHE_DEBUG: '' } }
  t.strictSame((await project.run(options)).app, { code: 0, signal: null, stdout: '', stderr: '' })
  t.equal(project.packs.length, 1)
})

t.test('under --watch-path, nothing is written where Node watches', async (t) => {
  const project = new Project(t, {
    'app/package.json': {},
    'app/main.js': `const cache = process[Symbol.for('fastify-async-init.cache')]
      if (process.send) console.log('child:', cache.summary())
      else require('node:child_process').fork(__filename)`,
    'tmp/keep': ''
  })
  const cwd = join(project.dir, 'app')
  const env = { TMPDIR: join(project.dir, 'tmp'), ASYNC_INIT_CACHE: '', NODE_V8_COVERAGE: '' }
  const watcher = node(t, ['--watch-path=.', '-r', CACHE, 'main.js'], { cwd, env })
  await watcher.says(/Completed/)
  t.strictSame(readdirSync(cwd).sort(), ['main.js', 'package.json'])
  project.write({ 'app/edit.txt': '' })
  t.ok(await watcher.says(/child: hit .* 1 of 1 modules[^]*Completed/), 'the next boot is warm')
})

for (const [situation, files, flags] of [
  ['the app sets a flag of V8', {
    'main.mjs': 'import "./a.cjs"\nawait import("./b.mjs")',
    'a.cjs': 'require("node:v8").setFlagsFromString("--expose-gc")\nrequire("./c.cjs")'
  }, []],
  ['OpenTelemetry\'s loader runs', {
    ...installed('@opentelemetry'),
    'tracing.cjs': `require('@opentelemetry/instrumentation')
      const { pathToFileURL } = require('node:url')
      require('node:module').register('@opentelemetry/instrumentation/hook.mjs', pathToFileURL(__filename))`,
    'main.mjs': 'import "./b.mjs"\nimport "./c.cjs"'
  }, ['-r', './tracing.cjs']]
]) {
  t.test(`a warm boot writes nothing when ${situation}`, async (t) => {
    const project = new Project(t, { 'b.mjs': 'export default 1', 'c.cjs': '', ...files })
    const options = { entry: 'main.mjs', preload: '--require', flags }
    await project.run(options)
    await project.run(options)
    const before = stateOf(project.store)
    const { app, said } = await project.run(options)
    t.equal(app.code, 0)
    t.strictSame(stateOf(project.store), before, said)
  })
}

t.test('a pack is replaced where, as on Windows, nothing can be renamed over an open file', async (t) => {
  const project = new Project(t, {
    'windows.cjs': `const fs = require('node:fs')
      const { renameSync } = fs
      fs.renameSync = (from, to) => {
        if (fs.existsSync(to)) throw Object.assign(new Error('EPERM'), { code: 'EPERM' })
        renameSync(from, to)
      }`,
    'main.js': ''
  })
  const options = { before: ['-r', './windows.cjs'] }
  await project.run(options)
  project.write({ 'main.js': '\n' })
  await project.run(options)
  t.strictSame((await project.run(options)).misses, [])
  t.strictSame(readdirSync(project.store).filter((name) => name.endsWith('.tmp')), [])
})

t.test('with the paths of Windows, a stored path comes back in its own case', async (t) => {
  const { outputFiles: [{ text }] } = buildSync({
    entryPoints: [join(ROOT, 'cache/paths.ts')], bundle: true, platform: 'node', write: false
  })
  const module = {}
  const builtins = { 'node:path': win32, 'node:fs': { existsSync: (path) => path === 'z:\\app\\package.json' } }
  compileFunction(text, ['module', 'require', 'process'])(module, (name) => builtins[name], {
    argv: [], cwd: () => 'z:\\app', getBuiltinModule: (name) => builtins[name]
  })
  const { portable, absolute } = module.exports
  const paths = ['z:\\app\\a.js', 'Z:\\app\\a.js', 'z:\\App\\a.js', 'z:\\b.js', 'Z:\\b.js', 'Z:\\app', 'C:\\a.js']
  t.strictSame(paths.map((path) => absolute(portable(path))), paths)
  t.strictSame([paths[0], paths[3]].map(portable), ['a.js', '..\\b.js'])
})

t.test('the processes of node --test get what the command has stored', async (t) => {
  const project = new Project(t, {
    'dep.mjs': 'export const answer = 42',
    'main.mjs': 'import "./dep.mjs"\nexport default async function () {}',
    ...installed('fastify'),
    'a.test.mjs': 'import "./dep.mjs"'
  })
  await project.link({ entry: 'main.mjs' })
  const options = `NODE_OPTIONS=--require ${SUMMARY} --require ${CACHE}`
  const { code, output } = await launch(t, 'env', [options, process.execPath, '--test', 'a.test.mjs'], {
    cwd: project.dir, env: { ASYNC_INIT_CACHE: '', ASYNC_INIT_CACHE_DEBUG: '1', NODE_V8_COVERAGE: '' }
  }).exited
  t.match({ code, output }, { code: 0, output: /1 of 1 linked/ })
  t.equal(project.packs.length, 1)
})
