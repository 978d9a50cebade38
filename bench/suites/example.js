import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { postgres } from '../../scripts/servers.js'
import { freePort, request } from '../../test/support/net.js'
import { alternate, table } from '../support/measure.js'

/** From spawn to the first 200 of a search. */
async function measure (env) {
  const PORT = await freePort()
  const start = performance.now()
  const child = spawn(process.execPath, ['example-server/dist/server.js'], {
    env: { ...process.env, HOST: '127.0.0.1', PORT, ...env },
    stdio: 'ignore'
  })
  let response
  while (response?.status !== 200) {
    assert.equal(child.exitCode, null, 'the example ended')
    await sleep(10)
    response = await request(`http://127.0.0.1:${PORT}/search?q=walnut+lamp`).catch(() => {})
  }
  const ms = performance.now() - start
  child.kill()
  await once(child, 'exit')
  assert.equal(response.json().total, 100)
  return { ms }
}

export default async function example () {
  const server = await postgres()
  const rows = []
  for (const [name, DATABASE_URL] of [['embedded PostgreSQL', ''], ['PostgreSQL server, already seeded', server.url]]) {
    if (DATABASE_URL) await measure({ DATABASE_URL })
    const { serial, concurrent } = await alternate(7, ['serial', 'concurrent'], (mode) =>
      measure({ DATABASE_URL, BOOT_CONCURRENCY: mode === 'serial' ? '1' : '' })
    )
    rows.push([name, serial.ms.toFixed(0), concurrent.ms.toFixed(0), (concurrent.ms / serial.ms).toFixed(2)])
  }
  await server.remove()
  table(['spawn to the first 200', 'concurrency 1, ms', 'default, ms', 'ratio'], rows)
}
