// The profiler's estimate for an app that waits and computes, against a boot with all of its advice followed.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, dirname, join } from 'node:path'
import { roundsFor } from '../support/crunch.js'
import { withDistantServers } from '../support/distant-servers.js'
import { alternate, figure, samplePath, table } from '../support/measure.js'
import { bootToListening, followCacheAdvice, profile } from '../support/profiling.js'
import { target } from '../support/verdict.js'

const ENTRY = samplePath('advised-app')

async function measure (input, folder) {
  const app = { dir: dirname(ENTRY), entry: basename(ENTRY) }
  const settingFor = (given) => ({ app: { ...app, args: [JSON.stringify(given)] }, node: process.execPath, folder })
  const serial = settingFor(input)
  const { advice } = await profile(serial)
  for (const { kind, text } of advice) console.log(`- ${kind}: ${text.split('\n')[0]}`)
  console.log()
  const advised = settingFor({ ...input, advice })
  const texts = advice.map(({ text }) => text).join('\n')
  const options = advice.some(({ kind }) => kind === 'cache') ? await followCacheAdvice(advised, texts) : {}
  const measures = {
    serial: () => bootToListening(serial),
    estimate: async () => ({ ms: (await profile(serial)).estimateMs }),
    'advice followed': () => bootToListening(advised, options)
  }
  return alternate(9, Object.keys(measures), (name) => measures[name]())
}

export default () => withDistantServers(async (urls) => {
  const folder = mkdtempSync(join(tmpdir(), 'advice-'))
  const results = await measure({ urls, rounds: roundsFor(400) }, folder)
    .finally(() => rmSync(folder, { recursive: true }))
  table(['from the start of the process', 'ms'], Object.entries(results).map(([name, { ms }]) => [name, ms.toFixed(0)]))
  const distance = figure((a, b) => Math.abs(a.ms / b.ms - 1), results['advice followed'], results.estimate)
  target('the boot\'s distance from the estimate', distance, 0.2, { drift: 0.5 })
})
