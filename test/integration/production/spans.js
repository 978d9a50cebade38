// With a real tracer, a request that uses HTTP, PostgreSQL and Redis makes the same spans from the cache as without.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { postgres, redis } from '../../../scripts/servers.js'
import { fill } from '../../cache/command.js'
import { installed, packageOf, Project } from '../../cache/project.js'
import { freePort } from '../../support/net.js'
import { silenced, TRACERS } from './fixtures/tracers.js'
import { borrowed, linksUnderTracers, NO_LOADER, nodeOptions } from './support.js'

function sourceOf (type, imports, body) {
  const statements = Object.entries(imports).map(([names, from]) => (
    type === 'module' ? `import ${names} from '${from}'` : `const ${names.replace('* as ', '')} = require('${from}')`
  ))
  return [...statements, body].join('\n')
}

const exporting = (type) => type === 'module' ? 'export const ' : 'exports.'

const appOf = (type) => ({
  'package.json': { type },
  ...packageOf('stock', sourceOf(type, { http: 'node:http', '{ get }': 'node:http' }, `
    ${exporting(type)}checkStock = async () => {
      for (const send of [http.get, get]) {
        await new Promise((resolve) => send(process.env.NOWHERE + '/stock', (got) => got.resume().on('end', resolve)))
      }
    }`), type),
  'order.js': sourceOf(type, { '{ checkStock }': 'stock', '{ Redis }': 'ioredis', '{ Client }': 'pg' }, `
    ${exporting(type)}order = async () => {
      const database = new Client(process.env.DATABASE_URL)
      const cache = new Redis(process.env.REDIS_URL, { lazyConnect: true })
      await database.connect()
      await cache.connect()
      await cache.set('order', (await database.query('select 42 as id')).rows[0].id)
      await checkStock()
      const id = await cache.get('order')
      await database.end()
      await cache.quit()
      return id
    }`),
  'main.js': sourceOf(type, { Fastify: 'fastify', '{ order }': './order.js' }, `
    const app = Fastify().get('/order', () => order())
    app.listen({ host: '127.0.0.1', port: Number(process.env.PORT) }, () => console.log('listening'))
    process.on('SIGTERM', () => app.close())`)
})

/** What differs between any two runs. */
const VARYING = /(peer|client|local)\.port|process[_.]id|runtime-id|_dd\.p\.tid|tcp\.local|\.pid$/

/** Each span as the names of its ancestors, and its attributes. */
function spansIn (stdout) {
  const lines = stdout.split('\n').filter((line) => line.startsWith('{')).map((line) => JSON.parse(line))
  const spans = lines.flatMap(({ span, traces }) => span ?? traces.flat().map((each) => ({
    id: each.span_id, parent: each.parent_id, name: `${each.name} ${each.resource}`, attributes: each.meta
  })))
  const pathOf = (span) => span ? `${pathOf(spans.find(({ id }) => id === span.parent))} > ${span.name}` : ''
  const steady = ({ attributes }) => Object.entries(attributes).filter(([key]) => !VARYING.test(key)).sort()
  return spans.map((span) => `${pathOf(span)} ${JSON.stringify(steady(span))}`).sort()
}

export async function testSpans (t, names) {
  const servers = await Promise.all([postgres(), redis()])
  const other = createServer((request, response) => request.resume().on('end', () => response.end('{}')))
  await once(other.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => Promise.all([other.close(), ...servers.map((server) => server.remove())]))
  const env = {
    DATABASE_URL: servers[0].url,
    REDIS_URL: servers[1].url,
    PORT: await freePort(),
    ...silenced(`http://127.0.0.1:${other.address().port}`)
  }

  for (const name of names) for (const type of ['module', 'commonjs']) {
    await t.test(`${name}, in an app of the type ${type}`, async (t) => {
      const { packages, imports, body, flags: more = [] } = TRACERS[name]
      const project = new Project(t, {
        ...installed('fastify'),
        ...borrowed('pg', 'ioredis', ...packages),
        ...appOf(type),
        'tracing.js': sourceOf(type, imports, body)
      })
      const flags = [`${type === 'module' ? '--import' : '--require'}=./tracing.js`, ...more]
      async function serve (cached) {
        const service = project.start({ cached, preload: '--require', flags, env })
        await service.says(/listening/)
        t.equal(await (await fetch(`http://127.0.0.1:${env.PORT}/order`)).text(), '42')
        service.child.kill('SIGTERM')
        const { stdout, stderr } = await service.exited
        return { spans: spansIn(stdout), said: stderr }
      }

      const { spans } = await serve(false)
      for (const kind of [/stock/, /select/i, /redis/]) {
        t.ok(spans.some((span) => kind.test(span) && /^ > [^[]+ > /.test(span)), `a child span matches ${kind}`)
      }
      for (const args of [[], ['--defer', '--seal']]) {
        const account = await project.link({ args: ['--strict', ...args, ...nodeOptions(flags)], env })
        const fast = await serve(true)
        t.strictSame(fast.spans, spans, `the same spans with "cache ${args.join(' ')}"`)
        // The other tracers keep a note of ioredis as it loads, and so it stays eager.
        const late = name === 'OpenTelemetry' ? /first use: ioredis[^]*first use: stock/ : /first use: stock/
        if (args.length > 0) t.match([fast.said, fast.said], [late, /files sealed/])
        if (type === 'commonjs' || !linksUnderTracers) continue
        t.notMatch(account + fast.said, /no linked modules|the tracer is told/)
        t.notMatch(fast.said, NO_LOADER)
        t.match(fast.said, /in all: .* [1-9]\d* of \d+ linked/)
      }
      if (type === 'commonjs') return
      const { code, output } = await fill(project, 'main.js', { command: 'verify', args: nodeOptions(flags), env })
      t.equal(code, 0, output.match(/^The fast boot[^]*?\n\n/m)?.[0] ?? output)
    })
  }
}
