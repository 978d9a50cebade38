// test/integration/services/secrets.test.js runs the page on secrets, beside the recipe that shares its files.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import t from 'tap'
import { request } from '../../support/net.js'
import { Reader } from './reader.js'

const LISTENING = /Server listening/

/** Opens a page, and runs its first commands, which install its packages. */
async function open (t, name) {
  const page = await Reader.open(t, `docs/how-to/${name}.md`)
  page.write('package.json', '{}')
  await page.run()
  return page
}

t.test('a monorepo is sealed, copied, and sees an edit of a workspace package', async (t) => {
  const page = await open(t, 'monorepo')
  t.match(await page.run(), /Sealed: /)
  async function serve (commands) {
    const service = page.start(commands)
    await service.says(LISTENING)
    const answer = (await request(page.url(3000))).json()
    service.child.kill('SIGKILL')
    return { answer, ...await service.exited }
  }
  const warm = { answer: ['lamp'], stdout: /([1-9]\d*) of \1 linked.* files sealed/ }
  t.match(await serve(), warm)
  await page.run('mkdir image && cp -RP package.json apps packages node_modules image')
  const start = 'node --require fastify-async-init/cache server.js'
  t.match(await serve(`cd image/apps/api\n${start}`), warm)
  page.write('packages/db/index.js', page.read('packages/db/index.js').replace('lamp', 'desk'))
  t.match(await serve(`cd apps/api\n${start}`), { answer: ['desk'], stdout: /files sealed/ })
  page.end()
})

t.test('each watcher closes the component before it starts the edited service', async (t) => {
  const page = await open(t, 'watch-mode')
  for (const watcher of ['node', 'tsx', 'nodemon']) {
    const service = page.start()
    await service.says(LISTENING)
    page.write('server.mjs', page.read('server.mjs').replace(/db open\w*/, `db opened_${watcher}`))
    await service.says(new RegExp(`db opened_${watcher}[^]*Server listening`))
    t.match(service.stdout, /db open[^]*db closed[^]*db open/, watcher)
    if (watcher === 'node') t.match(service.stdout, /db closed[^]*Boot cache: hit [1-9]/)
    await service.stop()
  }
  page.end()
})

t.test('awilix serves from a component, is disposed of before it, and gets its override', async (t) => {
  const page = await open(t, 'awilix')
  const service = page.start()
  await service.says(LISTENING)
  t.match(await page.run(), page.sample())
  t.match(await service.stop(), { code: 0, stdout: page.sample() })
  page.write('faked.mjs', `import { createScope, override } from 'fastify-async-init'
    import { container, db } from './container.mjs'
    await createScope({ components: [container], overrides: [override(db, { query: () => 'fake' })] })
      .run(({ get }) => console.log(get(container).resolve('orders').list()))`)
  t.equal(await page.run('node faked.mjs'), 'fake\norders flushed\n')
  page.end()
})

t.test('spans are flushed at exit, and only because of afterClose', async (t) => {
  const page = await open(t, 'spans')
  let received
  const collector = createServer(async (request, response) => {
    received += await text(request)
    response.end('{}')
  }).listen(0, '127.0.0.1')
  t.teardown(() => collector.close())
  await once(collector, 'listening')
  Object.assign(page.env, {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.address().port}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_METRICS_EXPORTER: 'none',
    OTEL_LOGS_EXPORTER: 'none',
    OTEL_NODE_RESOURCE_DETECTORS: 'none',
    OTEL_BSP_SCHEDULE_DELAY: 600_000 // no batch falls due while the test runs
  })
  async function spansOf (commands) {
    received = ''
    const service = page.start(commands)
    await service.says(LISTENING)
    for (const path of ['/ready', '/hello']) await request(page.url(3000, path))
    t.match(await service.stop(), { code: 0 })
    return [...new Set(received.match(/init db|\/ready|\/hello/g))].sort()
  }
  t.strictSame(await spansOf(), ['/hello', 'init db'])
  page.write('server.mjs', page.read('server.mjs').replace('sdk.shutdown()', '{}'))
  t.strictSame(await spansOf('node --import ./tracing.mjs server.mjs'), [])
  page.end()
})

t.test('/metrics is on the probe port, also while the service drains', async (t) => {
  const page = await open(t, 'metrics')
  const service = page.start()
  await service.says(LISTENING)
  t.match(await page.run(), page.sample())
  t.equal((await request(page.url(3000, '/metrics'))).status, 404)
  const stopped = service.stop()
  await service.says(/SIGTERM/)
  t.match((await request(page.url(9000, '/metrics'))).text, /^app_ready 0$/m)
  t.match(await stopped, { code: 0 })
  page.end()
})

t.test('on a host that freezes the process after each answer, no work is left behind', async (t) => {
  const page = await open(t, 'lambda')
  page.writeFiles()
  page.write('host.mjs', `import { writeSync } from 'node:fs'
    import { handler } from './lambda.mjs'
    for (const turn of [1, 2]) {
      const { statusCode } = await handler({ httpMethod: 'POST', path: '/orders', headers: {} }, {})
      writeSync(1, 'answer ' + turn + ': ' + statusCode + '\\n')
      process.kill(process.pid, 'SIGSTOP')
    }`)
  const host = page.start('node host.mjs')
  await host.says(/answer 1/)
  await page.run(`until grep -q '^State:.T' /proc/${host.child.pid}/status; do sleep 0.05; done`)
  host.child.kill('SIGCONT')
  await host.says(/answer 2/)
  t.equal(host.stdout, 'order placed\nanswer 1: 201\norder placed\nanswer 2: 201\n')
  page.end()
})
