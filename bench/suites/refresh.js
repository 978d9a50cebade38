// What refreshing costs. With BENCH_BASELINE=/path/to/a/built/checkout, reads are set beside that one's.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { postgres } from '../../scripts/servers.js'
import { ROOT } from '../../test/support/process.js'
import { prepare, rotateUnderLoad } from '../../test/support/rotation.js'
import { median, medianFigure, sample, table } from '../support/measure.js'
import { target } from '../support/verdict.js'

const { BENCH_BASELINE } = process.env
const BUILDS = { ours: ROOT, ...BENCH_BASELINE && { baseline: BENCH_BASELINE } }

async function rotations () {
  const server = await postgres()
  // Within the project, where the recipes can import it by its name.
  mkdirSync(join(ROOT, '.tap'), { recursive: true })
  const dir = mkdtempSync(join(ROOT, '.tap/rotation-'))
  const results = {}
  try {
    const vault = await prepare(server, dir)
    for (const kind of ['kept', 'replaced']) results[kind] = await rotateUnderLoad(vault, kind, 20)
    await vault.end()
  } finally {
    rmSync(dir, { recursive: true })
    await server.remove()
  }
  table(['20 rotations', 'requests answered', 'failed', 'old connections after the grace', 'connections after close'],
    Object.entries(results).map(([kind, each]) => [kind, each.answered, each.failed, each.stale, each.left]))
  for (const [kind, { failed, stale, left }] of Object.entries(results)) {
    target(`a ${kind} pool, failed requests`, failed, 0)
    target(`a ${kind} pool, connections left`, stale + left, 0)
  }
  console.log()
}

async function heap () {
  const { before, after, bytesEach, msEach } = await sample('refreshes', { count: 10_000 }, ['--expose-gc'])
  table(['heap before 10,000 refreshes, MB', 'after, MB', 'ms each'],
    [[before / 1e6, after / 1e6, msEach].map((figure) => figure.toFixed(2))])
  // The smallest object is larger than this.
  target('bytes that a refresh leaves on the heap', bytesEach, 16, { drift: 1 })
  console.log()
}

async function reads () {
  const samples = []
  while (samples.length < 21) samples.push(await sample('reads', BUILDS))
  const nsOf = (build, key) => median(samples.map((each) => each[build][key])).toFixed(1)
  table(['build', 'get, ns', 'a proxy\'s call, ns'],
    Object.keys(BUILDS).map((build) => [build, nsOf(build, 'getNs'), nsOf(build, 'proxyNs')]))
  if (!BENCH_BASELINE) return
  const ratio = (key) => medianFigure(samples.map(({ ours, baseline }) => ours[key] / baseline[key]))
  target('get against the baseline\'s', ratio('getNs'), 1.05)
  target('a proxy\'s call against the baseline\'s', ratio('proxyNs'), 1.05)
}

export default async function refresh () {
  await rotations()
  await heap()
  await reads()
}
