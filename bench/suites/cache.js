// Boots of real apps with the boot cache, without it, and with its rivals. For a shorter or a wider run:
//   BENCH_NODE=20,24,/path/to/node  BENCH_APPS=github,nest  BENCH_CONTENDERS=none,command,bundle  BENCH_SAMPLES=3
//   BENCH_LOAD_ROUNDS=0 leaves out requests a second. A round takes 10 s, for each of `command`, `defer` and `seal`
//   BENCH_WRITING_SAMPLES=0 leaves out a first boot's slowest request and its heap
//   BENCH_AUDIT_SAMPLES=0 leaves out the audit of a seal
//   BENCH_CONTENDERS=cold-none,cold-defer,cold-seal boots with cold files, in a run of their own
//   BENCH_EXTRA=/path/to/module.js adds apps, as support/descriptions.js explains
import assert from 'node:assert/strict'
import { mkdtempSync } from 'node:fs'
import { join } from 'node:path'
import { APP_NAMES, setUp } from '../support/apps.js'
import { judgeAudit } from '../support/audit.js'
import { CONTENDERS } from '../support/boot-contenders.js'
import { throughput } from '../support/cache-load.js'
import { DEFERRED_APP } from '../support/deferred.js'
import { judgeFirstBoot } from '../support/first-boot.js'
import { alternate, figure, meanRatio, ratioOf, table } from '../support/measure.js'
import { chosenNodes, JUDGED_NODE } from '../support/nodes.js'
import { target } from '../support/verdict.js'

const chosen = (name, all) => process.env[name]?.split(',') ?? all
const SAMPLES = Number(process.env.BENCH_SAMPLES ?? 11)
const LOAD_ROUNDS = Number(process.env.BENCH_LOAD_ROUNDS ?? 10)
/** Boots for the figures that a first boot gives as it writes its store. */
const WRITING_SAMPLES = Number(process.env.BENCH_WRITING_SAMPLES ?? Math.min(SAMPLES, 3))
const AUDIT_SAMPLES = Number(process.env.BENCH_AUDIT_SAMPLES ?? Math.min(SAMPLES, 3))
/** The targets for a geometric mean are for these. */
const SERVICES = ['platformatic', 'turbo-cache', 'autoloaded']
/** They have the most sealed files. */
const AUDITED = ['platformatic', 'nest-otel']
// This app spends its boot on schemas, and has targets of its own.
const MANY_ROUTES = 'github'
const TRACED_NEST = ['nest-otel', 'nest-sentry-10', 'nest-sentry-11']
const each = (names, limit) => Object.fromEntries(names.map((name) => [name, limit]))
/** Filled by the command, against no cache. */
const OWN_TARGETS = { [MANY_ROUTES]: 0.25, nest: 0.55, traced: 0.62, bare: 0.7, ...each(TRACED_NEST, 0.38) }
/** The same, with --defer. */
const DEFER_TARGETS = { nest: 0.45, traced: 0.7 }
/** And with --seal too. */
const SEAL_TARGETS = { nest: 0.45, traced: 0.5, bare: 0.7, ...each(TRACED_NEST, 0.27) }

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
        absent.push([title, `does not run: ${reason}`, '', '', '', ''])
        continue
      }
      const folder = mkdtempSync(join(scratch, `${name}-`))
      samplers[name] = await prepare({ app, node, cleanups, shared, folder })
    }
    const medians = await alternate(SAMPLES, Object.keys(samplers), (name) => samplers[name]())
    const plain = medians.none ?? medians['cold-none']
    const rows = Object.entries(medians).map(([name, { ms, firstRequestMs, fiveRequestsMs, rssMb }]) => [
      CONTENDERS[name].title,
      ms.toFixed(0),
      plain ? (ms / plain.ms).toFixed(2) : '',
      firstRequestMs.toFixed(1),
      fiveRequestsMs.toFixed(1),
      rssMb.toFixed(0)
    ])
    const headings = ['first 200, ms', '× no cache', 'a route\'s first request, ms', 'five, ms', 'memory, MB']
    table([`${app.name}, Node ${major}`, ...headings], [...rows, ...absent])
    return medians
  } finally {
    for (const cleanup of cleanups) await cleanup()
  }
}

/** Checks a geometric mean against no cache, if the contender ran on each of these apps. */
function judgeMean (results, apps, contender, limit) {
  if (!apps.every((name) => results[name]?.[contender] && results[name].none)) return
  const mean = meanRatio(apps.map((name) => [results[name][contender], results[name].none]))
  target(`${CONTENDERS[contender].title}, against no cache, the geometric mean of ${apps.join(', ')}`, mean, limit)
}

/** How much worse the ratio to a plain boot is with --enable-source-maps than without. */
function judgeSourceMaps ({ nest, 'nest-maps': maps }) {
  for (const name of ['command', 'seal']) {
    const four = [maps?.[name], maps?.none, nest?.[name], nest?.none]
    if (!four.every(Boolean)) continue
    const added = figure((a, b, c, d) => a.ms / b.ms - c.ms / d.ms, ...four)
    target(`nest, ${CONTENDERS[name].title}, what source maps add to the ratio`, added, 0.05, { drift: 2 })
  }
}

/** Checks the targets whose contenders ran. */
function judge (results) {
  for (const [name, { none, node, first, command, defer, seal, bundle, ...cold }] of Object.entries(results)) {
    const check = (what, ours, other, limit) =>
      ours && other && target(`${name}, ${what}`, ratioOf(ours, other), limit)
    const added = (what, ours, key, limit) =>
      target(`${name}, ${what}`, figure((a, b) => a[key] - b[key], ours, none), limit, { drift: 0.5 })
    if (name in OWN_TARGETS) check('filled by the command against no cache', command, none, OWN_TARGETS[name])
    if (name !== 'traced') check('filled by the command against NODE_COMPILE_CACHE', command, node, 0.8)
    check('first boot against no cache', first, none, name === MANY_ROUTES ? 0.7 : 1.1)
    if (name in DEFER_TARGETS) check('with --defer against no cache', defer, none, DEFER_TARGETS[name])
    if (name in SEAL_TARGETS) check('with --defer --seal against no cache', seal, none, SEAL_TARGETS[name])
    check('sealed against unsealed', seal, defer, 0.88)
    check('sealed against unsealed, files cold', cold['cold-seal'], cold['cold-defer'], 0.75)
    if (name !== 'bare') check('with --defer --seal against the bundle', seal, bundle, 0.8)
    if (defer && none) added('ms that --defer adds to the first five requests', defer, 'fiveRequestsMs', 25)
    if (!command || !none) continue
    added('ms added to a route\'s first request', command, 'firstRequestMs', 20)
    target(`${name}, memory against no cache`, ratioOf(command, none, 'rssMb'), 1.05)
  }
  judgeMean(results, SERVICES, 'command', 0.42)
  judgeMean(results, SERVICES, 'defer', 0.33)
  judgeMean(results, SERVICES, 'seal', 0.29)
  judgeSourceMaps(results)
  judgeMean(results, SERVICES, 'image', 0.45)
  judgeMean(results, SERVICES, 'boot', 0.52)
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
      if (loaded && LOAD_ROUNDS > 0 && names.includes('command')) await throughput(loaded, setting, LOAD_ROUNDS)
      if (LOAD_ROUNDS > 0 && names.includes('defer')) await throughput(DEFERRED_APP, setting, LOAD_ROUNDS, 'defer')
      const traced = apps.find((app) => app.name === 'nest-otel')
      if (traced && LOAD_ROUNDS > 0 && names.includes('seal')) await throughput(traced, setting, LOAD_ROUNDS, 'seal')
      if (major === JUDGED_NODE) judge(results)
      if (major === 20) judgeMean(results, SERVICES.filter((name) => name !== 'platformatic'), 'command', 0.55)
      const writes = major === JUDGED_NODE && names.includes('first') && WRITING_SAMPLES > 0
      for (const app of writes ? apps : []) await judgeFirstBoot(app, setting, WRITING_SAMPLES)
      const audits = major === JUDGED_NODE && names.includes('seal') && AUDIT_SAMPLES > 0
      for (const app of audits ? apps.filter(({ name }) => AUDITED.includes(name)) : []) {
        await judgeAudit(app, setting, AUDIT_SAMPLES)
      }
      console.log()
    }
  } finally {
    await tearDown()
  }
}
