// Requests a second of an app that has booted from the cache, against the same app without it.
import assert from 'node:assert/strict'
import { mkdtempSync } from 'node:fs'
import { join } from 'node:path'
import { findProgram } from '../../scripts/servers.js'
import { start, visit } from './apps.js'
import { CONTENDERS, fillByCommand, OURS } from './boot-contenders.js'
import { assertDeferred } from './deferred.js'
import { median, medianFigure, run, table } from './measure.js'
import { JUDGED_NODE } from './nodes.js'
import { target } from './verdict.js'

const STEADY_TICKS = ['--import', import.meta.resolve('./steady-ticks.js')]

/** The servers run at the same time on one core, and wrk on another, so whatever slows the machine slows all alike. */
async function loadRound (app, entries) {
  const taskset = findProgram('taskset', 'util-linux')
  async function rateOf ({ origin }, seconds) {
    const wrk = [findProgram('wrk', 'wrk'), '-t1', '-c16', `-d${seconds}s`, origin + app.route]
    const { stdout } = await run(taskset, ['-c', '1', ...wrk])
    assert.doesNotMatch(stdout, /Non-2xx|Socket errors/)
    return Number(stdout.match(/Requests\/sec:\s+([\d.]+)/)[1])
  }
  const servers = []
  const load = (seconds) => Promise.all(servers.map((server) => rateOf(server, seconds)))
  try {
    for (const [, options] of entries) servers.push(await start(app, options))
    for (const { origin } of servers) await visit(app, origin)
    for (const { pid } of servers) await run(taskset, ['--all-tasks', '-cp', '0', pid])
    await load(6)
    return Object.fromEntries((await load(2)).map((rate, i) => [entries[i][0], rate]))
  } finally {
    await Promise.all(servers.map((server) => server.stop()))
  }
}

const FLAGS = { command: [], defer: ['--defer'], seal: ['--defer', '--seal'] }

/** With `app.deferred`, the route has to be the first use of that package. */
export async function throughput (app, { major, node, scratch }, count, contender = 'command') {
  // Only the route under load is registered, which keeps the many boots short.
  const env = { ROUTES: '1' }
  const store = mkdtempSync(join(scratch, 'load-'))
  const warm = { node, flags: [...OURS, ...STEADY_TICKS], env: { ...env, ASYNC_INIT_CACHE: store } }
  await fillByCommand(app, node, warm.env, FLAGS[contender])
  if (app.deferred) await assertDeferred(app, warm)
  const plain = { node, flags: STEADY_TICKS, env }
  const entries = Object.entries({ none: plain, control: plain, warm })
  const rounds = []
  for (let i = 0; i < count; i++) {
    rounds.push(await loadRound(app, entries.map((_, j) => entries[(i + j) % entries.length])))
  }
  const control = rounds.map((rates) => rates.control / rates.none)
  const ours = rounds.map((rates) => rates.warm / ((rates.none + rates.control) / 2))
  const row = (title, name, ratios) => {
    const { value, low, high } = medianFigure(ratios)
    const rate = median(rounds.map((rates) => rates[name]))
    return [title, rate.toFixed(0), value.toFixed(3), `${low.toFixed(3)} to ${high.toFixed(3)}`]
  }
  table([`${app.name}, Node ${major}`, 'requests a second', '× no cache', '95% interval'], [
    row('no cache again', 'control', control),
    row(CONTENDERS[contender].title, 'warm', ours)
  ])
  if (major !== JUDGED_NODE) return
  const what = `${app.name}, requests a second against no cache`
  target(what, medianFigure(ours), 0.99, { side: 'at least', drift: 0.02 })
}
