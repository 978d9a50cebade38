// What `cache --defer` has deferred, and what the first use of such a package costs.
import assert from 'node:assert/strict'
import { basename, dirname, join } from 'node:path'
import { start, visit } from './apps.js'
import { median, run, samplePath } from './measure.js'

const FIRST_USE_SAMPLES = 3
const SAMPLE = samplePath('deferred-app')

export const DEFERRED_APP = {
  name: 'through a deferred package',
  dir: dirname(SAMPLE),
  entry: basename(SAMPLE),
  flags: [],
  deferred: 'minisearch',
  ready: '/health',
  route: '/words?text=a+b',
  check: (response) => assert.deepEqual(response.json(), ['a', 'b'])
}

const debugging = (options, env) => ({ ...options, env: { ...options.env, ...env, ASYNC_INIT_CACHE_DEBUG: '1' } })
const firstUseMs = (name, output) => output.split(`first use: ${name}, in `)[1]?.match(/: (\d+) ms/)[1]

export async function assertDeferred (app, options) {
  const { origin, output, stop } = await start(app, debugging(options))
  const early = firstUseMs(app.deferred, output())
  await visit(app, origin).finally(stop)
  assert(!early && firstUseMs(app.deferred, output()), `the route was not the first use of ${app.deferred}`)
}

/** The app may write to its store when it runs with other variables, so each sample gets a copy. */
async function sampleFirstUse ({ app, folder }, name, options, index) {
  const copy = join(folder, `first-use-${index}`)
  await run('cp', ['-a', options.env.ASYNC_INIT_CACHE, copy])
  const { output, stop } = await start(app, debugging(options, { ...app.uses[name], ASYNC_INIT_CACHE: copy }))
  await stop()
  const ms = firstUseMs(name, output())
  assert(ms, `${app.name} did not use ${name}:\n${output()}`)
  return Number(ms)
}

/** `printed` is the output of the command, which lists the heaviest first. */
export async function printHeaviest (setting, printed, options) {
  const { app } = setting
  const deferred = [...printed.matchAll(/^ *([\d.]+ m?s) (\S+)$/gm)].map(([, time, name]) => ({ time, name }))
  if (deferred.length === 0) return console.log(`${app.name} defers nothing.\n`)
  const [{ name, time }] = deferred
  console.log(`${app.name} defers ${deferred.length}. The heaviest is ${name}, which the command puts at ${time}.`)
  if (app.uses?.[name]) {
    const samples = []
    for (let i = 0; i < FIRST_USE_SAMPLES; i++) samples.push(await sampleFirstUse(setting, name, options, i))
    console.log(`Its first use takes ${median(samples)} ms.`)
  }
  console.log()
}
