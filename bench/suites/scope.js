import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { roundsFor } from '../support/crunch.js'
import { withDistantServers } from '../support/distant-servers.js'
import { alternate, median, ratioOf, sample, table } from '../support/measure.js'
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

const official = (names) => names.split(' ').map((name) => `@fastify/${name}`)
const SMALL = ['fastify', ...official('cors helmet rate-limit swagger swagger-ui')]
/** What each service imports, beside the three drivers that its components need. */
const SERVICES = {
  small: SMALL,
  large: [
    ...SMALL, ...official('compress cookie http-proxy jwt multipart oauth2 session static view websocket'),
    'mercurius', 'bullmq', 'prom-client'
  ]
}

/** Without a head start, the thread follows the imports. At half their time, it is a third of the boot. */
async function roundsForAThird (time) {
  let rounds = roundsFor(200)
  for (let i = 0; i < 3; i++) {
    const samples = []
    while (samples.length < 5) samples.push(await time(rounds, 'without'))
    // A busy moment slows a thread far more than it does the imports, so this goes by the fastest thread.
    const threadMs = Math.min(...samples.map((each) => each.threadMs))
    rounds = Math.round(rounds * median(samples.map((each) => each.importMs)) / 2 / threadMs)
  }
  return rounds
}

async function headStart (urls) {
  const rows = []
  const ratios = {}
  for (const [size, packages] of Object.entries(SERVICES)) {
    const time = (rounds, name) => sample('head-start', { urls, packages, rounds, headStart: name === 'with' })
    const compare = (rounds) => alternate(21, ['without', 'with'], (name) => time(rounds, name))
    const connections = await compare(0)
    const thread = await compare(await roundsForAThird(time))
    for (const [inits, { without, with: begun }] of Object.entries({ connections, 'and a thread': thread })) {
      const shares = [begun.ms, without.threadMs].map((ms) => (ms / without.ms).toFixed(2))
      rows.push([`${size}: ${inits}`, without.ms.toFixed(0), begun.ms.toFixed(0), ...shares])
    }
    ratios[size] = ratioOf(thread.with, thread.without)
  }
  table(['to listening', 'without a head start, ms', 'with, ms', 'ratio', 'the thread\'s share without'], rows)
  for (const [size, ratio] of Object.entries(ratios)) target(`the head start with a thread, ${size}`, ratio, 0.85)
}

export default async function scope () {
  await worker()
  await withDistantServers(headStart)
}
