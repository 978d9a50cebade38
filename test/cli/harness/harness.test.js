// How the commands load an entry, and keep it from its port.
import { chmodSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { bare, loopback } from '../../support/app.js'
import { launch, node } from '../../support/process.js'
import { COMMAND, fill, PACKAGES, ROUTE } from '../../cache/command.js'
import { Project } from '../../cache/project.js'

const COMMANDS = [{ command: 'cache', args: ['--strict', '--no-link'] }, { command: 'profile', args: [] }]
const TYPED = `import Fastify from 'fastify'\nenum Port { Any }\nconst app = Fastify()\n${ROUTE}
  if (require.main === module) app.listen({ port: Port.Any })`

t.jobs = 2

t.test('entries of each kind', async (t) => {
  const project = new Project(t, {
    ...PACKAGES,
    'plugin.mjs': `export default async (app) => { ${ROUTE} }`,
    'late-plugin.mjs': `if (!globalThis.loaded) throw new Error('the entry ran before its loader')
      export default async (app) => { ${ROUTE} }`,
    // With no "type", Node tries these as CommonJS first.
    'typeless-plugin.js': `export default async (app) => { ${ROUTE} }`,
    'typeless.js': `import Fastify from 'fastify'\nconst app = Fastify()\n${ROUTE}\nawait app.listen()`,
    'factory.js': `module.exports = async () => { const app = require('fastify')(); ${ROUTE} }`,
    'slow-loader.mjs': 'await new Promise((resolve) => setTimeout(resolve, 200))\nglobalThis.loaded = true',
    'server.mjs': `import Fastify from 'fastify'
      if (!globalThis.loaded) throw new Error('the entry ran before its loader')
      const app = Fastify()
      ${ROUTE}
      await app.listen()`,
    'server.ts': TYPED,
    'plugin.ts': `enum A { B }\nexport default async (app: any) => { ${ROUTE} }`
  })
  const slow = ['--import', './slow-loader.mjs']
  // Like ts-node/register, tsx/cjs hooks the CommonJS loader alone.
  const typed = [['--import', 'tsx'], ['-r', 'tsx/cjs']]
    .flatMap((flags) => [['server.ts', ...flags], ['plugin.ts', ...flags]])
  for (const [entry, ...flags] of [
    ['plugin.mjs'], ['factory.js'], ['typeless.js'], ['typeless-plugin.js'],
    ['server.mjs', ...slow], ['late-plugin.mjs', ...slow], ...typed
  ]) {
    const { code, stdout, stderr } = await fill(project, entry, { flags, args: ['--strict', '--no-link'] })
    t.match([code, stdout], [0, / 1 schemas/], `${flags.join(' ')} ${entry} ${stderr}`)
  }
})

t.test('the entry loads as under plain Node', async (t) => {
  const project = new Project(t, {
    ...PACKAGES,
    'tell.js': `module.exports = (more) => console.error(JSON.stringify([
      more, require.main?.filename, process.argv.slice(1), process.execArgv, Object.keys(process.env).sort()
    ]))`,
    'main.js': `Error.stackTraceLimit = 50
      require('./tell.js')([require.main === module, new Error().stack.includes('modules/esm/')])
      require('fastify')().ready()`,
    'main.mjs': 'import tell from "./tell.js"\nimport Fastify from "fastify"\ntell(import.meta.main)\nFastify()'
  })
  for (const entry of ['main.js', 'main.mjs']) {
    const plain = await node(t, [entry, 'a'], { cwd: project.dir, env: { ASYNC_INIT_CACHE: '' } }).exited
    t.match(plain, { code: 0, stderr: entry })
    t.strictSame((await fill(project, entry, { args: ['--no-link', '--', 'a'] })).stderr, plain.stderr)
    t.strictSame((await fill(project, entry, { command: 'profile', args: ['--', 'a'] })).stderr, plain.stderr)
  }
})

t.test('a server of the entry\'s own stays closed', async (t) => {
  // The port is taken, so to listen would fail.
  const { port } = new URL(await bare(t).listen(loopback()))
  const serving = (handler, before = '') => `import http from 'node:http'\nimport Fastify from 'fastify'
    const app = Fastify()\n${ROUTE}\n${before}
    http.createServer(${handler}).listen(${port}, '127.0.0.1', () => console.log('announced'))`
  const busy = 'setInterval(() => {}, 1000)'
  const wrapper = '(request, response) => app.routing(request, response)'
  const entries = {
    'routing.mjs': serving('app.routing', busy),
    'wrapped.mjs': serving(wrapper, `${busy}\nawait app.ready()`),
    'unready.mjs': serving(wrapper)
  }
  const project = new Project(t, { ...PACKAGES, ...entries })
  for (const entry of Object.keys(entries)) {
    for (const options of COMMANDS) {
      const { code, stderr } = await fill(project, entry, options)
      t.strictSame([code, stderr], [0, ''], `${options.command} ${entry}`)
    }
  }
})

t.test('a server for something else does not end the boot, and opens for a profile if it is an init', async (t) => {
  const project = new Project(t, {
    ...PACKAGES,
    'main.mjs': `import http from 'node:http'\nimport Fastify from 'fastify'
      const open = (name) => http.createServer().listen(0, '127.0.0.1', () => console.log(name))
      const pause = () => new Promise((resolve) => setTimeout(resolve, 20))
      open('before')
      const app = Fastify()
      await app.register(async () => void open('plugin'))
      open('beside')
      await pause()
      ${ROUTE}.listen()`
  })
  const [filled, profiled] = await Promise.all(COMMANDS.map((options) => fill(project, 'main.mjs', options)))
  t.match(filled, { code: 0, stdout: / 1 schemas/, stderr: /^$/ })
  t.strictSame([profiled.code, profiled.stderr], [0, 'before\nplugin\n'])
})

t.test('an entry that starts a cluster is stopped before another process boots', async (t) => {
  const project = new Project(t, {
    'main.js': `const cluster = require('node:cluster')
      if (cluster.isPrimary) cluster.fork()
      else process.exit(console.log('the worker ran'))`
  })
  for (const options of COMMANDS) {
    const { code, output } = await fill(project, 'main.js', options)
    t.match([code, output], [1, 'it starts another Node process'])
    t.notMatch(output, 'the worker ran')
  }
})

t.test('the hint for a loader works where the command is a shell script, as under pnpm', async (t) => {
  const shim = 'node_modules/.bin/fastify-async-init'
  const project = new Project(t, {
    ...PACKAGES, 'server.ts': TYPED, [shim]: `#!/bin/sh\nexec '${process.execPath}' '${COMMAND}' "$@"\n`
  })
  chmodSync(join(project.dir, shim), 0o755)
  const [, hint] = (await fill(project, 'server.ts')).stderr.match(/needs a loader: (.*)/)
  const env = { ASYNC_INIT_CACHE: '', npm_config_offline: 'true' }
  const followed = await launch(t, 'sh', ['-c', hint], { cwd: project.dir, env }).exited
  t.match(followed, { code: 0, stdout: / 1 schemas/ })
})

t.test('a signal to the command ends the app\'s process too', async (t) => {
  const project = new Project(t, { 'main.js': 'console.log("pid", process.pid)\nfor (;;);' })
  for (const { command } of COMMANDS) {
    const running = node(t, [COMMAND, command, 'main.js'], { cwd: project.dir, env: { ASYNC_INIT_CACHE: '' } })
    const [, pid] = await running.says(/pid (\d+)\n/)
    running.child.kill('SIGTERM')
    t.equal((await running.exited).code, 1)
    t.throws(() => process.kill(Number(pid), 0), { code: 'ESRCH' })
  }
})

t.test('--node-option gives each command\'s app any flag of Node\'s', async (t) => {
  const project = new Project(t, {
    ...PACKAGES,
    '.env': 'SECRET=known\nNODE_OPTIONS="--require ./from-file.cjs"',
    'from-file.cjs': 'globalThis.seen = ["the file\'s NODE_OPTIONS"]',
    'my tracing.mjs': 'seen.push("imported")',
    'main.js': `console.error(process.env.SECRET, seen, typeof gc)
      const app = require('fastify')()
      ${ROUTE}.listen({ host: '127.0.0.1', port: 0 })`
  })
  const args = [
    '--node-option=--env-file=.env', '--node-option=--import ./my tracing.mjs', '--node-option', '--expose-gc'
  ]
  const flags = ['--env-file=.env', '--import', './my tracing.mjs', '--expose-gc']
  const plain = project.start({ cached: false, flags })
  const [line] = await plain.says(/known .*imported.* function\n/)
  for (const [command, boots] of [['cache', 2], ['verify', 3], ['profile', 1]]) {
    const { code, stderr } = await fill(project, 'main.js', { command, args })
    t.strictSame([code, stderr], [0, line.repeat(boots)], command)
  }
  for (const [option, stderr] of [
    ['--no-such-flag', 'bad option: --no-such-flag'],
    ['--env-file=absent.env', 'absent.env: not found'],
    ['--watch', 'cannot be "--watch"'],
    ['tsx', 'takes a flag with its value']
  ]) t.match(await fill(project, 'main.js', { args: [`--node-option=${option}`] }), { code: 1, stderr })
})

t.test('a profile runs a consumer\'s init, and does not start it', async (t) => {
  const project = new Project(t, {
    ...PACKAGES,
    'main.js': `const { asyncInit, defineComponent } = require('fastify-async-init')
      const says = (step) => () => console.error(step)
      const consumer = defineComponent({ name: 'jobs', init: says('init'), start: says('start'), close: says('close') })
      require('fastify')().register(asyncInit, { components: [consumer] }).listen()`
  })
  const { code, stderr } = await fill(project, 'main.js', { command: 'profile' })
  t.strictSame([code, stderr], [0, 'init\nclose\n'])
})
