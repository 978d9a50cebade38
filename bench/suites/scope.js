import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { roundsFor } from '../support/crunch.js'
import { withDistantServers } from '../support/distant-servers.js'
import { alternate, ratioOf, sample, table } from '../support/measure.js'
import { target } from '../support/verdict.js'

/** Reading extra certificates would triple the time of an empty script, and flatter the ratio. */
const { NODE_EXTRA_CA_CERTS: _, ...env } = process.env

/** From spawn to the first output. */
async function untilReady (file) {
  const start = performance.now()
  const child = spawn(process.execPath, [fileURLToPath(new URL(`../samples/${file}`, import.meta.url))], { env })
  const exited = once(child, 'close')
  const [output] = await Promise.race([once(child.stdout, 'data'), exited])
  const ms = performance.now() - start
  if (String(output) !== 'ready' || (await exited)[0] !== 0) throw new Error(`${file} did not get ready`)
  return { ms }
}

async function worker () {
  const files = ['empty.mjs', 'worker.mjs', 'empty.cjs', 'worker.cjs']
  const results = await alternate(61, files, untilReady)
  table(['spawn to ready', 'ms'], files.map((file) => [file, results[file].ms.toFixed(1)]))
  for (const kind of ['mjs', 'cjs']) {
    const ratio = ratioOf(results[`worker.${kind}`], results[`empty.${kind}`])
    target(`a worker against an empty script, .${kind}`, ratio, 1.4)
  }
  console.log()
}

async function headStart (urls) {
  const compare = (rounds) =>
    alternate(15, ['without', 'with'], (name) => sample('head-start', { urls, rounds, headStart: name === 'with' }))
  const connections = await compare(0)
  // The thread takes over from the connections as the last thing that the boot waits for.
  const thread = await compare(roundsFor(connections.without.ms / 3))
  const row = (name, { without, with: begun }) => [
    name, without.ms.toFixed(0), begun.ms.toFixed(0), (begun.ms / without.ms).toFixed(2),
    (without.threadMs / without.ms).toFixed(2)
  ]
  table(['to listening', 'without a head start, ms', 'with, ms', 'ratio', 'the thread\'s share without'],
    [row('three connections', connections), row('and a thread', thread)])
  target('the head start with a thread', ratioOf(thread.with, thread.without), 0.85)
}

export default async function scope () {
  await worker()
  await withDistantServers(headStart)
}
