// The tests share one data file and one boot cache, which the first start fills.
import { createHmac, scryptSync } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import t from 'tap'
import { startExample } from '../support/example.js'
import { accepts, request } from '../support/net.js'
import { node } from '../support/process.js'

const dir = t.testdir()
const env = { SIGNING_SECRET: 'test', DATA_FILE: join(dir, 'data/postgres.tar'), ASYNC_INIT_CACHE: join(dir, 'cache') }
const CACHED = ['--require', 'fastify-async-init/cache']
const preload = (code) => ['--import', `data:text/javascript,${encodeURIComponent(code)}`]
const LOADING = /"msg":"Probes are listening/
/** The probe listener opens before the inits end, and its log line says that the boot is under way. */
const startWatched = (t, flags) => startExample(t, { ...env, PROBE_PORT: 0 }, flags)

async function servesAndStops (t, example) {
  const [, url] = await example.says(/Try (http\S+)/)
  t.match(example.output, /\* searchIndex +[\d.]+ m?s +[\d.]+ m?s/, 'the waterfall shows the thread')

  const { total, products } = (await request(url)).json()
  t.strictSame(
    [total, products.length, products.every(({ name, cents }) => /Walnut Lamp/.test(name) && cents > 0)],
    [100, 10, true]
  )
  const sales = (await request(`${example.url}/best-sellers`)).json().map((product) => product.sold)
  t.strictSame([sales.length, sales], [10, sales.toSorted((a, b) => b - a)])
  const { quote, signature } = (await request(`${example.url}/products/7/quote`, { method: 'POST' })).json()
  const key = scryptSync('test', 'catalogue quotes', 32, { N: 2 ** 17, maxmem: 2 ** 28 })
  t.equal(signature, createHmac('sha256', key).update(JSON.stringify(quote)).digest('base64url'))
  t.match(await request(`${example.url}/products/99999`), {
    status: 404,
    headers: { 'x-content-type-options': 'nosniff' }
  })
  t.match(await request(`${example.url}/swatches/oak`), { headers: { 'content-type': 'image/png' }, text: /^.PNG/ })
  t.equal((await request(`${example.url}/products/7/orders`, { method: 'POST' })).status, 202)
  t.ok('/search' in (await request(`${example.url}/openapi.json`)).json().paths)

  example.child.kill('SIGINT')
  t.match(await example.exited, { code: 0, stderr: /^$/ })
}

t.test('the first start refuses connections until it is initialized, serves, and stops on Ctrl-C', async (t) => {
  const example = await startWatched(t, CACHED)
  await example.says(LOADING)
  t.equal(await accepts(example.port), false)
  await servesAndStops(t, example)
  t.match(example.output, /Boot cache: hit 0 of/)
  t.match(example.output, /had to create the database/)
})

t.test('the second start finds its data and a warm cache, and gives the same answers', async (t) => {
  const example = await startWatched(t, CACHED)
  await servesAndStops(t, example)
  t.notMatch(example.output, /had to create the database/)
  const [summary] = example.output.match(/Boot cache: [^"]*/)
  for (const part of ['resolutions', 'modules', 'schemas']) {
    const [, hits, all] = summary.match(new RegExp(`(\\d+) of (\\d+) ${part}`))
    t.ok(hits > 0.9 * all, `${hits} of ${all} ${part}`)
  }
})

t.test('the worker ships the orders of those starts, and the script does its work once', async (t) => {
  const start = (entry) => node(t, [`example-server/dist/${entry}.js`], { env: { ...env, DATABASE_URL: '' } })
  const worker = start('worker')
  await worker.says(/Shipped order 7:/)
  worker.child.kill('SIGINT')
  t.match(await worker.exited, { code: 0, stderr: /^$/ })
  for (const count of [10_000, 0]) t.match(await start('script').exited, { code: 0, stdout: `Gave ${count} products` })
})

t.test('on a terminal, and without the cache, it logs plain lines', async (t) => {
  const example = await startExample(t, env, preload('process.stdout.isTTY = true'))
  await servesAndStops(t, example)
  const text = stripVTControlCharacters(example.stdout)
  t.match(text, /INFO: Component "db" is ready after .*s\n[^]*INFO: incoming request GET \/best-sellers\n/)
  t.notMatch(text, /"level":/)
})

for (const [name, flags] of [['no', []], ['a warm', CACHED]]) {
  t.test(`Ctrl-C during its boot is no failure, with ${name} cache`, async (t) => {
    const example = await startWatched(t, flags)
    await example.says(LOADING)
    example.child.kill('SIGINT')
    const { code, stderr } = await example.exited
    t.strictSame([code, stderr], [0, ''])
  })
}

t.test('a damaged data file fails the boot, and is named', async (t) => {
  const DATA_FILE = join(dir, 'damaged.tar')
  writeFileSync(DATA_FILE, 'not an archive')
  const { code, stderr } = await (await startExample(t, { DATA_FILE })).exited
  t.equal(code, 1)
  t.match(stderr, `Delete ${DATA_FILE} to start with a new one`)
})

t.test('"every address" is IPv4 alone where there is no IPv6', async (t) => {
  const hostWith = async (...families) => {
    const interfaces = preload(`import os from 'node:os'
      import { syncBuiltinESMExports } from 'node:module'
      os.networkInterfaces = () => ({ eth0: ${JSON.stringify(families.map((family) => ({ family })))} })
      syncBuiltinESMExports()`)
    const print = 'import("./example-server/dist/config.js").then(({ config }) => console.log(config.host))'
    return (await node(t, [...interfaces, '-e', print], { env: { HOST: '::' } }).exited).stdout
  }
  t.strictSame([await hostWith('IPv4'), await hostWith('IPv4', 'IPv6')], ['0.0.0.0\n', '::\n'])
})

t.test('the demo runs its inits on the main thread, then on two workers', async (t) => {
  const { stdout } = await node(t, ['example-server/dist/demo/demo.js', '500']).exited
  t.strictSame(stdout.match(/the main thread|worker thread \d+/g).sort(), [
    'the main thread',
    'the main thread',
    'worker thread 1',
    'worker thread 2'
  ])
})
