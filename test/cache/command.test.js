import { existsSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { node, ROOT } from '../support/process.js'
import { installed, Project } from './project.js'

const PACKAGES = installed('fastify', 'fastify-async-init', 'tsx')
const ROUTE = 'app.get("/", { schema: { querystring: { type: "object" } } }, async () => "ok")'

function fill (project, entry = 'main.js', { flags = [], args = [], env } = {}) {
  const command = [...flags, join(ROOT, 'dist/cli/main.js'), 'cache', entry, ...args]
  return node(project.t, command, { cwd: project.dir, env: { ASYNC_INIT_CACHE: '', ...env } }).exited
}

t.test('it fills the store, binds no port and starts no component', async (t) => {
  const project = new Project(t, {
    ...PACKAGES,
    'late.js': 'exports.load = () => import("node:os")',
    'main.js': `require('./late.js')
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
  t.match(stdout, / 1 route schemas, 1 of them new\n[^]*Left out:[^]*eval or Function \((the first: )?late\.js\)/)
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
  t.same(next.misses, [])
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

t.test('entries of each kind', async (t) => {
  const project = new Project(t, {
    ...PACKAGES,
    'plugin.mjs': `export default async (app) => { ${ROUTE} }`,
    'factory.js': `module.exports = async () => { const app = require('fastify')(); ${ROUTE} }`,
    'slow-loader.mjs': 'await new Promise((resolve) => setTimeout(resolve, 200))\nglobalThis.loaded = true',
    'server.mjs': `import Fastify from 'fastify'
      if (!globalThis.loaded) throw new Error('the entry ran before its loader')
      const app = Fastify()
      ${ROUTE}
      await app.listen()`,
    'server.ts': `import Fastify from 'fastify'\nenum Port { Any }\nconst app = Fastify()\n${ROUTE}
      if (require.main === module) app.listen({ port: Port.Any })`
  })
  for (const [entry, ...flags] of [
    ['plugin.mjs'], ['factory.js'], ['server.mjs', '--import', './slow-loader.mjs'], ['server.ts', '--import', 'tsx']
  ]) {
    const { code, stdout, stderr } = await fill(project, entry, { flags })
    t.match([code, stdout], [0, / 1 route schemas/], `${entry} ${stderr}`)
    t.notMatch(stdout, 'stopped early')
  }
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
  t.match(await fill(project, 'typed.ts'), { code: 1, stderr: /a loader: NODE_OPTIONS=.* cache typed\.ts/ })
})

t.test('an entry that forks is stopped before another process boots', async (t) => {
  const project = new Project(t, {
    'main.js': `const cluster = require('node:cluster')
      if (cluster.isPrimary) cluster.fork()
      else process.exit(console.log('the worker ran'))`
  })
  const { code, output } = await fill(project)
  t.match([code, output], [1, 'it starts another Node process'])
  t.notMatch(output, 'the worker ran')
})
