import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { launch } from '../../support/process.js'
import { COMMAND, fill, PACKAGES, ROUTE } from '../../cache/command.js'
import { Project } from '../../cache/project.js'

t.test('it fills the store, binds no port and starts no component', async (t) => {
  const project = new Project(t, {
    ...PACKAGES,
    'late.js': 'exports.late = true //# sourceMappingURL=late.js.map',
    'main.js': `process.setSourceMapsEnabled(true)
      require('./late.js')
      const asyncInit = require('fastify-async-init')
      const app = require('fastify')()
      const db = asyncInit.defineComponent({ name: 'db', init: () => console.log('init ran') })
      app.register(asyncInit, { components: [db], probes: { port: 0, host: '127.0.0.1' } })
      ${ROUTE}
      process.on('exit', () => console.log('ports:', process.getActiveResourcesInfo().join().includes('TCPServer')))
      app.listen({ host: '127.0.0.1', port: 0 }).then(() => process.exit(console.log('listening')))`
  })
  const { code, stdout, stderr } = await fill(project)
  t.strictSame([code, stderr], [0, 'ports: false\n'.repeat(2)])
  t.match(stdout, `Stored in ${project.store}`)
  t.match(stdout, / 1 schemas, 1 of them new\n[^]*Left out:[^]*source maps are on, .* \((the first: )?late\.js\)/)
  const onNode20 = process.version.startsWith('v20.')
  t.match(stdout, onNode20 ? /Left out:[^]*ES modules, which need Node 22/ : /code of ES modules[^]*Left out:/)
  t.match(await project.run(), { stdout: 'init ran\nlistening\nports: true', hits: { schemas: 1 } })
})

t.test('when a plugin fails, it keeps what had loaded and says so', async (t) => {
  const project = new Project(t, {
    ...PACKAGES,
    'main.js': `const app = require('fastify')()
      app.register(async () => { throw new Error('connect ECONNREFUSED \\x1b[31m') })
      app.listen({ host: '127.0.0.1', port: 0 }).catch(() => {})`
  })
  const { code, stdout } = await fill(project)
  t.equal(code, 0)
  t.match(stdout, /stopped early: connect ECONNREFUSED .*\nWhat had loaded is stored/)
  t.notMatch(stdout, '\x1b')
  t.notMatch(stdout, 'component')
  const next = await project.run()
  t.ok(next.hits.modules > 50)
  t.strictSame(next.misses, [])
})

t.test('an app that needs a component\'s value to load is told that none is started', async (t) => {
  const project = new Project(t, {
    ...PACKAGES,
    'main.js': `const { asyncInit, defineComponent } = require('fastify-async-init')
      const secrets = defineComponent({ name: 'secrets', init: () => ({ key: 'k' }) })
      const app = require('fastify')({ logger: true }).register(asyncInit, { components: [secrets] })
      app.register(async () => (await app.asyncInit.wait(secrets)).key).listen()`
  })
  const { code, stdout, stderr } = await fill(project)
  t.match([code, stdout], [0, /stopped early: .*'key'[^]*starts no component, so wait\(\) gives undefined/])
  t.equal(stderr, '', 'nothing is logged of components that did not run')
})

t.test('a plugin that never ends is stopped', async (t) => {
  const project = new Project(t, {
    ...PACKAGES,
    'main.js': `const app = require('fastify')({ pluginTimeout: 0 })
      app.register(() => new Promise(() => process.argv[2] && setInterval(() => {}, 1000))).listen()`
  })
  t.match((await fill(project)).stdout, 'a plugin waits for something that cannot come')
  t.match((await fill(project, 'main.js', { args: ['--timeout', '1', '--', 'busy'] })).stdout, 'took more than 1 s')
})

t.test('bad input fails, with its cause', async (t) => {
  const project = new Project(t, {
    'main.js': '', 'broken.js': 'const = 1', 'needs.js': 'require("absent")', 'typed.ts': 'enum A { B }', file: ''
  })
  for (const [entry, env, message] of [
    ['main.js', { ASYNC_INIT_CACHE: 'off' }, 'there is no cache to fill'],
    ['main.js', { ASYNC_INIT_CACHE: 'file/store' }, 'Cannot write the cache: '],
    ['absent.js', {}, 'There is no file "absent.js"']
  ]) {
    t.match(await fill(project, entry, { env }), { code: 1, stderr: message })
  }
  t.notOk(existsSync(project.store))
  t.match(await fill(project), { code: 1, stderr: 'made no Fastify app' })
  t.match(await fill(project, 'broken.js'), { code: 1, stderr: 'Unexpected token' })
  t.match(await fill(project, 'needs.js'), { code: 1, stderr: 'Cannot find module \'absent\'' })
  t.match(await fill(project, 'typed.ts'), { code: 1, stderr: /a loader: .* cache typed\.ts --node-option=/ })
})

t.test('--no-link boots once, and with two boots what either stored is new', async (t) => {
  const files = { ...PACKAGES, 'main.js': `console.log('booted')\nconst app = require('fastify')()\n${ROUTE}.listen()` }
  const once = await fill(new Project(t, files), 'main.js', { args: ['--no-link'] })
  t.strictSame([once.code, once.stderr], [0, 'booted\n'])
  t.notMatch(once.stdout, /[1-9]\d* linked/)
  const project = new Project(t, files)
  const twice = await fill(project)
  t.strictSame([twice.code, twice.stderr], [0, 'booted\nbooted\n'])
  t.match(twice.stdout, ' 1 schemas, 1 of them new')
  t.match((await fill(project)).stdout, ' 1 schemas, 0 of them new')
})

t.test('--strict fails a boot that does not reach listen(), and names the cause', async (t) => {
  const project = new Project(t, {
    ...PACKAGES,
    'main.js': 'require("fastify")().listen()',
    'plugin.js': 'module.exports = async () => {}',
    'fails.js': 'require("fastify")().register(async () => { throw new Error("no database") }).listen()',
    'silent.js': 'require("fastify")()'
  })
  const strictly = (entry) => fill(project, entry, { args: ['--strict', '--no-link'] })
  for (const entry of ['main.js', 'plugin.js']) t.match(await strictly(entry), { code: 0, stderr: /^$/ })
  t.match(await strictly('fails.js'), { code: 1, stdout: 'Stored in', stderr: 'did not reach listen(): no database' })
  t.match(await strictly('silent.js'), { code: 1, stderr: 'listen(): the entry ended without calling it' })
  t.match(await fill(project, 'silent.js', { args: ['--no-link'] }), { code: 0 })
  t.match(await fill(project, 'main.js', { args: ['--html', 'x'] }), { code: 1, stderr: 'has no option --html' })
  t.match(await fill(project, 'main.js', { args: ['--strict=no'] }), { code: 1, stderr: 'does not take an argument' })
})

t.test('an entry that lacks a secret before it makes an app is stored all the same', async (t) => {
  for (const [code, cause] of [
    ['throw new Error("SECRET is not set")', 'SECRET is not set'],
    ['JSON.parse(process.env.NO_SUCH_SECRET)', 'is not valid JSON'],
    ['process.exit(3)', 'the app exited with code 3'],
    ['process.exitCode = 4', 'the app exited with code 4']
  ]) {
    const project = new Project(t, { 'node_modules/early/index.js': '', 'main.js': `require('early')\n${code}` })
    t.match(await fill(project), { code: 0, stdout: new RegExp(`stopped early: .*${cause}`) }, code)
    t.match(await project.run(), { hits: { resolutions: 1 }, misses: { length: 0 } })
  }
})

t.test('it names the files that the app wrote, wherever they are and whatever wrote them', async (t) => {
  const elsewhere = new Project(t, {}).dir
  const project = new Project(t, {
    ...PACKAGES,
    'read.txt': '',
    'main.js': `import fs, { writeFileSync } from 'node:fs'
      import { execSync } from 'node:child_process'
      import Fastify from 'fastify'
      writeFileSync(process.argv[2] + '/key.pem', '')
      await fs.promises.appendFile('node_modules/state', '')
      execSync('mkdir -p data && echo > data/app.db')
      writeFileSync('gone', '')
      fs.rmSync('gone')
      fs.closeSync(fs.openSync('read.txt', 'r+'))
      await Fastify().listen()`,
    'quiet.js': 'import Fastify from "fastify"\nawait Fastify().listen()',
    'package.json': { type: 'module' }
  })
  const { stdout } = await fill(project, 'main.js', { args: ['--', elsewhere] })
  const named = stdout.split(/^Written while the app booted.*\n/m)[1].trim().split(/\s+/)
  t.strictSame(named.sort(), [`${elsewhere}/key.pem`, 'data/app.db', 'node_modules/state'])
  t.notMatch((await fill(project, 'quiet.js')).stdout, 'Written')
})

t.test('the account counts the files of Node\'s own cache as they are on disk', async (t) => {
  const names = Array.from({ length: 60 }, (_, i) => `m${i}.mjs`)
  const project = new Project(t, {
    ...PACKAGES,
    ...Object.fromEntries(names.map((name) => [name, `export default '${name}'`])),
    'loader.mjs': 'import { register } from "node:module"\nregister("data:text/javascript,")',
    'main.mjs': `${names.map((name) => `import './${name}'`).join('\n')}\nthrow new Error('no secret')`
  })
  const { code, stdout } = await fill(project, 'main.mjs', { flags: ['--import', './loader.mjs'] })
  const onDisk = readdirSync(project.store, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && entry.parentPath.includes('node-compile-cache'))
  t.strictSame([code, Number(stdout.match(/(\d+) files of Node's own/)?.[1] ?? 0)], [0, onDisk.length])
})

t.test('a terminal is shown each pass, on a line that is cleared at the end', async (t) => {
  const project = new Project(t, { ...PACKAGES, 'main.js': 'console.log("booted")\nrequire("fastify")().listen()' })
  const command = `'${process.execPath}' '${COMMAND}' cache main.js > account.txt`
  const env = { ASYNC_INIT_CACHE: '', TERM: 'xterm' }
  const { code, stdout } = await launch(t, 'script', ['-qec', command, '/dev/null'], { cwd: project.dir, env }).exited
  const drawn = stdout.split('\r\x1b[K')
  t.equal(code, 0)
  t.match(drawn.join('|'), /Boot 1 of 2: loading.*\|booted\r\n\|.*Boot 1 of 2: linking[^]*Boot 2 of 2: writing/)
  t.equal(drawn.at(-1), '')
  t.match(readFileSync(join(project.dir, 'account.txt'), 'utf8'), /^Stored in /)
})
