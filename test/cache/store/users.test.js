// Who may read a store, and whose store is trusted.
import { execFileSync } from 'node:child_process'
import { chmodSync, cpSync, readFileSync, statSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { node } from '../../support/process.js'
import { CACHE, cachesImports, installed, Project, resultOf, SUMMARY } from '../project.js'
import { APP, filesIn, fill, modesIn } from '../stored.js'

const FILES = {
  'main.js': `require('./a.js')\nconsole.log('ran')${APP}`,
  'a.js': '',
  'main.mjs': `import './b.mjs'${APP}`,
  'b.mjs': ''
}
const modeOf = (path) => statSync(path).mode & 0o777

t.jobs = 2
t.setTimeout(120_000)

t.test('a boot writes for its owner alone, and the command for all', async (t) => {
  const project = new Project(t, FILES)
  for (const entry of ['main.js', 'main.mjs']) await project.run({ entry })
  t.strictSame(modesIn(project.store), [0o600])
  await fill(project, { entry: 'main.mjs' })
  t.strictSame(modesIn(project.store), [0o644])
  t.strictSame([...new Set(filesIn(project.store).map((file) => modeOf(dirname(file))))], [0o755])
  await project.run()
  t.equal(modeOf(project.packs[0]), 0o600, 'a boot that adds to the pack makes it private')
})

t.test('a secret that a boot has stored does not reach what the command shares', async (t) => {
  const project = new Project(t, {
    ...installed('fastify'),
    'main.js': `const app = require('fastify')()
      app.post('/', { schema: { body: { const: process.env.API_KEY ?? 'none' } } }, async () => 'ok').ready()`,
    'other.js': APP
  })
  const hasSecret = () => filesIn(project.store).some((file) => readFileSync(file).includes('open-sesame'))
  await project.run({ env: { API_KEY: 'open-sesame' } })
  t.strictSame([hasSecret(), modesIn(project.store)], [true, [0o600]])
  await fill(project, { entry: 'other.js' })
  t.strictSame([hasSecret(), modesIn(project.store)], [false, [0o644]])
})

for (const [entry, secret] of [['main.js', 'a.js'], ['main.mjs', 'b.mjs']]) {
  t.test(`the command's store is as private as ${secret}`, async (t) => {
    const project = new Project(t, { ...FILES, 'other.js': APP })
    chmodSync(join(project.dir, secret), 0o640)
    await fill(project, { entry })
    t.strictSame(modesIn(project.store), [0o640])
    await project.run({ entry: 'other.js' })
    await fill(project, { entry: 'other.js' })
    t.strictSame(modesIn(project.store), [0o640], 'also after a boot, and the command for another script')
  })
}

t.test('a generous umask does not make the store untrusted', { skip: !cachesImports }, async (t) => {
  const project = new Project(t, { ...FILES, 'umask.cjs': 'process.umask(0)' })
  await project.run({ before: ['-r', './umask.cjs'] })
  t.notMatch((await project.run()).said, 'may write')
})

t.test('an image that one user has filled and another runs', { skip: process.geteuid?.() !== 0 }, async (t) => {
  // Node may be installed where the other user could not start it, nor look at it.
  const project = new Project(t, {
    ...FILES,
    'user.cjs': `const fs = require('node:fs')
      const { statSync } = fs
      const binary = statSync(process.execPath)
      fs.statSync = (path, options) => path === process.execPath ? binary : statSync(path, options)
      process.setuid(10001)`
  })
  const inside = (name) => join(project.dir, name)
  cpSync(dirname(CACHE), inside('node_modules/dist/cache'), { recursive: true })
  cpSync(SUMMARY, inside('summary.cjs'))
  await fill(project)
  chmodSync(project.dir, 0o755)
  const change = (command, how, path = project.dir) => execFileSync(command, ['-R', how, path])
  const env = { ASYNC_INIT_CACHE: '', ASYNC_INIT_CACHE_DEBUG: '1', NODE_V8_COVERAGE: '' }
  const run = async () => resultOf(await node(t, [
    '-r', './user.cjs', '-r', './summary.cjs', '-r', './node_modules/dist/cache/index.js', 'main.js'
  ], { cwd: project.dir, env }).exited)
  const hitsAll = async (message) => {
    const { app, hits, misses } = await run()
    t.strictSame([app, hits.modules, misses], [{ code: 0, signal: null, stdout: 'ran\n', stderr: '' }, 2, []], message)
  }

  change('chown', '1000:1000')
  await hitsAll('the store has the owner of the code')
  change('chown', '1001', project.store)
  t.match((await run()).said, /off: .* belongs to another user/)
  change('chown', '1000:0')
  change('chmod', 'g=u', project.store)
  t.match((await run()).said, /off: other users may write/, 'a group may write to the store, but not to the code')
  change('chmod', 'g=u')
  await hitsAll('one group may write to both')
  change('chgrp', '2000', project.store)
  t.match((await run()).said, /off: other users may write/, 'another group may write to the store')
})
