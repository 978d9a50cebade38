import { createHmac, scryptSync } from 'node:crypto'
import t from 'tap'
import { startExample } from '../support/example.js'
import { accepts, request } from '../support/net.js'
import { node } from '../support/process.js'

t.test('the example refuses connections until it is initialized, serves, and stops on Ctrl-C', async (t) => {
  const example = await startExample(t, { SIGNING_SECRET: 'test' })
  await example.says(/helmet\\" is ready/)
  t.equal(await accepts(example.port), false)
  const [, url] = await example.says(/Try (http\S+)/)
  t.match(example.output, /\* searchIndex +[\d.]+ m?s +[\d.]+ m?s/, 'the waterfall shows the thread')

  const { total, products } = (await request(url)).json()
  t.same(
    [total, products.length, products.every(({ name, cents }) => /Walnut Lamp/.test(name) && cents > 0)],
    [100, 10, true]
  )
  const sales = (await request(`${example.url}/best-sellers`)).json().map((product) => product.sold)
  t.same([sales.length, sales], [10, sales.toSorted((a, b) => b - a)])
  const { quote, signature } = (await request(`${example.url}/products/7/quote`, { method: 'POST' })).json()
  const key = scryptSync('test', 'catalogue quotes', 32, { N: 2 ** 17, maxmem: 2 ** 28 })
  t.equal(signature, createHmac('sha256', key).update(JSON.stringify(quote)).digest('base64url'))
  t.match(await request(`${example.url}/products/99999`), {
    status: 404,
    headers: { 'x-content-type-options': 'nosniff' }
  })
  t.ok('/search' in (await request(`${example.url}/openapi.json`)).json().paths)

  example.child.kill('SIGINT')
  t.match(await example.exited, { code: 0 })
})

t.test('Ctrl-C during its boot is no failure', async (t) => {
  const example = await startExample(t)
  await example.says(/helmet\\" is ready/)
  example.child.kill('SIGINT')
  const { code, stderr } = await example.exited
  t.same([code, stderr], [0, ''])
})

t.test('the demo runs its inits on the main thread, then on two workers', async (t) => {
  const { stdout } = await node(t, ['example-server/dist/demo/demo.js', '500']).exited
  t.same(stdout.match(/the main thread|worker thread \d+/g).sort(), [
    'the main thread',
    'the main thread',
    'worker thread 1',
    'worker thread 2'
  ])
})
