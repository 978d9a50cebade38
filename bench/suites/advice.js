import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { roundsFor } from '../support/crunch.js'
import { withDistantServers } from '../support/distant-servers.js'
import { alternate, run, sample, samplePath, table, target } from '../support/measure.js'

async function profile (input) {
  const dir = mkdtempSync(join(tmpdir(), 'profile-'))
  try {
    await run(process.execPath, [
      'dist/cli/main.js',
      'profile',
      samplePath('advised-app'),
      '--json',
      join(dir, 'profile.json'),
      '--',
      JSON.stringify(input)
    ])
    return JSON.parse(readFileSync(join(dir, 'profile.json')))
  } finally {
    rmSync(dir, { recursive: true })
  }
}

export default () => withDistantServers(async (urls) => {
  const input = { urls, rounds: roundsFor(400) }
  const { advice } = await profile(input)
  for (const { text } of advice) console.log(`- ${text}`)
  console.log()
  const measures = {
    serial: () => sample('advised-app', input),
    estimate: async () => ({ ms: (await profile(input)).estimateMs }),
    'advice followed': () => sample('advised-app', { ...input, advice })
  }
  const results = await alternate(9, Object.keys(measures), (name) => measures[name]())
  table(
    ['imports included', 'ms'],
    Object.entries(results).map(([name, { ms }]) => [name, ms.toFixed(0)])
  )
  target(
    'the boot\'s distance from the estimate',
    Math.abs(results['advice followed'].ms / results.estimate.ms - 1),
    0.2
  )
})
