// Boots of real apps with the boot cache, without it, and with its rivals. For a shorter or a wider run:
//   BENCH_NODE=20,24,/path/to/node  BENCH_APPS=github,nest  BENCH_CONTENDERS=none,command,bundle  BENCH_SAMPLES=3
//   BENCH_LOAD_ROUNDS=0 leaves out requests a second
//   BENCH_EXTRA=/path/to/module.js adds apps, as support/descriptions.js explains
import assert from 'node:assert/strict'
import { mkdtempSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { findProgram } from '../../scripts/servers.js'
import { request } from '../../test/support/net.js'
import { APP_NAMES, setUp, start, visit } from '../support/apps.js'
import { CONTENDERS, fillByCommand, OURS, SIGNALS } from '../support/boot-contenders.js'
import { alternate, geometricMean, median, medianInterval, run, table, target } from '../support/measure.js'
import { chosenNodes, JUDGED_NODE } from '../support/nodes.js'

const chosen = (name, all) => process.env[name]?.split(',') ?? all
const SAMPLES = Number(process.env.BENCH_SAMPLES ?? 11)
const LOAD_ROUNDS = Number(process.env.BENCH_LOAD_ROUNDS ?? 10)
/** Boots for the figures that a first boot gives as it writes its store. */
const WRITING_SAMPLES = Math.min(SAMPLES, 3)
/** The targets for a geometric mean are for these. */
const SERVICES = ['platformatic', 'turbo-cache', 'autoloaded']
// This app spends its boot on schemas, and has targets of its own.
const MANY_ROUTES = 'github'
/** Filled by the command, against no cache. */
const OWN_TARGETS = { [MANY_ROUTES]: 0.25, nest: 0.55, traced: 0.8, bare: 0.7 }

/** Prints the app's table, and resolves with each contender's medians. */
async function compare (app, { major, node, scratch, names }) {
  const cleanups = []
  const shared = {}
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
      const folder = mkdtempSync(join(scratch, `${name}-`))
      samplers[name] = await prepare({ app, node, cleanups, shared, folder })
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

/** Checks a geometric mean against no cache, if the contender ran on each of these apps. */
function judgeMean (results, apps, contender, limit) {
  if (!apps.every((name) => results[name]?.[contender] && results[name].none)) return
  const mean = geometricMean(apps.map((name) => results[name][contender].ms / results[name].none.ms))
  target(`${CONTENDERS[contender].title}, against no cache, the geometric mean of ${apps.join(', ')},`, mean, limit)
}

/** Checks the targets whose contenders ran. */
function judge (results) {
  for (const [name, { none, node, first, command }] of Object.entries(results)) {
    const check = (what, ours, other, limit) => ours && other && target(`${name}, ${what},`, ours.ms / other.ms, limit)
    if (name in OWN_TARGETS) check('filled by the command against no cache', command, none, OWN_TARGETS[name])
    if (name !== 'traced') check('filled by the command against NODE_COMPILE_CACHE', command, node, 0.8)
    check('first boot against no cache', first, none, name === MANY_ROUTES ? 0.7 : 1.1)
    if (!command || !none) continue
    target(`${name}, ms added to a route's first request,`, command.firstRequestMs - none.firstRequestMs, 20)
    target(`${name}, memory against no cache,`, command.rssMb / none.rssMb, 1.05)
  }
  judgeMean(results, SERVICES, 'command', 0.42)
  judgeMean(results, SERVICES, 'image', 0.45)
  judgeMean(results, SERVICES, 'boot', 0.52)
}

/** The bytes that stay in the heap of an app that was started with SIGNALS and --expose-gc. */
async function heapOf ({ pid, output }) {
  process.kill(pid, 'SIGUSR2')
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

async function judgeFirstBoot (app, setting) {
  const plain = await whileWriting(app, setting, false)
  const { first } = await alternate(WRITING_SAMPLES, ['first'], () => whileWriting(app, setting, true))
  target(`${app.name}, ms of the slowest request while the store is written,`, first.slowestMs, 50)
  target(`${app.name}, the heap after a first boot against no cache,`, first.heap / plain.heap, 1.1)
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
  const warm = { node, flags: OURS, env: { ...env, ASYNC_INIT_CACHE: mkdtempSync(join(scratch, 'load-')) } }
  await fillByCommand(app, node, warm.env)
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
    row(CONTENDERS.command.title, 'warm', ours)
  ])
  if (major !== JUDGED_NODE) return
  const noise = Math.abs(median(control) - 1)
  const what = `requests a second against no cache, plus the ${noise.toFixed(3)} by which that differs from itself,`
  target(what, median(ours) + noise, 0.99, 'at least')
}

export default async function cache () {
  const all = Object.keys(CONTENDERS)
  const names = chosen('BENCH_CONTENDERS', all.filter((name) => !CONTENDERS[name].extra))
  for (const name of names) assert(all.includes(name), `There is no contender "${name}". They are: ${all.join(', ')}`)
  const { apps, scratch, remove: tearDown } = await setUp(chosen('BENCH_APPS', APP_NAMES))
  try {
    for (const { node, version, major } of chosenNodes()) {
      const setting = { major, node, scratch, names }
      console.log(`The apps run on Node ${version}\n`)
      const results = {}
      for (const app of apps) {
        if (major < app.oldestNode) console.log(`${app.name} does not run on Node ${major}.\n`)
        else results[app.name] = await compare(app, setting)
      }
      const loaded = apps.find((app) => app.name === MANY_ROUTES)
      if (loaded && LOAD_ROUNDS > 0 && names.includes('command')) await throughput(loaded, setting)
      if (major === JUDGED_NODE) judge(results)
      if (major === 20) judgeMean(results, SERVICES.filter((name) => name !== 'platformatic'), 'command', 0.55)
      for (const app of major === JUDGED_NODE && names.includes('first') ? apps : []) await judgeFirstBoot(app, setting)
      console.log()
    }
  } finally {
    await tearDown()
  }
}
