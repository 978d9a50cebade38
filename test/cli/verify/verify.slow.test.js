// `verify` with the real cache, deferring and groups, and with boots that go wrong.
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { packageOf } from '../../cache/project.js'
import { ROOT } from '../../support/process.js'
import { differencesIn, projectOf, verify } from './project.js'

t.setTimeout(600_000)

const contentOf = (folder) => readdirSync(folder, { recursive: true }).sort().map((name) => {
  const stats = statSync(join(folder, name))
  return [name, stats.mtimeMs, stats.isFile() && readFileSync(join(folder, name), 'base64')]
})

t.test('an app with all three is the same app, and its store stays as it was', async (t) => {
  const project = projectOf(t, '', {
    ...packageOf('sdk', 'export const go = () => "sent"', 'module'),
    'routes.mjs': `import { go } from 'sdk'
      export let calls = 0
      export default async (app) => {
        const schema = { body: { type: 'object' }, response: { 200: { type: 'string' } } }
        const validate = app.validatorCompiler
        app.decorate('sdk', { getter: () => go }).addHook('onClose', async () => { calls++ })
        app.post('/', { schema, onRequest: async () => { go(import.meta.url) } }, async () => go(validate))
      }`,
    'main.mjs': `import Fastify from 'fastify'
      import { asyncInit, defineComponent, parallel } from 'fastify-async-init'
      import routes from './routes.mjs'
      const db = defineComponent({ name: 'db', decorate: true, init: () => console.log('init ran') })
      const app = Fastify().register(asyncInit, { probes: { port: 0, host: '127.0.0.1' } })
      app.register(parallel(async (app) => void app.register(db).register(routes)))
      process.on('exit', () => process.getActiveResourcesInfo().join().includes('TCPServer') && console.log('a port'))
      await app.listen({ host: '127.0.0.1', port: 0 })
      console.log('listening')`
  })
  const account = await project.link({ entry: 'main.mjs', args: ['--defer'] })
  const deferred = account.match(/(?<=^ +[\d.]+ ms )\S+$/gm).sort()
  t.strictSame(deferred, ['sdk', 'semver'], 'the second is Fastify\'s own')
  const before = contentOf(project.store)
  const temporary = join(project.dir, 'temporary')
  mkdirSync(temporary)
  const env = { TMPDIR: temporary, ASYNC_INIT_CACHE_DEBUG: '1' }
  const { code, stdout, stderr } = await verify(project, 'main.mjs', { env })
  t.equal(code, 0, stdout)
  t.notMatch(stderr, /init ran|a port|listening|first use/)
  t.match(stdout, /cache +yes: .* 2 of 2 schemas.*\n +deferring +yes: 2 packages deferred\n +groups +yes: 1 group\n/)
  t.match(stdout, /gives the same app: 7 routes in 3 contexts of 1 app/)
  t.strictSame([contentOf(project.store), readdirSync(temporary)], [before, []])

  const off = await verify(project, 'main.mjs', { env: { ASYNC_INIT_CACHE: 'off', ASYNC_INIT_PARALLEL: 'off' } })
  t.match(off, { code: 0, stdout: /cache +no: ASYNC_INIT_CACHE turns it off\n +deferring +no\n +groups +no\n/ })
  chmodSync(project.store, 0o777)
  t.match(await verify(project, 'main.mjs'), { code: 0, stdout: /cache +no: other users may write/ })
})

t.test('with no store it says so and leaves none, though the app loads the cache itself', async (t) => {
  const project = projectOf(t, 'require("fastify-async-init/cache"); app.get("/", ok)')
  t.match(await verify(project), { code: 0, stdout: /cache +no: there is no store in/ })
  t.notOk(existsSync(join(project.dir, 'node_modules/.cache')))
})

t.test('a deferred package whose hidden effect was a guard', async (t) => {
  const project = projectOf(t, '', {
    ...packageOf('guards', 'const all = []; exports.add = (one) => { all.push(one) }; exports.list = () => [...all]'),
    ...packageOf('auth', 'require("guards").add(async function auth () {}); exports.sign = () => "signed"'),
    'main.js': `const guards = require('guards')
      const auth = require('auth')
      const app = require('fastify')()
      app.post('/', { onRequest: guards.list() }, async () => auth.sign())
      app.listen({ host: '127.0.0.1', port: 0 })`
  })
  await project.link({ args: ['--defer'] })
  const { code, stdout } = await verify(project)
  t.strictSame([code, differencesIn(stdout)['POST / > onRequest hooks']], [1, ['auth', 'none']])
  await project.link({ args: ['--defer', '--eager', 'auth'] })
  t.match(await verify(project), { code: 0, stdout: /cache +yes/ })
})

t.test('a member whose onRoute hook reads a variable that changes later', async (t) => {
  const { code, stdout } = await verify(projectOf(t, `app.register(asyncInit).register(parallel(async (app) => {
    app.register(fp(() => new Promise((resolve) => setImmediate(resolve))))
    app.register(async (app) => {
      let guarded = true
      app.addHook('onRoute', (route) => { if (guarded) route.onRequest = deny })
      app.post('/admin', ok)
      guarded = false
      app.post('/public', ok)
    })
  }))`))
  t.strictSame([code, differencesIn(stdout)], [1, { 'POST /admin > onRequest hooks': ['deny', 'none'] }])
})

t.test('such a variable, where it only sets an option or what a guard closes over', async (t) => {
  const { code, stdout } = await verify(projectOf(t, `app.register(asyncInit).register(parallel(async (app) => {
    app.register(fp(() => new Promise((resolve) => setImmediate(resolve))))
    app.register(async (app) => {
      const needs = (role) => async function check (request) { request.log.info(role) }
      let role = 'admin'
      app.addHook('onRoute', (route) => {
        let level = 1
        if (role === 'admin') level = 2
        route.config = { role }
        route.onRequest = needs(role)
        route.preHandler = async function audit (request) { request.log.info(level) }
      })
      app.post('/admin', ok)
      role = 'user'
      app.post('/profile', ok)
    })
  }))`))
  t.strictSame([code, differencesIn(stdout)], [1, {
    'POST /admin > config > role': ['"admin"', '"user"'],
    'POST /admin > onRequest hooks > #1 check > closure > role': ['"admin"', '"user"'],
    'POST /admin > preHandler hooks > #1 audit > closure > level': ['2', '1']
  }])
})

t.test('a callback of a plugin on the real instance, which a shared client runs in a member\'s context', async (t) => {
  const { code, stdout } = await verify(projectOf(t, `const queue = []
    const ask = (callback) => new Promise((resolve) => {
      if (queue.push(() => resolve(void callback())) === 1) setTimeout(() => queue.splice(0).forEach((it) => it()), 500)
    })
    app.register(asyncInit).register(parallel(async (app) => {
      app.register(fp(async (app) => {
        await new Promise(setImmediate)
        await ask(() => app.addHook('onRoute', (route) => { route.onRequest = deny }))
      }))
      app.register(async function routes (app) { await ask(() => app.post('/', ok)) })
    }, { only: ['routes'] }))`))
  t.strictSame([code, differencesIn(stdout)['POST / > onRequest hooks']], [1, ['deny', 'none']])
})

t.test('a group of the official plugins is the same app', async (t) => {
  const official = pathToFileURL(join(ROOT, 'test/plugins/parallel/official-app.js'))
  const project = projectOf(t, '', {
    'main.mjs': `import Fastify from 'fastify'
      import { asyncInit, parallel } from 'fastify-async-init'
      import { body } from '${official}'
      await Fastify().register(asyncInit).register(parallel(body(true))).listen({ host: '127.0.0.1', port: 0 })`
  })
  const { code, stdout, output } = await verify(project, 'main.mjs')
  t.equal(code, 0, output)
  t.match(stdout, /groups +yes/)
})

t.test('an entry may export a plugin, and take arguments', async (t) => {
  const project = projectOf(t, '', {
    'plugin.js': 'module.exports = async (app) => { for (const url of process.argv.slice(2)) app.post(url, () => 1) }'
  })
  t.match(await verify(project, 'plugin.js', { args: ['--', '/a', '/b'] }), { code: 0, stdout: /2 routes/ })
})

const MOVE = `const key = Object.getOwnPropertySymbols(app).find((each) => each.description === 'fastify.hooks')
  app.addHook('onReady', async () => { delete app[key].preParsing })`
const FAILURES = [
  ['app.register(async () => { if (fast) throw new Error("no \\x1b") })', /The fast boot stopped early: no \\u001b/],
  ['process.exit(0)', /The first plain boot stopped early: the app's process ended with code 0/],
  ['app.get("/", ok); return', /stopped early: the entry ended without calling listen/],
  ['setInterval(() => {}, 1000); return', /stopped early: .*(more than 1 s|was stuck)/, ['--timeout', '1']],
  ['', /no routes, so nothing was verified/],
  [MOVE, /Cannot look at the app: Fastify \S+ does not keep its hooks/],
  ['process.env.ASYNC_INIT_PARALLEL = "on"; app.register(asyncInit).register(parallel(ok))', /no boot is plain/]
]
for (const [body, message, args] of FAILURES) {
  t.test(`it fails with ${message.source}`, async (t) => {
    const { code, stdout, stderr } = await verify(projectOf(t, body), 'main.js', { args })
    t.strictSame([code, stdout], [1, ''])
    t.match(stderr, message)
  })
}
