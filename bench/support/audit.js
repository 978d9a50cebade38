// What the audit of a seal costs the requests that come while it runs.
import assert from 'node:assert/strict'
import { mkdtempSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { request } from '../../test/support/net.js'
import { start } from './apps.js'
import { fillByCommand, OURS } from './boot-contenders.js'
import { evict } from './cold.js'
import { alternate, figure } from './measure.js'
import { target } from './verdict.js'

const DONE = 'the audit has found'
/** The audit begins after 500 ms, and the first requests before that are slow in any boot. */
const WARM_UP_MS = 400

/** Sends requests in a row, from the boot until `isOver` says so. Cold files are the audit's worst case. */
async function watch (app, options, isOver) {
  await evict(app.dir, options.env.ASYNC_INIT_CACHE)
  const { origin, output, stop } = await start(app, options)
  const began = performance.now()
  let slowestMs = 0
  try {
    while (!isOver(output(), performance.now() - began)) {
      const sent = performance.now()
      await request(origin + app.ready)
      if (sent - began > WARM_UP_MS) slowestMs = Math.max(slowestMs, performance.now() - sent)
      assert(sent - began < 60_000, `${app.name} did not finish its audit:\n${output()}`)
      await sleep(1)
    }
    return { slowestMs, ms: performance.now() - began }
  } finally {
    await stop()
  }
}

export async function judgeAudit (app, { node, scratch }, samples) {
  const options = {}
  for (const [name, flags] of Object.entries({ sealed: ['--defer', '--seal'], unsealed: ['--defer'] })) {
    const env = { ASYNC_INIT_CACHE: mkdtempSync(join(scratch, 'audit-')), ASYNC_INIT_CACHE_DEBUG: '1' }
    await fillByCommand(app, node, env, flags)
    options[name] = { node, flags: OURS, env }
  }
  let lastMs
  const { sealed, unsealed } = await alternate(samples, ['sealed', 'unsealed'], async (name) => {
    // The other boot is watched for as long as the last audit took.
    const isOver = (output, ms) => name === 'sealed' ? output.includes(DONE) : ms > lastMs
    const figures = await watch(app, options[name], isOver)
    if (name === 'sealed') lastMs = figures.ms
    return figures
  })
  const added = figure((a, b) => a.slowestMs - b.slowestMs, sealed, unsealed)
  target(`${app.name}, ms that the audit adds to the slowest request`, added, 20, { drift: 1 })
  target(`${app.name}, ms from the first 200 to the audit's end`, figure(({ ms }) => ms, sealed), 5000, { drift: 0.5 })
}
