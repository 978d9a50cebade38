// The profiler's phases against `node --cpu-prof`, and its estimates against real boots. For a shorter or a wider run:
//   BENCH_NODE=20,24,26  BENCH_APPS=github,unseen  BENCH_SAMPLES=3
import assert from 'node:assert/strict'
import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { APP_NAMES, setUp } from '../support/apps.js'
import { breakDown } from '../support/cpu-prof.js'
import { alternate, figure, run, samplePath, table } from '../support/measure.js'
import { chosenNodes, JUDGED_NODE } from '../support/nodes.js'
import { bootToListening, entryOf, followCacheAdvice, profile, readJson } from '../support/profiling.js'
import { target } from '../support/verdict.js'

const chosen = (name, all) => process.env[name]?.split(',') ?? all
const SAMPLES = Number(process.env.BENCH_SAMPLES ?? 9)
const PHASES = { nodeMs: 'Node\'s start', importMs: 'imports', schemaMs: 'schemas', cpuMs: 'CPU', waitMs: 'waiting' }

const unseenPath = samplePath('unseen-app')
const UNSEEN = { name: 'unseen', oldestNode: 20, dir: dirname(unseenPath), entry: basename(unseenPath) }

function sharesOf (phases) {
  const total = Object.values(phases).reduce((sum, ms) => sum + ms)
  return Object.fromEntries(Object.entries(phases).map(([key, ms]) => [key, 100 * ms / total]))
}

async function sharesByCpuProf (setting) {
  const { app, folder } = setting
  const flags = ['--cpu-prof', `--cpu-prof-dir=${folder}`, '--cpu-prof-name=boot.cpuprofile']
  const times = await bootToListening(setting, { flags })
  return sharesOf(breakDown(readJson(join(folder, 'boot.cpuprofile')), times, entryOf(app)))
}

/** Takes the advised imports out of a copy of the app. If the boot did use one, the copy fails. */
async function followLazyAdvice ({ app, folder }, text) {
  const dir = join(folder, 'app')
  await run('cp', ['-R', app.dir, dir])
  const patched = /in a patch of (.+)\.\n/.exec(text)?.[1]
  for (const [, path, lines] of text.matchAll(/^\/\/ Moved from (.+):([\d, ]+)$/gm)) {
    const file = join(dir, patched ? `node_modules/${patched}` : '', path)
    const source = readFileSync(file, 'utf8').split('\n')
    for (const line of lines.split(', ')) source[line - 1] = ''
    writeFileSync(file, source.join('\n'))
  }
  return { ...app, dir }
}

/** For each kind of advice, what follows it and resolves with a function that times a boot. */
const FOLLOWERS = {
  async cache (setting, text) {
    const options = await followCacheAdvice(setting, text)
    return () => bootToListening(setting, options)
  },
  async lazy (setting, text) {
    if (text.includes(' --defer')) return FOLLOWERS.cache(setting, text)
    const app = await followLazyAdvice(setting, text)
    return () => bootToListening({ ...setting, app })
  }
}

async function measure (setting) {
  const { advice } = await profile(setting)
  assert(advice[0]?.kind in FOLLOWERS, `this suite cannot follow the first advice for ${setting.app.name}`)
  const followed = advice.filter(({ kind }) => kind in FOLLOWERS)
  const samplers = {
    async profiler () {
      const { totalMs, phases, advice } = await profile(setting)
      // A profile that leaves the advice out estimates no saving.
      const estimate = (kind) => totalMs - (advice.find((each) => each.kind === kind)?.savesMs ?? 0)
      const estimates = Object.fromEntries(followed.map(({ kind }) => [kind, estimate(kind)]))
      return { ...sharesOf(phases), ...estimates, unchanged: totalMs }
    },
    cpuProf: () => sharesByCpuProf(setting),
    unchanged: () => bootToListening(setting)
  }
  for (const { kind, text } of followed) samplers[kind] = await FOLLOWERS[kind](setting, text)
  const medians = await alternate(SAMPLES, Object.keys(samplers), async (name) => {
    const figures = await samplers[name]()
    return figures.ms ? { ms: figures.ms, runningMs: figures.ms - figures.queuedMs } : figures
  })
  return { name: setting.app.name, kinds: followed.map(({ kind }) => kind), ...medians }
}

const widestGap = ({ profiler, cpuProf }) =>
  Math.max(...Object.keys(PHASES).map((key) => Math.abs(profiler[key] - cpuProf[key])))

function print (results) {
  table(['% by the profiler / by --cpu-prof', ...Object.values(PHASES), 'widest gap'], results.map((result) => [
    result.name,
    ...Object.keys(PHASES).map((key) => `${result.profiler[key].toFixed(0)} / ${result.cpuProf[key].toFixed(0)}`),
    widestGap(result).toFixed(1)
  ]))
  const headings = ['app', 'change', 'profiler, ms', 'real boot, ms', '× profiler', 'less queueing, ms', '× profiler']
  table(headings, results.flatMap((result) => ['unchanged', ...result.kinds].map((kind) => {
    const [estimate, { ms, runningMs }] = [result.profiler[kind], result[kind]]
    const real = [ms, runningMs].flatMap((each) => [each.toFixed(0), (each / estimate).toFixed(2)])
    return [result.name, kind, estimate.toFixed(0), ...real]
  })))
}

function judge (result) {
  const { name, kinds: [first], profiler, cpuProf } = result
  const gap = figure((profiler, cpuProf) => widestGap({ profiler, cpuProf }), profiler, cpuProf)
  target(`${name}, the widest gap between phases, in points`, gap, 10, { drift: 0.5 })
  const distance = figure((boot, estimates) => Math.abs(boot.ms / estimates[first] - 1), result[first], profiler)
  target(`${name}, the boot's distance from the first estimate`, distance, 0.2, { drift: 0.5 })
}

export default async function profiler () {
  const names = chosen('BENCH_APPS', [...APP_NAMES, UNSEEN.name])
  const { apps, scratch, remove } = await setUp(names.filter((name) => name !== UNSEEN.name))
  if (names.includes(UNSEEN.name)) apps.push(UNSEEN)
  try {
    for (const { node, version, major } of chosenNodes()) {
      console.log(`The apps run on Node ${version}`)
      const results = []
      for (const app of apps.filter(({ oldestNode }) => oldestNode <= major)) {
        results.push(await measure({ app, node, folder: mkdtempSync(join(scratch, `${app.name}-`)) }))
      }
      print(results)
      if (major === JUDGED_NODE) results.forEach(judge)
      console.log()
    }
  } finally {
    await remove()
  }
}
