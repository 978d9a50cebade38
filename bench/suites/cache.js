// Boots of real apps with the boot cache, without it, and with its rivals. For a shorter or a wider run:
//   BENCH_NODE=20,24,26  BENCH_APPS=github,autoloaded  BENCH_CONTENDERS=none,warm  BENCH_SAMPLES=3
//   BENCH_LOAD_ROUNDS=0 leaves out requests a second
import assert from 'node:assert/strict'
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { findProgram } from '../../scripts/servers.js'
import { freePort } from '../../test/support/net.js'
import { nodeBinary } from '../../scripts/node-binary.js'
import { APP_NAMES, boot, environment, setUp, start, visit } from '../support/apps.js'
import { alternate, geometricMean, median, medianInterval, run, table, target } from '../support/measure.js'

const chosen = (name, all) => process.env[name]?.split(',') ?? all
const SAMPLES = Number(process.env.BENCH_SAMPLES ?? 5)
const LOAD_ROUNDS = Number(process.env.BENCH_LOAD_ROUNDS ?? 10)
// The targets are set for this version. The others are only reported.
const JUDGED_NODE = 24
// This app spends its boot on schemas, and has targets of its own.
const MANY_ROUTES = 'github'

const OURS = ['--import', new URL('../../dist/cache/index.js', import.meta.url).href]
const COMMAND = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
const DEFAULT_STORE = 'node_modules/.cache/fastify-async-init'
const QUIET_MS = 1000

const remove = (path) => rmSync(path, { recursive: true, force: true })

/** A text that changes when a file in the folder does. It is empty for an empty folder. */
function fingerprint (dir) {
  return readdirSync(dir, { recursive: true }).sort().map((name) => {
    const stats = statSync(join(dir, name), { throwIfNoEntry: false })
    return `${name} ${stats?.size} ${stats?.mtimeMs}`
  }).join('\n')
}

async function untilQuiet (dir) {
  let before
  while (before !== fingerprint(dir)) {
    before = fingerprint(dir)
    await sleep(QUIET_MS)
  }
}

async function fill (app, node, store, env) {
  const options = { cwd: app.dir, env: environment(app, { PORT: await freePort(), ...env }), timeout: 120_000 }
  await run(node, [COMMAND, 'cache', 'server.js'], options)
  assert(fingerprint(store), `the command stored nothing for ${app.name}`)
}

/** Fills a store, and lets one real boot add to it. Resolves with the options of a warm boot. */
async function warmUp (app, node, store, extraEnv) {
  const env = { ...extraEnv, ASYNC_INIT_CACHE: store }
  await fill(app, node, store, env)
  const options = { node, flags: OURS, env }
  const { origin, stop } = await start(app, options)
  await visit(app, origin)
  await untilQuiet(store)
  await stop()
  return options
}

/** `prepare` gets an empty folder, and resolves with a function that takes one sample. */
const CONTENDERS = {
  none: {
    title: 'no cache',
    prepare: ({ app, node }) => () => boot(app, { node })
  },
  node: {
    title: 'NODE_COMPILE_CACHE, warm',
    cannotRun: (_app, major) => major < 22 && 'it came with Node 22',
    async prepare ({ app, node, folder }) {
      const env = { NODE_COMPILE_CACHE: folder }
      // Node writes its cache at exit, and a signal's default action skips that.
      const flags = ['--import', 'data:text/javascript,process.on("SIGTERM", () => process.exit())']
      const { origin, stop } = await start(app, { node, env, flags })
      await visit(app, origin)
      await stop('SIGTERM')
      assert(fingerprint(folder), `Node stored nothing for ${app.name}`)
      return () => boot(app, { node, env })
    }
  },
  lazy: {
    title: 'lazy schemas',
    prepare ({ app, node }) {
      const flags = ['--import', new URL('../apps/lazy-schemas.cjs', import.meta.url).href]
      return () => boot(app, { node, flags })
    }
  },
  bundle: {
    title: 'esbuild bundle',
    cannotRun: (app) => app.noBundle,
    async prepare ({ app, node, folder }) {
      const entry = join(folder, 'bundle.mjs')
      await build({
        entryPoints: [join(app.dir, 'server.js')],
        outfile: entry,
        bundle: true,
        platform: 'node',
        format: 'esm',
        banner: { js: 'const require = process.getBuiltinModule("module").createRequire(import.meta.url);' },
        logLevel: 'error'
      })
      return () => boot(app, { node, entry })
    }
  },
  first: {
    title: 'ours, first boot',
    prepare: ({ app, node, folder }) => () => {
      const store = join(folder, 'store')
      remove(store)
      return boot(app, { node, flags: OURS, env: { ASYNC_INIT_CACHE: store } })
    }
  },
  warm: {
    title: 'ours, warm',
    async prepare ({ app, node, folder }) {
      const options = await warmUp(app, node, folder)
      return () => boot(app, options)
    }
  },
  image: {
    title: 'ours, copied and read-only',
    async prepare ({ app, node, folder, cleanups }) {
      const dir = join(folder, 'app')
      const built = join(app.dir, DEFAULT_STORE)
      const store = join(dir, DEFAULT_STORE)
      const backup = join(folder, 'backup')
      remove(built)
      await fill(app, node, built)
      await run('cp', ['-R', app.dir, dir])
      remove(built)
      cleanups.push(() => run('chmod', ['-R', 'u+w', folder]))
      await run('chmod', ['-R', 'a-w', dir])
      await run('cp', ['-a', store, backup])
      // The kernel would otherwise write the copy to disk during the samples.
      await run('sync')
      const original = fingerprint(store)
      return async () => {
        const figures = await boot(app, { node, flags: OURS, dir })
        // Root can write to a read-only folder, and the next sample must not gain by that.
        if (fingerprint(store) !== original) {
          for (const name of readdirSync(store)) remove(join(store, name))
          await run('cp', ['-a', `${backup}/.`, store])
        }
        return figures
      }
    }
  }
}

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
      console.log()
    }
  } finally {
    await tearDown()
  }
}
