// Boots of real apps with the boot cache, without it, and with its rivals. For a shorter or a wider run:
//   BENCH_NODE=20,24,26  BENCH_APPS=github,autoloaded  BENCH_CONTENDERS=none,warm  BENCH_SAMPLES=3
//   BENCH_LOAD_ROUNDS=0 leaves out requests a second
import assert from 'node:assert/strict'
import { mkdtempSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { nodeBinary } from '../../scripts/node-binary.js'
import { findProgram } from '../../scripts/servers.js'
import { request } from '../../test/support/net.js'
import { APP_NAMES, setUp, start, visit } from '../support/apps.js'
import { CONTENDERS, OURS, warmUp } from '../support/boot-contenders.js'
import { alternate, geometricMean, median, medianInterval, run, table, target } from '../support/measure.js'

const chosen = (name, all) => process.env[name]?.split(',') ?? all
const SAMPLES = Number(process.env.BENCH_SAMPLES ?? 11)
const LOAD_ROUNDS = Number(process.env.BENCH_LOAD_ROUNDS ?? 10)
// The targets are set for this version. The others are only reported.
const JUDGED_NODE = 24
// This app spends its boot on schemas, and has targets of its own.
const MANY_ROUTES = 'github'

/** Prints the app's table, and resolves with each contender's medians. */
async function compare (app, { major, node, scratch, names }) {
  const cleanups = []
  const samplers = {}
  const absent = []
  try {
    for (const name of names) {
      const { title, cannotRun, prepare } = CONTENDERS[name]
      const reason = cannotRun?.(app, major)
      if (reason) {
        absent.push([title, `does not run: ${reason}`, '', '', ''])
        continue
      }
      samplers[name] = await prepare({ app, node, cleanups, folder: mkdtempSync(join(scratch, `${name}-`)) })
    }
    const medians = await alternate(SAMPLES, Object.keys(samplers), (name) => samplers[name]())
    const rows = Object.entries(medians).map(([name, { ms, firstRequestMs, rssMb }]) => [
      CONTENDERS[name].title,
      ms.toFixed(0),
      medians.none ? (ms / medians.none.ms).toFixed(2) : '',
      firstRequestMs.toFixed(1),
      rssMb.toFixed(0)
    ])
    const headings = ['first 200, ms', '× no cache', 'a route\'s first request, ms', 'memory, MB']
    table([`${app.name}, Node ${major}`, ...headings], [...rows, ...absent])
    return medians
  } finally {
    for (const cleanup of cleanups) await cleanup()
  }
}

/** Checks the targets whose contenders ran. */
function judge (results) {
  for (const [name, { none, node, first, warm, image }] of Object.entries(results)) {
    const check = (what, ours, other, limit) => ours && other && target(`${name}, ${what},`, ours.ms / other.ms, limit)
    if (name === MANY_ROUTES) check('warm against no cache', warm, none, 0.25)
    check('warm against NODE_COMPILE_CACHE', warm, node, 0.8)
    check('first boot against no cache', first, none, name === MANY_ROUTES ? 0.7 : 1.15)
    check('copied and read-only against no cache', image, none, 0.65)
    if (!warm || !none) continue
    target(`${name}, ms added to a route's first request,`, warm.firstRequestMs - none.firstRequestMs, 20)
    target(`${name}, memory against no cache,`, warm.rssMb / none.rssMb, 1.1)
  }
  const services = APP_NAMES.filter((name) => name !== MANY_ROUTES).map((name) => results[name])
  if (services.every((each) => each?.warm && each.none)) {
    const mean = geometricMean(services.map(({ warm, none }) => warm.ms / none.ms))
    target('warm against no cache, the geometric mean of the three services,', mean, 0.55)
  }
}

/** The slowest answer to requests in a row, from a first boot's first 200 until its pack is written. */
async function slowestWhileWriting (app, { node, scratch }) {
  const store = mkdtempSync(join(scratch, 'writing-'))
  const { origin, stop } = await start(app, { node, flags: OURS, env: { ASYNC_INIT_CACHE: store } })
  const written = () => readdirSync(store).some((name) => name.endsWith('.pack'))
  const times = []
  try {
    while (!written()) {
      const began = performance.now()
      await request(origin + app.ready)
      times.push(performance.now() - began)
      await sleep(1)
    }
  } finally {
    await stop()
  }
  assert(times.length > 0, `${app.name} had written its pack before it served`)
  return Math.max(...times)
}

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

async function throughput (app, { major, node, scratch }) {
  // Only the route under load is registered, which keeps the many boots short.
  const env = { ROUTES: '1' }
  const warm = await warmUp(app, node, mkdtempSync(join(scratch, 'load-')), env)
  const entries = Object.entries({ none: { node, env }, control: { node, env }, warm })
  const rounds = []
  for (let i = 0; i < LOAD_ROUNDS; i++) {
    rounds.push(await loadRound(app, entries.map((_, j) => entries[(i + j) % entries.length])))
  }
  const control = rounds.map((rates) => rates.control / rates.none)
  const ours = rounds.map((rates) => rates.warm / ((rates.none + rates.control) / 2))
  const row = (title, name, ratios) => [
    title,
    median(rounds.map((rates) => rates[name])).toFixed(0),
    median(ratios).toFixed(3),
    // Fewer than four values give no interval.
    rounds.length < 4 ? '' : medianInterval(ratios).map((end) => end.toFixed(3)).join(' to ')
  ]
  table([`${app.name}, Node ${major}`, 'requests a second', '× no cache', '95% interval'], [
    row('no cache again', 'control', control),
    row(CONTENDERS.warm.title, 'warm', ours)
  ])
  if (major !== JUDGED_NODE) return
  const noise = Math.abs(median(control) - 1)
  const what = `requests a second against no cache, plus the ${noise.toFixed(3)} by which that differs from itself,`
  target(what, median(ours) + noise, 0.99, 'at least')
}

export default async function cache () {
  const all = Object.keys(CONTENDERS)
  const names = chosen('BENCH_CONTENDERS', all)
  for (const name of names) assert(all.includes(name), `There is no contender "${name}". They are: ${all.join(', ')}`)
  const { apps, scratch, remove: tearDown } = await setUp(chosen('BENCH_APPS', APP_NAMES))
  try {
    for (const major of chosen('BENCH_NODE', [JUDGED_NODE]).map(Number)) {
      const setting = { major, node: nodeBinary(major), scratch, names }
      console.log(`The apps run on Node ${(await run(setting.node, ['--version'])).stdout}`)
      const results = {}
      for (const app of apps) {
        if (major < app.oldestNode) console.log(`${app.name} does not run on Node ${major}.\n`)
        else results[app.name] = await compare(app, setting)
      }
      const loaded = apps.find((app) => app.name === MANY_ROUTES)
      if (loaded && LOAD_ROUNDS > 0 && names.includes('warm')) await throughput(loaded, setting)
      if (major === JUDGED_NODE) judge(results)
      for (const app of major === JUDGED_NODE && names.includes('first') ? apps : []) {
        const times = []
        for (let i = 0; i < SAMPLES; i++) times.push(await slowestWhileWriting(app, setting))
        target(`${app.name}, ms of the slowest request while the store is written,`, median(times), 50)
      }
      console.log()
    }
  } finally {
    await tearDown()
  }
}
