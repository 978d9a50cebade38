// How long `cache` and `verify` take on the real apps, beside a plain boot. For a shorter or a wider run:
//   BENCH_APPS=github,nest  BENCH_SAMPLES=3 for the commands  BENCH_BOOTS=21 for the boots
//   BENCH_BASELINE=/path/to/a/built/checkout also sets the commands and the warm boots beside that one's
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { freePort } from '../../test/support/net.js'
import { ROOT } from '../../test/support/process.js'
import { APP_NAMES, boot, environment, setUp } from '../support/apps.js'
import { alternate, ratioOf, run, table } from '../support/measure.js'
import { chosenNodes } from '../support/nodes.js'
import { target } from '../support/verdict.js'

const SAMPLES = Number(process.env.BENCH_SAMPLES ?? 3)
const BOOTS = Number(process.env.BENCH_BOOTS ?? 21)
const { BENCH_APPS, BENCH_BASELINE } = process.env
const BUILDS = { ours: ROOT, ...BENCH_BASELINE && { baseline: BENCH_BASELINE } }
const FILLS = { linked: [], deferred: ['--defer'] }
const PAIRS = Object.keys(FILLS).flatMap((fill) => Object.keys(BUILDS).map((build) => `${build} ${fill}`))

async function measure (app, node, scratch) {
  const storeOf = (pair) => ({ ASYNC_INIT_CACHE: join(scratch, `${app.name} ${pair}`) })
  async function command (pair, ...args) {
    const main = join(BUILDS[pair.split(' ')[0]], 'dist/cli/main.js')
    const env = environment(app, { PORT: await freePort(), ...storeOf(pair) })
    const forNode = app.flags.map((flag) => `--node-option=${flag}`)
    const began = performance.now()
    await run(node, [main, ...args, app.entry, ...forNode], { cwd: app.dir, env, maxBuffer: Infinity })
    return { ms: performance.now() - began }
  }
  const fills = await alternate(SAMPLES, PAIRS, (pair) => {
    rmSync(storeOf(pair).ASYNC_INIT_CACHE, { recursive: true, force: true })
    return command(pair, 'cache', '--strict', ...FILLS[pair.split(' ')[1]])
  })
  const verified = await alternate(SAMPLES, ['plain', 'verify'], (name) => (
    name === 'plain' ? boot(app, { node }) : command('ours deferred', 'verify')
  ))
  const boots = BENCH_BASELINE && await alternate(BOOTS, PAIRS, (pair) => {
    const flags = ['--require', join(BUILDS[pair.split(' ')[0]], 'dist/cache/index.js')]
    return boot(app, { node, flags, env: storeOf(pair) })
  })
  return { fills, verified, boots }
}

export default async function commands () {
  const { apps, scratch, remove } = await setUp(BENCH_APPS?.split(',') ?? APP_NAMES)
  const [{ node, version, major }] = chosenNodes()
  const rows = []
  try {
    for (const app of apps.filter(({ oldestNode }) => major >= oldestNode)) {
      const { fills, verified: { plain, verify }, boots } = await measure(app, node, scratch)
      const times = [fills['ours linked'], fills['ours deferred'], verify]
      rows.push([app.name, plain.ms.toFixed(0), ...times.map(({ ms }) => (ms / plain.ms).toFixed(1))])
      if (app.name === 'github') target('github, verify against a plain boot', ratioOf(verify, plain), 8)
      for (const fill of BENCH_BASELINE ? Object.keys(FILLS) : []) {
        const against = (results) => ratioOf(results[`ours ${fill}`], results[`baseline ${fill}`])
        target(`${app.name}, ${fill}, the command against the baseline's`, against(fills), 1.5)
        target(`${app.name}, ${fill}, a warm boot against the baseline's`, against(boots), 1.03)
      }
    }
  } finally {
    await remove()
  }
  table([`× a plain boot, Node ${version}`, 'that boot, ms', 'cache', 'cache --defer', 'verify'], rows)
}
