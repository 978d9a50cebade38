// The NestJS recipe with middleware, types and a tracer. launchers.test.js has its shutdown.
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import t from 'tap'
import { accepts, request, statusAt } from '../../support/net.js'
import { launch, node, ROOT } from '../../support/process.js'
import { PAGE, project } from './support.js'

const PROBES = ['/startup', '/ready', '/live']
const statuses = (app, paths) => Promise.all(paths.map((path) => statusAt(app.url + path)))

function edit (app, file, change) {
  app.write(file, change(readFileSync(join(app.dir, file), 'utf8')))
}

/** Gives the module a middleware for all routes, which answers 401 to a request without a key. */
async function guarded (t) {
  const app = await project(t)
  edit(app, 'app.module.mjs', (source) => `${source}
    AppModule.prototype.configure = (consumer) => consumer.apply((request, response, next) => {
      console.log('middleware ran for', request.originalUrl)
      if (request.headers.key) next()
      else response.writeHead(401).end()
    }).forRoutes('{*all}')`)
  return app
}

t.test('an auth middleware for all routes is behind the gate, and never sees a probe', async (t) => {
  const app = await guarded(t)
  edit(app, 'nest-main.mjs', (source) => source.replace('shutdown: true', 'hold: \'requests\''))
  const service = app.node('nest-main.mjs', { gate: 'open' })
  await app.when(service, () => accepts(app.port))
  t.strictSame(await statuses(app, [...PROBES, '/early']), [503, 503, 200, 503])
  app.release('open')
  await app.ready(service)
  t.strictSame(await statuses(app, [...PROBES, '/']), [200, 200, 200, 401])
  t.equal((await request(`${app.url}/?last`, { headers: { key: '1' } })).text, '{"open":true}')
  await service.says(/\?last\n/)
  t.strictSame(service.stdout.match(/(?<=middleware ran for ).*/g), ['/', '/?last'])
})

t.test('registered after NestFactory.create, the gate is still ahead of the middleware', async (t) => {
  const app = await guarded(t)
  edit(app, 'nest-main.mjs', (source) => source.replace(/^await adapter.*\n(.*\n)/m,
    '$1await app.register(asyncInit, { components, hold: \'requests\' })\n'))
  const service = app.node('nest-main.mjs', { gate: 'open' })
  await app.when(service, () => accepts(app.port))
  t.strictSame(await statuses(app, ['/', '/live']), [503, 401])
})

t.test('the recipe keeps probes out of traces', async (t) => {
  for (const [probes, expected] of [['[]', [...PROBES, '/']], [undefined, ['/']]]) {
    const app = await project(t)
    if (probes) edit(app, 'untraced-probes.mjs', (source) => source.replace(/\['\/startup.*]/, probes))
    app.write('tracing.mjs', `
      import { createRequire } from 'node:module'
      import FastifyOtel from '@fastify/otel'
      import { registerInstrumentations } from '@opentelemetry/instrumentation'
      import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node'
      import { http } from './untraced-probes.mjs'
      const onEnd = ({ attributes, instrumentationScope: { name } }) => {
        if (attributes['url.path']) console.log('span', name, attributes['url.path'])
      }
      new NodeTracerProvider({ spanProcessors: [{ onStart () {}, onEnd }] }).register()
      const fastify = new FastifyOtel.FastifyOtelInstrumentation({ registerOnInitialization: true })
      registerInstrumentations({ instrumentations: [http, fastify] })
      createRequire(import.meta.url)('node:http')`)
    const service = app.node(['--import', './tracing.mjs', 'nest-main.mjs'])
    await app.when(service, () => accepts(app.port))
    for (const path of [...PROBES, '/']) t.equal(await statusAt(app.url + path), 200)
    await service.says(/span @opentelemetry\S+ \/\n/)
    await service.says(/span @fastify\S+ \/\n/)
    t.strictSame([...new Set(service.stdout.match(/(?<=^span \S+ ).*/gm))], expected)
  }
})

t.test('the recipe type-checks once Nest has no copy of Fastify of its own', { timeout: 300_000 }, async (t) => {
  const manifestOf = (folder) => JSON.parse(readFileSync(join(ROOT, folder, 'package.json'), 'utf8'))
  const hosts = manifestOf('test/integration/hosts').dependencies
  const dependencies = {
    ...Object.fromEntries(Object.entries(hosts).filter(([name]) => /^(@nestjs|rxjs|reflect)/.test(name))),
    '@fastify/under-pressure': manifestOf('.').dependencies['@fastify/under-pressure'],
    '@types/node': manifestOf('.').devDependencies['@types/node'],
    fastify: manifestOf('node_modules/fastify').version
  }
  t.equal((await node(t, ['scripts/declarations.js']).exited).code, 0)

  const cwd = mkdtempSync(join(tmpdir(), 'nest-types-'))
  t.teardown(() => rmSync(cwd, { recursive: true, force: true }))
  const write = (name, text) => writeFileSync(join(cwd, name), text)
  async function typeCheck (fields) {
    write('package.json', JSON.stringify({ type: 'module', dependencies, ...fields }))
    t.equal((await launch(t, 'npm', ['install', '--ignore-scripts', '--prefer-offline'], { cwd }).exited).code, 0)
    for (const name of ['package.json', 'dist']) {
      cpSync(join(ROOT, name), join(cwd, 'node_modules/fastify-async-init', name), { recursive: true })
    }
    write('app.module.mts', 'export class AppModule {}')
    write('components.mts', 'export const components = []')
    write('main.mts', `${PAGE.match(/\/\/ nest-main\.mjs\n(.*?)```/s)[1].replace(/process\.env\.\w+/g, '$&!')}
      export const state: string = adapter.getInstance().asyncInit.state`)
    const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext']
    return node(t, [join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags, 'main.mts'], { cwd }).exited
  }
  t.match(await typeCheck({}), { code: 2, stdout: /^main\.mts\(8,\d+\): error TS2769/ })
  t.match(await typeCheck(JSON.parse(PAGE.match(/^{ "overrides".*/m)[0])), { code: 0, stdout: /^$/ })
})
