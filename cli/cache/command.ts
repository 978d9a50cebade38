import { join, resolve } from 'node:path'
import { isTurnedOff } from '../../cache/setting.js'
import { printable } from '../../src/text.js'
import type { Command, Invocation } from '../command.js'
import { loaderHint } from '../harness/loader-hint.js'
import { spawnApp } from '../harness/spawn.js'
import { account, type Pass } from './account.js'
import type { FillSettings, Message, Result } from './messages.js'
import { Progress } from './progress.js'
import { writtenSince } from './written.js'

const HELP = `Usage: fastify-async-init cache <entry> [options] [-- arguments for the entry]

Links the app's packages and fills the boot cache, for example in an image's build.
It boots the app twice. That loads its plugins, but binds no port and starts no
component. If the boot fails, it stores what it can. ASYNC_INIT_CACHE names the
cache's folder.

  <entry>            a script that calls listen(), or a module that exports a plugin
  --no-link          boot once, and store only what a boot would
  --strict           exit with 1 if the boot does not reach listen()
  --timeout SECONDS  stop a boot that takes longer (default: 120)
`

const OPTIONS = { 'no-link': { type: 'boolean' }, strict: { type: 'boolean' } } as const
type Asked = Invocation<typeof OPTIONS>

/** The bundle that the build makes of fill.ts. */
const PRELOAD = join(__dirname, 'fill.js')
/** For a boot that is busy when its time is up to come to a pause, where it can still store what it has. */
const GRACE_MS = 10_000
/** How long linking and writing may go without a sign of life. --timeout is for the boot alone. */
const SILENCE_MS = 300_000

export const cacheCommand: Command<typeof OPTIONS> = { help: HELP, options: OPTIONS, run }

async function run (asked: Asked): Promise<void> {
  if (isTurnedOff()) throw new Error('ASYNC_INIT_CACHE turns it off, so there is no cache to fill')
  const began = Date.now()
  const progress = new Progress()
  const passes: Pass[] = []
  // Linked modules run only in the next process, and code is stored as a boot has left it.
  const titles = asked.values['no-link'] ? ['Boot'] : ['Boot 1 of 2', 'Boot 2 of 2']
  try {
    for (const title of titles) passes.push(await fill(asked, title, progress, passes.length > 0))
  } finally {
    progress.end()
  }
  const { outcome, stopped, neverListened } = passes.at(-1)!
  const written = writtenSince(began, passes.flatMap(({ opened }) => opened), outcome.folder)
  console.log(account(passes, written).map(printable).join('\n'))
  if (asked.values.strict && (stopped || neverListened)) {
    throw new Error(`The boot did not reach listen(): ${stopped ?? 'the entry ended without calling it'}`)
  }
}

async function fill (asked: Asked, title: string, progress: Progress, again: boolean): Promise<Pass> {
  const { entry, args, seconds, values } = asked
  let result: Result | undefined
  progress.show(`${title}: loading the app`)
  const exit = await spawnApp<Message, FillSettings>({
    preload: PRELOAD,
    entry: resolve(entry),
    args,
    settings: { timeoutMs: seconds * 1000, link: !values['no-link'], again },
    onOutput: progress.onTerminal ? progress.pass : undefined,
    onMessage (message) {
      if (message.type === 'result') result = message.result
      else if (message.type === 'writing') progress.show(`${title}: writing the store`)
      else progress.show(`${title}: linking${message.total > 0 ? `, ${message.done} of ${message.total} modules` : ''}`)
      return result ? GRACE_MS : SILENCE_MS
    }
  }, GRACE_MS)
  if (!result) {
    const how = typeof exit === 'number' ? `ended with code ${exit}` : `ended with ${exit}`
    throw new Error(`The app's process ${exit === 'timeout' ? 'was stuck' : how} before it had written the cache`)
  }
  const { off, outcome, stopped, badEntry } = result
  if (badEntry) throw new Error(`Cannot fill the cache: ${stopped}${loaderHint('cache', entry)}`)
  if (!outcome || outcome.error) throw new Error(`Cannot write the cache: ${off ?? outcome?.error}`)
  return { ...result, outcome }
}
