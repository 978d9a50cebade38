// Runs the docs' code that needs no install, and checks links and error codes. test/integration/docs runs the guides.
import { existsSync, readdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { SpanStatusCode, trace } from '@opentelemetry/api'
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base'
import { defineComponent } from 'fastify-async-init'
import { register } from 'prom-client'
import t from 'tap'
import { build, instant } from '../support/app.js'
import { filesOf, readPage as read } from '../support/docs.js'
import { freePort, request } from '../support/net.js'
import { node, ROOT } from '../support/process.js'

const docs = readdirSync(join(ROOT, 'docs'), { recursive: true }).filter((name) => name.endsWith('.md'))
const pages = ['README.md', 'CONTRIBUTING.md', 'example-server/README.md', ...docs.map((name) => `docs/${name}`)]
const README = filesOf('README.md')
const dir = t.testdir({
  readme: README,
  ...filesOf('docs/scopes.md', 'docs/reports.md', 'docs/how-to/spans.md', 'docs/how-to/metrics.md'),
  'components.mjs': `import { defineComponent } from 'fastify-async-init'
    export const secrets = defineComponent({ name: 'secrets', init: async () => ({ token: 'sesame' }) })
    export const searchIndex = defineComponent({ name: 'searchIndex', init: () => console.log('indexing') })`,
  'routes.mjs': `console.log('routes')
    export const routes = async (app, { token }) => app.get('/', async () => token)`
})
const load = (name) => import(pathToFileURL(join(dir, name)))

t.test('the README\'s server', async (t) => {
  const port = await freePort()
  writeFileSync(join(dir, 'readme/server.mjs'), README['server.mjs'].replace('3000', port))
  await node(t, ['readme/server.mjs'], { cwd: dir }).says(/Initialized in[^]*Server listening/)
  t.strictSame((await request(`http://127.0.0.1:${port}`)).json(), { products: ['lamp', 'desk'], sale: true })
  t.equal((await request(`http://127.0.0.1:${port}/ready`)).status, 200)
})

t.test('the README\'s worker', async (t) => {
  const worker = node(t, ['readme/worker.mjs'], { cwd: dir })
  await worker.says(/2 products/)
  worker.child.kill('SIGTERM')
  t.strictSame(await worker.exited.then(({ code, stderr }) => [code, stderr]), [0, ''])
})

t.test('the service with a head start', async (t) => {
  const port = await freePort()
  const server = node(t, ['head-start.mjs'], { cwd: dir, env: { PORT: port } })
  await server.says(/^indexing\nroutes\n[^]*Server listening/)
  t.equal((await request(`http://127.0.0.1:${port}`)).text, 'sesame')
})

t.test('a saved report orders the next boot', async (t) => {
  const events = []
  writeFileSync(join(dir, 'boot-report.json'), read('test/fixtures/report-v1.json'))
  const { durations } = await load('durations.mjs')
  await build(t, {
    components: ['redis', 'db', 'index'].map((name) => instant(events, name)),
    concurrency: 1,
    durations
  }).ready()
  t.strictSame(events, ['start index', 'start db', 'start redis'])
})

t.test('the report is served behind auth', async (t) => {
  const app = build(t, { components: [instant([], 'warehouse')] }).register(load('boot-route.mjs'), { token: 'right' })
  const ask = (token) => app.inject({ url: '/admin/boot', headers: { authorization: `Bearer ${token}` } })
  t.match(await ask('right'), { statusCode: 200, headers: { 'content-type': /^text\/html/ }, body: /warehouse/ })
  t.equal((await ask('wrong')).statusCode, 401)
})

t.test('each attempt becomes a span', async (t) => {
  const exporter = new InMemorySpanExporter()
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }))
  await load('init-spans.mjs')
  const init = ({ attempt }) => {
    if (attempt === 1) throw new Error('refused')
  }
  await build(t, { components: [defineComponent({ name: 'db', init, retry: { delay: 0 } })] }).ready()
  t.strictSame(exporter.getFinishedSpans().map(({ name, attributes, status }) => [name, attributes, status]), [
    ['init db', { attempt: 1 }, { code: SpanStatusCode.ERROR, message: 'Error: refused' }],
    ['init db', { attempt: 2 }, { code: SpanStatusCode.UNSET }]
  ])
})

t.test('a report becomes gauges, in which a name stays text', async (t) => {
  const report = JSON.parse(read('test/fixtures/report-v1.json'))
  report.components[0].name = 'd"b\n'
  ;(await load('boot-metrics.mjs')).recordBoot(report)
  const lines = (await register.metrics()).split('\n').filter((line) => /^\w/.test(line))
  t.strictSame(lines.slice(0, 3), [
    'boot_seconds 1',
    'init_seconds{component="d\\"b\\n"} 0.2',
    'init_seconds{component="index"} 0.6'
  ])
})

t.test('health becomes gauges, which follow it', async (t) => {
  const db = instant([], 'db', { check: () => false, checks: { atStart: true, affectsReadiness: false } })
  const app = await build(t, { components: [db, instant([], 'cache')] }).ready()
  ;(await load('boot-metrics.mjs')).exportHealth(app)
  const scrape = async () => (await register.metrics()).match(/^(app_ready|component_healthy).*/gm)
  t.strictSame(await scrape(),
    ['app_ready 1', 'component_healthy{component="db"} 0', 'component_healthy{component="cache"} 1'])
  app.asyncInit.unready('reindex')
  t.equal((await scrape())[0], 'app_ready 0')
})

t.test('every link within the project leads somewhere', async (t) => {
  const anchors = (file) =>
    [...read(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-')
    )
  const links = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)].map(([, path, anchor]) => ({
      page,
      file: path ? join(dirname(page), path) : page,
      anchor
    }))
  )
  t.ok(links.length > pages.length)
  t.strictSame(
    links.filter(({ file, anchor }) => !existsSync(join(ROOT, file)) || (anchor && !anchors(file).includes(anchor))),
    []
  )
})

t.test('the table of error codes is the source\'s', async (t) => {
  const codes = (text, pattern) => [...new Set([...text.matchAll(pattern)].map(([, code]) => code))].sort()
  const table = read('docs/failure.md').split('## Error codes')[1].split('\n## ')[0]
  // The cache cannot import src/errors.ts, and so makes its one error itself.
  const source = read('src/errors.ts') + read('cache/defer/deferral.ts')
  t.strictSame(codes(table, /`([A-Z_]*[A-Z])`/g), codes(source, /(?:coded\('|code: 'FST_ASYNC_INIT_)(\w+)'/g))
})
