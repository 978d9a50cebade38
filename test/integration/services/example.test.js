import pg from 'pg'
import t from 'tap'
import { postgres } from '../../../scripts/servers.js'
import { until } from '../../support/app.js'
import { startExample } from '../../support/example.js'
import { request, statusAt } from '../../support/net.js'

const server = await postgres()
t.teardown(server.remove)
const env = { DATABASE_URL: server.url, CHECK_INTERVAL: 100 }
const search = async (example) => (await request(`${example.url}/search?q=walnut+lamp`)).json().total

t.test('two replicas that start together migrate and seed once', async (t) => {
  const replicas = [await startExample(t, env), await startExample(t, env)]
  await Promise.all(replicas.map((each) => each.says(/Try http/)))
  t.strictSame(await Promise.all(replicas.map(search)), [100, 100])
})

t.test('it finds a new product once it has rebuilt its index, and answers each search meanwhile', async (t) => {
  const example = await startExample(t, { ...env, REINDEX_INTERVAL: 50 })
  await example.says(/Refreshed/)
  const client = new pg.Client(server.url)
  await client.connect()
  await client.query('insert into products (name, description, cents) values (\'Hammock\', \'New\', 1)')
  await client.end()
  const totals = new Set()
  await until(async () => {
    totals.add(await search(example))
    return (await request(`${example.url}/search?q=hammock`)).json().total === 1
  })
  t.strictSame([...totals], [100])
  example.child.kill('SIGTERM')
  t.match(await example.exited, { code: 0, stderr: /^$/ })
})

t.test('it waits for a late database, and outlives its restart', async (t) => {
  await server.stop()
  const example = await startExample(t, env)
  await example.says(/failed attempt 1/)
  await server.start()
  await example.says(/Try http/)

  await server.stop()
  await until(async () => await statusAt(`${example.url}/ready`) === 503)
  t.strictSame((await request(`${example.url}/ready`)).json(), { status: 'unhealthy', failing: ['db'] })
  t.equal(await statusAt(`${example.url}/live`), 200)

  await server.start()
  await until(async () => await statusAt(`${example.url}/ready`) === 200)
  t.equal(await search(example), 100)
  example.child.kill('SIGTERM')
  const { code, output } = await example.exited
  t.strictSame([code, output.match(/is unhealthy|is healthy again/g)], [0, ['is unhealthy', 'is healthy again']])
})
