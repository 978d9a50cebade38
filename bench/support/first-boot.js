// What a first boot costs while it writes its store, and afterwards.
import assert from 'node:assert/strict'
import { mkdtempSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { request } from '../../test/support/net.js'
import { start } from './apps.js'
import { OURS, SIGNALS } from './boot-contenders.js'
import { alternate, figure } from './measure.js'
import { target } from './verdict.js'

/** The bytes that stay in the heap of an app that was started with SIGNALS and --expose-gc. */
async function heapOf ({ pid, output }) {
  process.kill(pid, 'SIGURG')
  for (let waited = 0; waited < 30_000; waited += 20) {
    const bytes = output().match(/heap used: (\d+) bytes/)?.[1]
    if (bytes) return Number(bytes)
    await sleep(20)
  }
  throw new Error(`The app did not tell its heap:\n${output()}`)
}

/** A first boot's slowest answer to requests in a row until its pack is written, and its heap after that. */
async function whileWriting (app, { node, scratch }, cached) {
  const store = mkdtempSync(join(scratch, 'writing-'))
  const flags = ['--expose-gc', ...SIGNALS, ...cached ? OURS : []]
  const server = await start(app, { node, flags, env: { ASYNC_INIT_CACHE: store } })
  const written = () => !cached || readdirSync(store).some((name) => name.endsWith('.pack'))
  const times = []
  try {
    do {
      const began = performance.now()
      await request(server.origin + app.ready)
      times.push(performance.now() - began)
      assert(times.length < 20_000, `${app.name} wrote no pack`)
      await sleep(1)
    } while (!written())
    // The write's last steps come after the pack has its name.
    if (cached) await sleep(200)
    return { slowestMs: Math.max(...times), heap: await heapOf(server) }
  } finally {
    await server.stop()
  }
}

export async function judgeFirstBoot (app, setting, samples) {
  const plain = await whileWriting(app, setting, false)
  const { first } = await alternate(samples, ['first'], () => whileWriting(app, setting, true))
  const slowest = figure(({ slowestMs }) => slowestMs, first)
  target(`${app.name}, ms of the slowest request while the store is written`, slowest, 50, { drift: 1 })
  const kept = figure(({ heap }) => heap / plain.heap, first)
  target(`${app.name}, the heap after a first boot against no cache`, kept, 1.1)
}
