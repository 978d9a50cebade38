// Profiles an app, and times its real boot. A setting is { app, node, folder }, with a scratch folder of its own.
import assert from 'node:assert/strict'
import { mkdtempSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { freePort } from '../../test/support/net.js'
import { environment } from './apps.js'
import { run } from './measure.js'

const pathOf = (file) => fileURLToPath(new URL(file, import.meta.url))
const COMMAND = pathOf('../../dist/cli/main.js')
const PRELOAD = pathOf('../samples/until-listening.cjs')

export const readJson = (file) => JSON.parse(readFileSync(file))
export const entryOf = (app) => join(app.dir, app.entry ?? 'server.js')

async function runIn ({ app, node }, args, env) {
  await run(node, args, { cwd: app.dir, env: environment(app, { PORT: await freePort(), ...env }), timeout: 120_000 })
}

export async function profile (setting) {
  const { app, folder } = setting
  const file = join(folder, 'profile.json')
  await runIn(setting, [...app.flags ?? [], COMMAND, 'profile', entryOf(app), '--json', file, '--', ...app.args ?? []])
  return readJson(file)
}

/** Resolves with the times of until-listening.cjs. */
export async function bootToListening (setting, { flags = [], env } = {}) {
  const { app, folder } = setting
  const TIMES = join(folder, 'times.json')
  const args = ['--require', PRELOAD, ...flags, ...app.flags ?? [], entryOf(app), ...app.args ?? []]
  await runIn(setting, args, { ...env, TIMES })
  return readJson(TIMES)
}

/** Fills the cache by the command that `text` advises. Resolves with the options of the boots after that. */
export async function followCacheAdvice (setting, text) {
  const { app, folder } = setting
  const store = mkdtempSync(join(folder, 'store-'))
  const options = { flags: ['--require', pathOf('../../dist/cache/index.js')], env: { ASYNC_INIT_CACHE: store } }
  const fill = [COMMAND, 'cache', entryOf(app), '--strict', ...text.includes(' --defer') ? ['--defer'] : []]
  await runIn(setting, [...app.flags ?? [], ...fill, '--', ...app.args ?? []], options.env)
  assert(readdirSync(store).length > 0, 'the command stored nothing')
  return options
}
