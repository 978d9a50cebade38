import { Agent } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { haproxy } from '../../scripts/servers.js'
import { until } from '../support/app.js'
import { freePort, request } from '../support/net.js'
import { node } from '../support/process.js'

const CLIENTS = 12

/** Each client has one request out at a time, on a kept connection: GET and POST by turns. */
function load (url) {
  const tally = { served: 0, failures: [], pids: new Set() }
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
      const response = await request(`${url}/work`, { agent, ...post }).catch((error) => ({ status: error.code }))
      const body = response.status === 200 && response.json()
      if (body && body.initialized && (!post || body.echo === id)) {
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
  const start = (port) => node(t, ['test/fixtures/replica.js', port, hold, onSignal])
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
  t.comment(`${tally.served} served, ${tally.failures.length} failed`)
  return { ...tally, exits }
}

for (const hold of ['listen', 'requests']) {
  t.test(`hold "${hold}": replacing three instances twice loses no request`, async (t) => {
    const { failures, pids, exits } = await roll(t, hold, 'drain')
    t.strictSame({ failures, instances: pids.size, exits }, { failures: [], instances: 9, exits: Array(6).fill(0) })
  })
}

t.test('the control, which exits on SIGTERM, does lose requests', async (t) => {
  t.not((await roll(t, 'listen', 'exit')).failures.length, 0)
})
