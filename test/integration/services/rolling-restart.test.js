import { Agent } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import t from 'tap'
import { haproxy, postgres } from '../../../scripts/servers.js'
import { until } from '../../support/app.js'
import { freePort, request } from '../../support/net.js'
import { node } from '../../support/process.js'

const CLIENTS = 12
const server = await postgres()
const database = new pg.Pool({ connectionString: server.url })
t.teardown(() => database.end().then(server.remove))

/** Each client has one request out at a time, on a kept connection: GET and POST by turns, and some jobs. */
function load (url) {
  const tally = { served: 0, failures: [], pids: new Set(), accepted: [] }
  const agent = new Agent({ keepAlive: true })
  let running = true
  let next = 0
  async function client () {
    while (running) {
      const id = next++
      const post = id % 2 === 1 && {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ id })
      }
      const path = id % 10 === 1 ? '/jobs' : '/work'
      const response = await request(url + path, { agent, ...post }).catch((error) => ({ status: error.code }))
      const body = response.status === 200 && response.json()
      if (response.status === 202) {
        tally.accepted.push(id)
      } else if (body && body.initialized && (!post || body.echo === id)) {
        tally.served++
        tally.pids.add(body.pid)
      } else {
        tally.failures.push(body || response.status)
        await sleep(20)
      }
    }
  }
  const clients = Promise.all(Array.from({ length: CLIENTS }, client))
  tally.stop = async () => {
    running = false
    await clients
    agent.destroy()
  }
  return tally
}

async function roll (t, hold, onSignal) {
  const start = (port) => node(t, ['test/fixtures/replica.js', port, hold, onSignal, server.url])
  await database.query('DROP TABLE IF EXISTS jobs; CREATE TABLE jobs (id integer)')
  const ports = []
  const replicas = []
  for (let i = 0; i < 3; i++) {
    ports.push(await freePort())
    await (replicas[i] = start(ports[i])).says(/ready/)
  }
  const proxy = await haproxy(ports)
  t.teardown(proxy.remove)
  const tally = load(proxy.url)
  t.teardown(tally.stop)
  await until(() => tally.pids.size === 3)

  const exits = []
  for (const i of [0, 1, 2, 0, 1, 2]) {
    replicas[i].child.kill('SIGTERM')
    exits.push((await replicas[i].exited).code)
    replicas[i] = start(ports[i])
    await until(() => tally.pids.has(replicas[i].child.pid))
  }
  await tally.stop()
  for (const replica of replicas) replica.child.kill('SIGTERM')
  for (const replica of replicas) exits.push((await replica.exited).code)
  const rows = (await database.query('SELECT id FROM jobs ORDER BY id')).rows.map(({ id }) => id)
  const accepted = tally.accepted.toSorted((a, b) => a - b)
  t.comment(`${tally.served} served, ${tally.failures.length} failed; ${accepted.length} jobs, ${rows.length} rows`)
  return { ...tally, accepted, rows, exits }
}

for (const hold of ['listen', 'requests']) {
  t.test(`hold "${hold}": replacing three instances twice loses no request and no job`, async (t) => {
    const { failures, pids, exits, accepted, rows } = await roll(t, hold, 'drain')
    t.strictSame({ failures, instances: pids.size, exits }, { failures: [], instances: 9, exits: Array(9).fill(0) })
    t.not(accepted.length, 0)
    t.strictSame(rows, accepted, 'there is one row for each 202')
  })
}

t.test('the control, which exits on SIGTERM, does lose requests and jobs', async (t) => {
  const { failures, accepted, rows } = await roll(t, 'listen', 'exit')
  t.not(failures.length, 0)
  t.ok(rows.length < accepted.length)
})
