// How the cache command grows with the app: its time and peak memory on generated packages, and on ten times as many.
// For a shorter run: BENCH_MODULES=400
import assert from 'node:assert/strict'
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { COMMAND } from '../support/boot-contenders.js'
import { run, table } from '../support/measure.js'
import { chosenNodes, JUDGED_NODE } from '../support/nodes.js'
import { target } from '../support/verdict.js'

const JUDGED_MODULES = 4000
const MODULES = Number(process.env.BENCH_MODULES ?? JUDGED_MODULES)
/** Each size is measured once, so its figures have no interval. */
const ONCE = { drift: 0.3 }
const PER_PACKAGE = 40
const pathOf = (file) => fileURLToPath(new URL(file, import.meta.url))
const PEAK_MEMORY = pathOf('../samples/peak-memory.cjs')
const range = (length) => Array.from({ length }, (_, i) => i)

/** About 2 kB that no other module has. It imports a neighbour, or else a package that was made before its own. */
function moduleSource (pack, i) {
  const from = i > 0 ? `./m${i >> 1}.js` : pack > 0 && `package-${pack >> 1}/m0.js`
  const helpers = range(8).map((j) => `export function check${i}_${j} (value, options = {}) {
  if (typeof value !== 'object' || value === null) throw new TypeError('package-${pack} needs an object')
  return Object.entries(value).filter(([key]) => key !== options.skip).map(([key, each]) => [key, each ?? ${j}])
}`)
  return `${from ? `import inner from '${from}'` : 'const inner = () => 0'}
${helpers.join('\n')}
export let calls${i} = 0
export default function depth () {
  calls${i}++
  return inner() + 1
}
`
}

function generate (dir, modules) {
  const packages = range(Math.ceil(modules / PER_PACKAGE))
  const files = range(PER_PACKAGE - 1)
  for (const pack of packages) {
    const folder = join(dir, `node_modules/package-${pack}`)
    mkdirSync(folder, { recursive: true })
    const manifest = { name: `package-${pack}`, type: 'module', exports: { '.': './index.js', './*': './*' } }
    writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest))
    writeFileSync(join(folder, 'index.js'), files.map((i) => `export * from './m${i}.js'\n`).join(''))
    for (const i of files) writeFileSync(join(folder, `m${i}.js`), moduleSource(pack, i))
  }
  symlinkSync(pathOf('../../node_modules/fastify'), join(dir, 'node_modules/fastify'))
  writeFileSync(join(dir, 'package.json'), '{ "type": "module" }')
  writeFileSync(join(dir, 'server.js'), `import Fastify from 'fastify'
${packages.map((pack) => `import { check0_0 as check${pack} } from 'package-${pack}'`).join('\n')}
await Fastify().listen({ host: '127.0.0.1', port: 0 })
`)
}

async function measure (node, modules) {
  const dir = mkdtempSync(join(tmpdir(), 'async-init-link-'))
  try {
    generate(dir, modules)
    const env = { PATH: process.env.PATH, PEAKS: join(dir, 'peaks') }
    const command = [COMMAND, 'cache', 'server.js', '--strict', '--timeout', '1200']
    const began = performance.now()
    const { stdout } = await run(node, ['--require', PEAK_MEMORY, ...command], { cwd: dir, env })
    const seconds = (performance.now() - began) / 1000
    assert(stdout.match(/(\d+) linked ES modules/)?.[1] >= modules, `not all ${modules} were linked:\n${stdout}`)
    return { modules, seconds, mb: Math.max(...readFileSync(env.PEAKS, 'utf8').split('\n').map(Number)) / 1024 }
  } finally {
    rmSync(dir, { recursive: true, force: true })
  }
}

export default async function link () {
  for (const { node, version, major } of chosenNodes()) {
    const small = await measure(node, MODULES)
    const large = await measure(node, 10 * MODULES)
    table([`modules, Node ${version}`, 'the command, s', 'peak memory, MB'],
      [small, large].map(({ modules, seconds, mb }) => [modules, seconds.toFixed(1), mb.toFixed(0)]))
    if (major !== JUDGED_NODE || MODULES !== JUDGED_MODULES) continue
    target(`seconds for ${MODULES} modules`, small.seconds, 30, { drift: 1 })
    target('the time at ten times the modules, against that', large.seconds / small.seconds, 12, ONCE)
    target('the peak memory at ten times the modules, against that', large.mb / small.mb, 12, ONCE)
  }
}
