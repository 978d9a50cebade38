// The contract with Fastify, avvio, Ajv and Node: each private part that the package rests on is as expected in the
// installed versions, one that is not gives a warning or an error, and no other folder uses any.
import { mkdirSync, rmSync } from 'node:fs'
import { ServerResponse } from 'node:http'
import { createRequire, Module } from 'node:module'
import { join } from 'node:path'
import { runInNewContext } from 'node:vm'
import express from '@fastify/express'
import websocket from '@fastify/websocket'
import { buildSync } from 'esbuild'
import { ESLint } from 'eslint'
import Fastify from 'fastify'
import asyncInit, { parallel } from 'fastify-async-init'
import t from 'tap'
import { installed, Project } from '../../cache/project.js'
import { bare, instant, latch, loopback, manual, rejection, settle, statusOf } from '../../support/app.js'
import { request } from '../../support/net.js'
import { node, ROOT } from '../../support/process.js'

// The package exports none of these modules, so they are built here.
const folder = join(ROOT, '.tap', `private-${process.pid}`)
const PARTS = join(folder, 'parts.cjs')
mkdirSync(folder, { recursive: true })
t.teardown(() => rmSync(folder, { recursive: true }))
const modulesIn = (layer, names) => names.split(' ').map((name) => `export * from './${layer}/private/${name}.ts'`)
buildSync({
  stdin: {
    resolveDir: ROOT,
    contents: [
      ...modulesIn('src', 'node-cluster signal-exit'),
      ...modulesIn('plugins', 'avvio avvio-close express fastify fastify-ready hosts inject node-http'),
      ...modulesIn('plugins', 'node-gc plugin-shape route-code router'),
      ...modulesIn('cli', 'fastify-insides fastify-routes frames node-modules node-process')
    ].join('\n')
  },
  bundle: true,
  packages: 'external',
  platform: 'node',
  outfile: PARTS
})
const require = createRequire(import.meta.url)
const parts = require(PARTS)

const keyOf = (app, name) => Object.getOwnPropertySymbols(app).find((key) => key.description === `fastify.${name}`)
const failing = () => Promise.reject(new Error('broken'))
const warnings = (app) => app.logs.filter((line) => line.level === 40).map((line) => `${line.err?.code}: ${line.msg}`)
const partIn = (warning) => warning.match(/^FST_ASYNC_INIT_UNSUPPORTED_FASTIFY: .* keep (.*) as fastify-async/)?.[1]
const unsupported = (part) => ({ code: 'FST_ASYNC_INIT_UNSUPPORTED_FASTIFY', message: new RegExp(`keep ${part} as`) })

t.test('the garbage collector can be run, and is not left exposed', async (t) => {
  const garbage = new WeakRef({})
  await settle()
  parts.collectGarbage()
  t.strictSame([garbage.deref(), runInNewContext('typeof gc')], [undefined, typeof globalThis.gc])
})

/** Runs `use` on an app, as if Fastify had renamed one of its symbols. Resolves with what `use` gives. */
async function without (t, name, use) {
  const app = bare(t)
  const hidden = keyOf(app, name)
  const { getOwnPropertySymbols } = Object
  Object.getOwnPropertySymbols = (object) => getOwnPropertySymbols(object).filter((key) => key !== hidden)
  try {
    return await use(app)
  } finally {
    Object.getOwnPropertySymbols = getOwnPropertySymbols
  }
}

t.test('Fastify', async (t) => {
  t.test('contexts, hooks, names and keys', async (t) => {
    const root = bare(t)
    let child
    await root.decorate('mine', 1).register(async function inner (scope) {
      child = scope
      t.strictSame(parts.loadedPluginNames(scope), ['inner'])
    })
    t.ok(parts.lineage(child).every((each, i) => each === [child, root][i]) && parts.lineage(child).length === 2)
    t.strictSame(['register', 'inject', 'mine'].map((key) => parts.builtInKeys(root).has(key)), [true, true, false])
    const symbols = Object.getOwnPropertySymbols(root).filter((key) => !parts.isPrivateKey(key))
    t.strictSame(symbols.filter((key) => key !== Symbol.asyncDispose), [])

    const ran = []
    for (const name of ['onReady', 'preClose']) {
      for (const mark of [1, 2]) root.addHook(name, async () => void ran.push(`${name} ${mark}`))
      parts.moveHooksFirst(root, name)
    }
    const onRegister = () => {}
    await root.addHook('onRegister', onRegister)
    t.ok(parts.hooksOf(root, 'onRegister').includes(onRegister))
    const stop = parts.watchRouteHooks(root, () => ran.push('route'))
    root.post('/seen', async () => 'ok')
    stop()
    await root.post('/unseen', async () => 'ok').ready()
    await root.close()
    t.strictSame([ran, warnings(root)], [['route', 'onReady 2', 'onReady 1', 'preClose 2', 'preClose 1'], []])
  })

  t.test('log options', async (t) => {
    const app = bare(t)
    const levels = []
    app.addHook('onRoute', (route) => void levels.push([route.logLevel, route.logSerializers?.user]))
    const restore = parts.lendLogOptions(app, { logLevel: 'error', logSerializers: { user: String } })
    app.post('/lent', async () => 'ok')
    restore()
    app.post('/own', async () => 'ok')
    t.strictSame(levels, [['error', String], ['', undefined]])
  })

  t.test('the marks on a plugin', async (t) => {
    const marked = require('fastify-plugin')(async () => {}, { name: 'marked' })
    const app = bare(t)
    await app.register(parts.disguise(async (scope) => void scope.decorate('shared', 1), marked))
    t.strictSame([parts.nameOf(marked), parts.isEncapsulated(marked)], ['marked', false])
    t.strictSame([app.hasPlugin('marked'), app.shared], [true, 1])
  })

  for (const compile of [false, true]) {
    t.test(`the router, with compile: ${compile}`, async (t) => {
      const app = bare(t, { routerOptions: { compile } }).get('/', { config: { mark: 1 } }, async () => 'ok')
      const seen = []
      const turn = parts.divertRouting(app, (request, _response, config, proceed) => {
        seen.push([request.url, config?.mark])
        proceed()
      })
      for (const on of [true, false]) {
        turn(on)
        const statuses = []
        for (const url of ['/', '/nowhere', '/%zz']) statuses.push((await app.inject(url)).statusCode)
        t.strictSame(statuses, [200, 404, 400])
      }
      t.strictSame(seen, [['/', 1], ['/nowhere', undefined], ['/%zz', undefined]])
    })
  }

  t.test('its state and options', async (t) => {
    const serverFactory = (handler) => require('node:http').createServer(handler)
    const others = { serverFactory, return503OnClosing: false }
    for (const [options, expected] of [[{}, [false, true]], [others, [true, false]]]) {
      const app = await bare(t, options).ready()
      t.equal(parts.refusesEveryRoute(app), false)
      await app.close()
      t.strictSame([parts.hasServerFactory(app), parts.refusesEveryRoute(app), warnings(app)], [...expected, []])
    }
  })

  t.test('the code of routes', async (t) => {
    const app = bare(t).addHook('onRequest', async () => {}).setErrorHandler(async () => 'handled')
    await app.post('/', failing).ready()
    const ran = []
    const wrap = (code, role) => (...args) => ran.push(role) && code(...args)
    for (const context of parts.routeContextsOf(app)) parts.wrapRouteCode(context, wrap, (Reply) => Reply)
    for (const method of ['POST', 'GET']) await app.inject({ method, url: '/' })
    t.strictSame([ran, warnings(app)], [['onRequest', 'handler', 'errorHandler', 'onRequest', 'handler'], []])
  })

  t.test('the promise of ready()', async (t) => {
    const events = []
    const app = bare(t).register(async () => {
      events.push(parts.beforeReadyRejects(app, ({ message }) => settle().then(() => void events.push(message))))
      throw new Error('broken')
    })
    await app.ready().catch(() => events.push('rejected'))
    t.strictSame(events, [true, 'broken', 'rejected'])
  })

  t.test('an injected response, and the official plugins', async (t) => {
    const left = latch()
    const app = bare(t).get('/', (_request, { raw }) => {
      parts.whenInjectorLeaves(raw, left.resolve)
      raw.write('begun')
    })
    ;(await app.inject({ url: '/', payloadAsStream: true })).stream().destroy()
    await t.resolves(left.promise)

    for (const [options, expected] of [[{}, true], [{ preClose: async () => {} }, false]]) {
      t.equal(parts.hasDefaultWebSocketClose(await bare(t).register(websocket, options)), expected)
    }
    const { express: mounted } = await bare(t).register(express)
    mounted.use(() => {})
    t.ok(parts.ROUTER_KEYS.some((key) => mounted[key]?.stack.length > 0))
  })

  t.test('what verify and the profiler read', async (t) => {
    const app = bare(t)
    const insides = new parts.Insides(app)
    const events = []
    parts.beforeEachRouteCompiles(app, ({ config }) => events.push(config.url))
    const validatorCompiler = () => events.push('compiled') && (() => true)
    app.decorateRequest('user', null).addHook('onClose', async () => {})
    app.post('/a', { schema: { body: {} }, validatorCompiler, bodyLimit: 7, preHandler: async () => {} }, () => {})
    await app.ready()
    t.strictSame(events, ['/a', 'compiled'])
    t.match(insides.routes(), [{ url: '/a', options: { bodyLimit: 7 }, hooks: { preHandler: { length: 1 } } }])
    t.strictSame([insides.notFoundRoutes().length, insides.context(app).request.values], [1, { user: null }])
    t.ok(Object.keys(require.cache).filter((file) => parts.WIRING_FILES.test(file)).length >= 2)
  })
})

t.test('avvio', async (t) => {
  t.test('a promised plugin makes loading wait', async (t) => {
    const events = []
    const app = bare(t)
    parts.pauseLoading(app, {}, () => new Promise(setImmediate).then(() => void events.push('pause')))
    await app.register(async () => void events.push('next'))
    t.strictSame([events, app.pluginName], [['pause', 'next'], 'fastify'])
  })

  t.test('close hooks show the end of loading, failed or not', async (t) => {
    for (const plugin of [async () => {}, failing]) {
      const events = []
      const app = bare(t)
      const note = (name) => async () => void events.push(name)
      const addUnseen = parts.watchCloseHooks(app, {
        adopt: (hook) => events.push('adopted') && hook,
        loaded: () => events.push('loaded') && { beforeServer: note('before'), afterServer: note('after') }
      })
      addUnseen(note('unseen'))
      app.addHook('onClose', note('own')).addHook('preClose', note('preClose')).register(plugin)
      await app.ready().catch(() => {})
      await app.close()
      t.strictSame(events, ['adopted', 'loaded', 'before', 'preClose', 'after', 'own', 'unseen'])
    }
  })
})

t.test('a part that a guarantee depends on fails the boot', async (t) => {
  const outcome = (app) => rejection(app.ready())
  const group = () => parallel(async (scope) => void scope.register(async () => {}))

  t.match(await without(t, '404', (app) => outcome(app.register(asyncInit))), unsupported('its router'))
  t.match(await without(t, 'hooks', (app) => outcome(app.register(asyncInit).register(group()))),
    unsupported('its onRegister hooks'))

  const passesBy = bare(t)
  parts.routerOf(passesBy).lookup = () => {}
  t.match(await outcome(passesBy.register(asyncInit)), unsupported('its router'))

  const noOnClose = bare(t)
  const { onClose } = noOnClose
  noOnClose.onClose = undefined
  t.match(await outcome(noOnClose.register(asyncInit).after((error, done) => {
    noOnClose.onClose = onClose
    done(error)
  })), unsupported('its close hooks'))

  // As if Fastify added its own close hook past `onClose`.
  const unseenEnd = bare(t)
  const original = unseenEnd.onClose
  await unseenEnd.register(asyncInit)
  unseenEnd.onClose = original
  t.match(await outcome(unseenEnd), unsupported('its close hooks'))

  t.throws(() => parts.builtInKeys({ version: '7.0.0', register () {} }), unsupported('its own properties'))
  t.throws(() => parts.lineage({ version: '7.0.0' }), unsupported('its contexts'))
  await without(t, 'logLevel', (app) => t.equal(parts.lendLogOptions(app, {}), undefined))
  await without(t, 'children', (app) => t.throws(() => new parts.Insides(app).context(app), /keep its children/))
})

t.test('any other part warns once, and the app works', async (t) => {
  const cases = {
    hooks: ['its preClose hooks', 'its onReady hooks'],
    pluginNameChain: ['the names of its plugins'],
    state: ['its state'],
    options: ['its options']
  }
  for (const [name, expected] of Object.entries(cases)) {
    await without(t, name, async (app) => {
      const [first, second] = [instant([], 'a', { inline: true }), manual([], 'b')]
      const hold = name === 'hooks' ? 'listen' : 'requests'
      if (hold === 'listen') second.finish()
      await app.register(asyncInit, { components: [first, second], hold }).register(instant([], 'c', { inline: true }))
      t.strictSame([await statusOf(app, '/live'), await statusOf(app, '/live')], [200, 200])
      t.strictSame(warnings(app).map(partIn).sort(), expected.sort())
      second.finish()
    })
  }
  await without(t, '404', async (app) => {
    parts.beforeEachRouteCompiles(app, () => t.fail('visited'))
    await app.get('/', async () => 'ok').ready()
    t.strictSame([parts.routeContextsOf(app), parts.routeContextsOf(app)], [[], []])
    t.strictSame(warnings(app).map(partIn), ['its not-found handlers', 'the handlers of its routes'])
  })
  await without(t, 'state', async (app) => {
    const migration = manual([], 'migration', { interruptible: false })
    await rejection(app.register(asyncInit, { components: [migration] }).register(failing).ready())
    migration.finish()
    t.strictSame(warnings(app).map(partIn).filter(Boolean), ['the promise of ready()'])
  })
})

t.test('Node', async (t) => {
  /** Runs `preload` as a --require, with the parts in scope, and then the entry. */
  function run (t, preload, files = {}) {
    const { dir } = new Project(t, {
      'preload.js': `const parts = require(${JSON.stringify(PARTS)}), Module = require('node:module')\n${preload}`,
      'main.js': '',
      ...files
    })
    return node(t, ['--require', './preload.js', files['main.mjs'] ? 'main.mjs' : 'main.js'], { cwd: dir }).exited
  }
  const AROUND = 'parts.aroundEntry(() => console.log("starting"), (main) => console.log("loaded", main?.exports))'

  t.test('the start of the entry, and of other processes', async (t) => {
    t.match(await run(t, AROUND, { 'main.js': 'console.log("entry"); module.exports = 1' }),
      { stdout: /^starting\nentry\nloaded 1\n$/, stderr: /^$/ })
    t.match(await run(t, AROUND, { 'main.mjs': 'await new Promise((go) => setTimeout(go, 5)); console.log("entry")' }),
      { stdout: /^starting\nentry\nloaded undefined\n$/, stderr: /^$/ })
    t.match(await run(t, `const { runMain } = Module; ${AROUND}; Module.runMain = runMain`),
      { stdout: /^$/, stderr: /does not have Module.runMain as/ })
    const forks = { 'main.js': 'require("child_process").fork("b")', 'b.js': '' }
    t.match(await run(t, 'parts.beforeFork(console.log)', forks), { stdout: /^false\n$/, stderr: /^$/ })
    t.match(await run(t, 'delete require("child_process").ChildProcess.prototype.spawn; parts.beforeFork()'),
      { code: 0, stderr: /does not have ChildProcess.prototype.spawn as/ })
  })

  t.test('the CommonJS loader', async (t) => {
    const tap = 'parts.aroundEachLoad((file, load, module) => { load(); console.log(module.exports) })'
    t.match(await run(t, tap, { 'main.js': 'module.exports = require("./b") + 1', 'b.js': 'module.exports = 1' }),
      { stdout: /^1\n2\n$/ })
    t.match(await run(t, `delete Module.prototype.load; ${tap}`), { code: 1, stderr: /have Module.prototype.load as/ })
    t.match(await run(t, 'delete Module._pathCache; parts.loaderState()'), { code: 1, stderr: /have _pathCache as/ })
    t.match(parts.requireExtensions().join(), /\.js,.*\.json/)
    t.equal(parts.loaderState().filter(Boolean).length, 3)
  })

  t.test('the files that the profiler knows in a stack', async (t) => {
    const files = Object.keys(process.binding('natives')).map((id) => `node:${id}`)
    const known = ['BUILTIN_LOADER', 'LOADER_THREAD', ...Module.registerHooks ? ['LOADER_HOOKS'] : []]
    t.strictSame(known.filter((name) => !files.includes(parts[name])), [])
    t.equal(files.filter((file) => parts.RESOLVER.test(file) && parts.LOADER.test(file)).length, 3)
    t.type(Module[parts.COMMONJS_RESOLVER], 'function')
  })

  t.test('a worker\'s word to its primary', async (t) => {
    const main = (listen) => `
      const cluster = require('node:cluster')
      const address = { host: '127.0.0.1', port: 0 }
      if (cluster.isPrimary) {
        cluster.fork().on('listening', () => console.log('announced')).on('message', function (dropped) {
          console.log(dropped)
          this.kill()
        })
      } else {
        const server = require('node:net').createServer()
        ${listen}
        require(${JSON.stringify(PARTS)}).listenUnannounced(server, address).then((dropped) => process.send(dropped))
      }`
    t.match(await run(t, '', { 'main.js': main('') }), { stdout: /^true\n$/ })
    const anotherWay = `const { listen } = server
      server.listen = (options) => { server.once = server.on; listen.call(server, options) }`
    t.match(await run(t, '', { 'main.js': main(anotherWay) }), { stdout: /^announced\nfalse\n$/ })
  })

  t.test('the way from a socket to its server and its response', async (t) => {
    const app = bare(t).get('/', async ({ raw }, reply) => (
      [parts.serverOf(raw) === app.server, parts.responseOn(raw.socket) === reply.raw]
    ))
    t.strictSame((await request(await app.listen(loopback()))).json(), [true, true])
    parts.checkSockets(app)
    t.strictSame(warnings(app), [])
    t.capture(ServerResponse.prototype, 'assignSocket')
    t.capture(ServerResponse.prototype, 'detachSocket')
    parts.checkSockets(app)
    t.match(warnings(app).map(partIn).join(), /^its sockets on Node v[\d.]+$/)
  })
})

// test/integration/hosts runs the real fastify-cli, signal-exit and a cluster.
t.test('a fastify-cli without its parser gives a warning', async (t) => {
  const { dir } = new Project(t, {
    'fastify-cli/cli.js': `const app = require(${JSON.stringify(require.resolve('fastify'))})()
      console.log(require(${JSON.stringify(PARTS)}).fastifyCliCloseDelay(app))`
  })
  t.match(await node(t, ['fastify-cli/cli.js', 'start'], { cwd: dir }).exited,
    { code: 0, stdout: /^undefined\n$/, stderr: /--close-grace-delay is not checked/ })
})

t.test('the boot cache', async (t) => {
  const main = `
    const app = require('fastify')()
    const schema = { body: { type: 'object', required: ['a'] }, response: { 200: { type: 'array' } } }
    app.post('/', { schema }, async () => [1]).inject({ method: 'POST', url: '/', body: {} })
      .then(({ statusCode }) => console.log(statusCode))`
  /** What the cache says of a second boot, after `before` has run ahead of it. */
  async function boot (t, before) {
    const project = new Project(t, { ...installed('fastify'), 'main.js': main, 'before.js': before })
    const start = () => project.start({ before: ['--require', './before.js'], preload: '--require' }).exited
    await start()
    const { stdout, stderr } = await start()
    t.equal(stdout, '400\n', 'the app works', { stderr })
    return stderr.match(/in all: (.*)/)[1]
  }
  const wrap = (owner, key) => `{ const owner = ${owner}; const own = owner.${key}
    owner.${key} = function (...args) { return own.apply(this, args) } }`

  t.match(await boot(t, ''), /^hit ([1-9]\d*) of \1 resolutions, ([1-9]\d*) of \2 modules, 2 of 2 schemas$/)
  t.match(await boot(t, wrap('module.constructor', '_findPath')), /; no resolutions for require\(\)/)
  t.match(await boot(t, wrap('module.constructor.prototype', '_compile')), /; no compiled code for CommonJS/)
  const from = (file) => `require('module').createRequire(${JSON.stringify(file)})`
  const fastify = createRequire(require.resolve('fastify'))
  const ajv = from(fastify.resolve('@fastify/ajv-compiler'))
  const stringify = from(fastify.resolve('@fastify/fast-json-stringify-compiler'))
  t.match(await boot(t, `${ajv}('ajv'); ${wrap(`${ajv}('ajv/dist/compile/index.js')`, 'compileSchema')}`),
    /; no validators from a copy of Ajv that is not as expected/)
  t.match(await boot(t, `delete ${stringify}('fast-json-stringify/lib/validator.js').restoreFromState`),
    /; no serializers from this version of fast-json-stringify/)
})

t.test('only a release of Fastify 5 or 6 is accepted', async (t) => {
  const accepts = (value) => Object.defineProperty(Fastify(), 'version', { value }).register(asyncInit).ready()
    .then(() => true, ({ code }) => code !== 'FST_ASYNC_INIT_INVALID_OPTION')
  const versions = ['5.0.0', '6.0.0', '6.12.3', '6.0.0-alpha.4', '6.1.0-rc.1', '7.0.0', '60.0.0']
  t.strictSame(await Promise.all(versions.map(accepts)), [true, true, true, false, false, false, false])
})

t.test('the linter keeps private parts in their folders', async (t) => {
  const eslint = new ESLint({ cwd: ROOT })
  const refused = async (code, filePath) => (await eslint.lintText(code, { filePath }))[0].messages
    .filter(({ ruleId, fatal }) => fatal || ruleId === 'no-restricted-syntax').map(({ line }) => line)
  const uses = [
    'a._cache', 'a?._handle', 'a[\'_cache\']', 'const { _compile } = a', 'Reflect.get(a, \'_extensions\')',
    'process.moduleLoadList', 'process.binding(\'fs\')', 'app.onClose(a)', 'Symbol.for(\'skip-override\')',
    'Symbol.for(\'fastify.display-name\')', 'a.description === \'avvio.Boot\'', 'a === `fastify.${b}`',
    'a.match(/^fastify\\./)', 'Object.getOwnPropertySymbols(a).find(b)', 'import \'fastify/lib/symbols.js\'',
    'require(\'ajv/dist/core.js\')', 'import(\'@fastify/ajv-compiler/lib/a.js\')', 'require(\'_http_server\')',
    'a === \'node:internal/a\''
  ]
  const allowed = ['a._writev = b', 'subscribe(\'fastify.initialization\')', 'require(\'fastify/package.json\')']
  const code = [...uses, ...allowed].join(';\n')
  for (const layer of ['src', 'plugins', 'cache', 'cli']) {
    t.strictSame([...new Set(await refused(code, `${layer}/a.js`))], uses.map((_, i) => i + 1), layer)
    if (layer !== 'src') t.strictSame(await refused(code, `${layer}/private/a.js`), [])
  }
})
