// Where the profiler files the time of a boot. Each app is built so that one kind of work outweighs the rest.
import { existsSync } from 'node:fs'
import t from 'tap'
import { launch } from '../../support/process.js'
import { HEAD, LISTEN, longest, profile, project, routesWithSchemas } from '../../support/profile.js'

const esm = (name, source) => ({
  [`node_modules/${name}/package.json`]: '{ "type": "module", "exports": "./index.js" }',
  [`node_modules/${name}/index.js`]: source
})
const SLOW_TO_EVALUATE = 'import burn from \'burn\'\nburn(400)\n'

t.test('ES modules that a plugin or autoload imports are imports, and get no thread', async (t) => {
  const many = Array.from({ length: 300 }, (_, i) => i)
  const functions = many.map((i) => `export function f${i} (a) { return [a, ${i}].map((b) => b + 1) }`).join('\n')
  const saved = await profile(t, project(t, {
    ...esm('slow-top', SLOW_TO_EVALUATE),
    ...esm('wrapper', 'import \'many-files\''),
    ...esm('many-files', many.map((i) => `import './${i}.js'`).join('\n')),
    ...Object.fromEntries(many.map((i) => [`node_modules/many-files/${i}.js`, functions])),
    'plugins/orm.js': 'import \'wrapper\'\nexport default async function orm () {}',
    'server.js': `${HEAD}import autoload from '@fastify/autoload'
      const app = Fastify()
      app.register(async function search () { await import('slow-top') })
      app.register(autoload, { dir: import.meta.dirname + '/plugins' })
      ${LISTEN}`
  }))
  t.equal(longest(saved.phases), 'importMs')
  t.strictSame(['search', 'autoload'].map((name) => longest(saved.step(name).phases)), ['importMs', 'importMs'])
  t.notOk(saved.kinds.includes('thread'))

  const packages = Object.fromEntries(saved.packages.map((each) => [each.name, each]))
  t.match(packages['slow-top'], { files: 1, importedBy: 'server.js', via: null })
  t.match(packages['many-files'], { files: 301, importedBy: 'plugins/orm.js', via: 'wrapper' })
  t.ok(packages['many-files'].ms > packages.wrapper.ms, 'a package is not charged for those that it imports')
  t.strictSame(saved.packages, saved.packages.toSorted((a, b) => b.ms - a.ms))
  t.match(saved.stdout, /\n {2}slow-top +\d+ ms +1 {2}server\.js\n/)
})

t.test('a package behind a computed import() is traced as far as the source tells', async (t) => {
  const { packages, stdout } = await profile(t, project(t, {
    ...esm('slow-top', SLOW_TO_EVALUATE),
    ...esm('driver', 'import \'slow-top\''),
    'server.js': `${HEAD}await import(['dri', 'ver'].join(''))\nconst app = Fastify()\n${LISTEN}`
  }))
  t.match(packages.find(({ name }) => name === 'slow-top'), { importedBy: null, via: 'driver' })
  t.match(stdout, /\n {2}slow-top +\d+ ms +1 {2}via driver\n/)
})

t.test('the wait for a loader\'s thread is importing, and no package is blamed for it', async (t) => {
  const dir = project(t, {
    ...esm('small', 'export default 1'),
    'hooks.js': 'import burn from \'burn\'\nburn(900)\nexport const load = (url, context, next) => next(url, context)',
    'tracing.js': 'import { register } from \'node:module\'\nregister(\'./hooks.js\', import.meta.url)',
    'server.js': `${HEAD}import 'small'\nconst app = Fastify()\n${LISTEN}`
  })
  const { phases, packages } = await profile(t, dir, { before: [process.execPath, '--import', './tracing.js'] })
  const charged = packages.reduce((sum, { ms }) => sum + ms, 0)
  t.equal(longest(phases), 'importMs')
  t.ok(phases.importMs - charged > phases.waitMs + phases.cpuMs, 'the time that no package is charged is the loader\'s')
  t.not(packages[0].name, 'small')
})

t.test('the schemas of 100 routes are schema compilation, listed by route, with the cache advised', async (t) => {
  const saved = await profile(t, project(t, {
    'server.js': `${HEAD}const app = Fastify()\n${routesWithSchemas(100)}${LISTEN}`
  }))
  t.ok(saved.phases.schemaMs > saved.phases.cpuMs + saved.phases.waitMs)
  t.ok(saved.step('(route schemas)').cpuMs > saved.step('(outside plugins)').cpuMs)
  t.strictSame([saved.routes.length, saved.routes[0].name], [100, 'POST /things/7'])
  t.match(saved.stdout, /Routes, \d of 100 +schemas\n {2}POST \/things\/7 /)
  t.strictSame(saved.kinds, ['cache'])
})

t.test('a plugin whose time goes to schemas, routes or hooks gets no thread', async (t) => {
  const saved = await profile(t, project(t, {
    'server.js': `${HEAD}import Ajv from 'ajv'
      const app = Fastify()
      app.register(async function computes () { burn(400) })
      app.register(async function api (app) {
        const ajv = new Ajv()
        for (let i = 0; i < 200; i++) {
          const fields = Array.from({ length: 30 }, (_, j) => ['f' + i + '_' + j, { type: 'string' }])
          const validate = ajv.compile({ type: 'object', properties: Object.fromEntries(fields) })
          app.post('/api/' + i, async (request) => validate(request.body))
        }
      })
      app.register(async function documented (app) {
        app.addHook('onRoute', () => void burn(10))
        for (let i = 0; i < 40; i++) app.post('/documented/' + i, async () => 'ok')
      })
      ${LISTEN}`
  }))
  t.strictSame(['api', 'documented'].map((name) => longest(saved.step(name).phases)), ['schemaMs', 'cpuMs'])
  t.strictSame(saved.advice.filter(({ kind }) => kind === 'thread').map(({ steps }) => steps), [['computes']])
})

t.test('the entry\'s own work before it makes the app is not an import', async (t) => {
  const saved = await profile(t, project(t, {
    'server.js': `${HEAD}burn(200)\nawait sleep(600)\nconst app = Fastify()\n${LISTEN}`
  }))
  const { phases } = saved.step('(before the app)')
  t.strictSame([longest(phases), longest({ ...phases, waitMs: 0 })], ['waitMs', 'cpuMs'], 'it has both kinds of work')
  t.ok(phases.cpuMs > saved.step('(imports)').phases.cpuMs)
  t.ok(saved.step('(imports)').waitMs < phases.waitMs)
})

const noAccount = !existsSync('/proc/thread-self/schedstat') && 'only Linux tells the time in the queue for a core'
t.test('a busy machine changes neither the CPU time nor the advice', { skip: noAccount }, async (t) => {
  const dir = project(t, {
    'server.js': `${HEAD}const app = Fastify()
      app.register(async function light () { burn(100) })
      app.register(async function idle () { await sleep(250) })
      ${LISTEN}`
  })
  const calm = await profile(t, dir)
  // The app gets a quarter of one core at most.
  for (let i = 0; i < 3; i++) launch(t, 'taskset', ['-c', '0', 'sh', '-c', 'while :; do :; done'])
  const busy = await profile(t, dir, { before: ['taskset', '-c', '0', process.execPath] })
  // By the clock `light` now takes longer than `idle`, and most of that is the queue for the core.
  const [light, idle] = [busy.step('light'), busy.step('idle')]
  t.equal(longest(light.phases), 'cpuMs')
  t.ok(light.cpuMs + light.waitMs < idle.waitMs, 'it is still the shorter step')
  t.strictSame([calm.kinds, busy.kinds], [['cache'], ['cache']])
  t.match(busy.stdout, /leaves out .* queued on a busy machine/)
})
