// Runs every suite, or those named as arguments, and prints Markdown tables. `--quick` boots only the real apps.
import { availableParallelism, cpus } from 'node:os'
import { beginSuite } from './support/verdict.js'

const SUITES = [
  'service',
  'bounded',
  'overhead',
  'scale',
  'threads',
  'import',
  'scope',
  'refresh',
  'throughput',
  'example',
  'group',
  'group-cost',
  'advice',
  'profiler',
  'cache',
  'commands',
  'link'
]
/** These choose their apps' Node. The others run on this one, so its version is in a recorded figure's name. */
const OWN_NODE = ['throughput', 'profiler', 'cache', 'commands', 'link']
const QUICK = {
  BENCH_CONTENDERS: 'none,node,command,seal',
  BENCH_SAMPLES: 5,
  BENCH_LOAD_ROUNDS: 0,
  BENCH_WRITING_SAMPLES: 0,
  BENCH_AUDIT_SAMPLES: 0
}

const quick = process.argv.includes('--quick')
if (quick) for (const [name, value] of Object.entries(QUICK)) process.env[name] ??= value
const named = process.argv.slice(2).filter((word) => word !== '--quick')
const chosen = named.length > 0 ? named : quick ? ['cache'] : SUITES
const unknown = chosen.find((name) => !SUITES.includes(name))
if (unknown) {
  console.error(`There is no suite "${unknown}". The suites are: ${SUITES.join(', ')}`)
  process.exit(1)
}

console.log(`Node ${process.version}, ${availableParallelism()} cores, ${cpus()[0].model}`)
for (const name of chosen) {
  console.log(`\n## ${name}\n`)
  beginSuite(OWN_NODE.includes(name) ? name : `${name}, Node ${Number.parseInt(process.versions.node)}`)
  await (await import(`./suites/${name}.js`)).default()
}
