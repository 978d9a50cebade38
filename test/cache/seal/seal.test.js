// `cache --seal`. test/integration/production has the real installers.
import { readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { fill } from '../command.js'
import { installed, link, packageOf, Project, resultOf } from '../project.js'

const RECORD = 'node_modules/.package-lock.json'
const OPTIONS = { entry: 'main.mjs', preload: '--require' }
const SEALED = {
  ...packageOf('old', 'module.exports = "old " + require("./part") + require("./data.json").text'),
  'node_modules/old/part.js': '#!/usr/bin/env node\nmodule.exports = "é€"',
  'node_modules/old/data.json': '\uFEFF{ "text": " json" }',
  ...packageOf('modern', 'export { default } from "./part.js"', 'module'),
  'node_modules/modern/part.js': 'export default "modern"',
  ...packageOf('sdk', 'export const send = () => "sdk"', 'module')
}
const FIRST = 'old é€ json modern loose generated workspace own sdk'

async function sealed (t, args = []) {
  const project = new Project(t, {
    ...installed('fastify'),
    ...SEALED,
    ...packageOf('loose', 'module.exports = "loose"'),
    'node_modules/.generated/index.js': 'module.exports = "generated"',
    'node_modules/workspace': link('../workspace'),
    'workspace/index.js': 'module.exports = "workspace"',
    [RECORD]: { packages: { 'node_modules/old': {}, 'node_modules/modern': {}, 'node_modules/sdk': {} } },
    'rest.cjs': 'module.exports = [require("loose"), require(".generated"), require("workspace"), "own"].join(" ")',
    'main.mjs': `import Fastify from 'fastify'
      import old from 'old'
      import modern from 'modern'
      import { send } from 'sdk'
      import rest from './rest.cjs'
      const app = Fastify().get('/', async () => send())
      await app.listen({ host: '127.0.0.1', port: 0 })
      console.log(old, modern, rest, (await app.inject('/')).body)
      if (!process.env.STAY) await app.close()
      process.on('SIGTERM', () => process.exit())`
  })
  project.account = await project.link({ ...OPTIONS, args: ['--seal', ...args] })
  return project
}

const patch = (project, change) => project.write(Object.fromEntries(
  Object.entries(SEALED).filter(([name]) => !name.endsWith('package.json')).map(([name, text]) => [name, change(text)])
))
const shout = (text) => text.replace(/"(old |modern|sdk| json)"/, (word) => word.toUpperCase())

t.test('installed files come from the store, and all others from disk', async (t) => {
  const project = await sealed(t, ['--defer'])
  t.match(project.account, /^Sealed: \d+ files of \d+ packages, until a change to .*node_modules.\.package-lock\.json/m)
  t.match(project.account, /^Not sealed, since no installer's record has them: loose, \.generated\.$/m)
  t.match(await project.agrees('as without the cache', OPTIONS), { stdout: FIRST, said: /first use: sdk/ })

  patch(project, shout)
  project.write({
    'node_modules/old/part.js': null,
    'node_modules/loose/index.js': 'module.exports = 1',
    'node_modules/.generated/index.js': 'module.exports = 2',
    'workspace/index.js': 'module.exports = 3',
    'rest.cjs': readFileSync(join(project.dir, 'rest.cjs'), 'utf8').replace('"own"', 4)
  })
  t.equal((await project.run(OPTIONS)).stdout, 'old é€ json modern 1 2 3 4 sdk')
  t.match(await fill(project, 'main.mjs', { command: 'verify' }), { code: 1 }, 'verify does not pass it')

  project.write({ 'node_modules/old/part.js': 'module.exports = ""' })
  const record = readFileSync(join(project.dir, RECORD), 'utf8')
  for (const [name, text] of [[RECORD, `${record}\n`], [RECORD, null], ['node_modules/.yarn-integrity', '{}']]) {
    project.write({ [RECORD]: record })
    project.write({ [name]: text })
    const said = `no seal: ${name} has changed`
    t.match(await project.run(OPTIONS), { stdout: 'OLD  JSON MODERN 1 2 3 4 SDK', said })
  }
})

t.test('the audit names a patched file and breaks the seal, and verify fails on one', async (t) => {
  const project = await sealed(t)
  const stay = { ...OPTIONS, env: { STAY: '1' } }
  async function audited (pattern) {
    const service = project.start(stay)
    await service.says(pattern)
    service.child.kill('SIGTERM')
    return resultOf(await service.exited)
  }
  t.equal((await audited(/audit has found the sealed files unchanged/)).app.stderr, '')
  const [, files] = /^Sealed: ([1-9]\d*) files/m.exec(project.account)
  t.match(await fill(project, 'main.mjs', { command: 'verify' }), { code: 0, stdout: ` ${files} files sealed` })

  // The second is no patch, but Node would find it before part.js.
  project.write({
    'node_modules/modern/part.js': 'export default "patched"', 'node_modules/old/part': 'module.exports = 1'
  })
  const named = 'node_modules/modern/part.js, node_modules/old/part have changed since the boot cache was sealed'
  t.match(await fill(project, 'main.mjs', { command: 'verify' }), { code: 1, stderr: named })
  t.match(await project.run(OPTIONS), { stdout: FIRST, app: { stderr: /^$/ } }, 'it keeps no process alive')
  t.match(await audited(/was sealed/), { stdout: FIRST, app: { stderr: named } })
  const next = await project.agrees('the next boot checks every file', OPTIONS)
  t.match(next.stdout, /^old 1 json patched/)
  t.notMatch(next.said, /sealed/)

  await project.link({ ...OPTIONS, args: ['--seal'] })
  t.match(await project.run(OPTIONS), { stdout: /^old 1 json patched/, said: /files sealed/ })
  await project.link(OPTIONS)
  t.notMatch((await project.run(OPTIONS)).said, /sealed/, 'a run without --seal removes it')
})

t.test('a boot that fails is audited at once, and a new patch of patch-package needs no audit', async (t) => {
  const project = new Project(t, {
    ...packageOf('p', 'if (process.env.FAIL) throw new Error("old")'),
    [RECORD]: { packages: { 'node_modules/p': {} } },
    'main.js': 'require("p")\nconsole.log("booted")\nprocess.exit(3)'
  })
  const options = { preload: '--require', env: { FAIL: '1' } }
  await project.link({ args: ['--seal'] })
  project.write({ 'node_modules/p/index.js': '', 'patches/p+1.0.0.patch': '' })
  t.match(await project.run(options), { stdout: 'booted', said: 'no seal: patches has changed' })
  project.write({ patches: null })
  t.match((await project.run(options)).app, { code: 1, stderr: /p.index\.js has changed since the boot cache/ })
  t.equal((await project.run(options)).stdout, 'booted')
})

t.test('pnpm\'s copy of a local folder is not sealed, and a link that Yarn 1 makes breaks the seal', async (t) => {
  const ids = { a: 'a@1.0.0_b@2.0.0', b: 'b@file+libs+b_a@file+a.tgz', c: 'c-with-a-long-na_0123abcd' }
  const project = new Project(t, {
    ...Object.fromEntries(Object.entries(ids).flatMap(([name, id]) => [
      [`node_modules/.pnpm/${id}/node_modules/${name}/index.js`, ''],
      [`node_modules/${name}`, link(`.pnpm/${id}/node_modules/${name}`)]
    ])),
    ...packageOf('@scope/d', 'module.exports = "installed"'),
    'node_modules/.pnpm/lock.yaml': '',
    'node_modules/.yarn-integrity': { lockfileEntries: { '@scope/d@^1.0.0': 'd.tgz#1' } },
    'd/index.js': 'module.exports = "linked"',
    'main.js': 'require("a"); require("b"); require("c"); console.log(require("@scope/d")); process.exit(3)'
  })
  t.match(await project.link({ args: ['--seal'] }), /^Sealed: 2 files of 2 packages.*\nNot sealed.*: b, c\.$/m)
  project.write({ 'node_modules/@scope/d': link('../../d') })
  t.equal((await project.run({ preload: '--require' })).stdout, 'linked')
})

t.test('a damaged or truncated store is a miss', async (t) => {
  const project = await sealed(t)
  const [pack] = project.packs
  const whole = readFileSync(pack)
  const flip = (text, at = whole.indexOf(text)) => () => writeFileSync(pack, Buffer.from(whole).fill('X', at, at + 1))
  const harms = [
    [flip('export default "modern"'), /some sealed sources are damaged/],
    [flip('{"records"'), /no seal: its entry is damaged/],
    [() => truncateSync(pack, whole.length >> 1), /is not used: the pack is damaged/]
  ]
  for (const [harm, said] of harms) {
    rmSync(pack)
    writeFileSync(pack, whole)
    harm()
    t.match(await project.run(OPTIONS), { stdout: FIRST, said })
  }
})

t.test('with no record nothing is sealed, and a file that the boot writes never is', async (t) => {
  const project = new Project(t, {
    ...packageOf('writer', `require('fs').writeFileSync(__dirname + '/made.js', 'module.exports = ' + process.env.N)
      module.exports = require('./made.js')`),
    'main.js': 'console.log(require("writer")); process.exit(3)'
  })
  const link = () => project.link({ args: ['--seal'], env: { N: '1' } })
  t.match(await link(), /^Nothing is sealed: the boot loads no package that an installer.*\n.*: writer\.$/m)
  project.write({ [RECORD]: { packages: { 'node_modules/writer': {} } } })
  t.match(await link(), /^Sealed: 1 file of 1 package/m)
  t.match(await project.run({ preload: '--require', env: { N: '2' } }), { stdout: '2', said: '1 file sealed' })
})
