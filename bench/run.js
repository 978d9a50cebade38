// Runs every suite, or those named as arguments, and prints Markdown tables.
import { availableParallelism, cpus } from 'node:os'

const SUITES = [
  'service',
  'bounded',
  'overhead',
  'scale',
  'threads',
  'import',
  'throughput',
  'example',
  'group',
  'group-cost',
  'advice',
  'profiler',
  'cache',
  'link'
]
const chosen = process.argv.length > 2 ? process.argv.slice(2) : SUITES
const unknown = chosen.find((name) => !SUITES.includes(name))
if (unknown) {
  console.error(`There is no suite "${unknown}". The suites are: ${SUITES.join(', ')}`)
  process.exit(1)
}

console.log(`Node ${process.version}, ${availableParallelism()} cores, ${cpus()[0].model}`)
for (const name of chosen) {
  console.log(`\n## ${name}\n`)
  await (await import(`./suites/${name}.js`)).default()
}
