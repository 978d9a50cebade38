import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { isTurnedOff } from '../../cache/setting.js'
import { printable } from '../../src/support/text.js'
import type { Command, Invocation } from '../command.js'
import { choose, deferringLines } from '../defer/rounds.js'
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
  --defer            load the packages that the boot never uses at their first use.
                     It boots the app several times to test that choice
  --eager NAME       with --defer, a package to load as usual. It can be repeated
  --no-link          boot once, and store only what a boot would
  --strict           exit with 1 if the boot does not reach listen()
  --timeout SECONDS  stop a boot that takes longer (default: 120)
`

const OPTIONS = {
  'no-link': { type: 'boolean' },
  strict: { type: 'boolean' },
  defer: { type: 'boolean' },
  eager: { type: 'string', multiple: true }
} as const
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
  const { values } = asked
  if (values.eager && !values.defer) throw new Error('--eager goes with --defer. See --help')
  if (values.defer && values['no-link']) throw new Error('--defer needs linking, so it does not go with --no-link')
  const began = Date.now()
  const progress = new Progress()
  const passes: Pass[] = []
  async function boot (more: Partial<FillSettings> = {}): Promise<Pass> {
    const title = values['no-link'] ? 'Boot' : `Boot ${passes.length + 1}${values.defer ? '' : ' of 2'}`
    const settings = { link: !values['no-link'], again: passes.length > 0, findsCandidates: false, ...more }
    passes.push(await fill(asked, title, progress, settings))
    return passes.at(-1)!
  }
  let deferring: string[] = []
  try {
    const first = await boot({ findsCandidates: values.defer })
    // Linked modules run only in the next process, and code is stored as a boot has left it.
    if (values.defer) deferring = await defer(first, values.eager ?? [], boot)
    else if (!values['no-link']) await boot()
  } finally {
    progress.end()
  }
  const { outcome, stopped, neverListened } = passes.at(-1)!
  const written = writtenSince(began, passes.flatMap(({ opened }) => opened), outcome.folder)
  console.log([...account(passes, written), ...deferring].map(printable).join('\n'))
  if (values.strict && (stopped || neverListened)) {
    throw new Error(`The boot did not reach listen(): ${stopped ?? 'the entry ended without calling it'}`)
  }
}

/** Boots until the store has a tested choice, or none. Resolves with the lines that say so. */
async function defer (
  first: Pass,
  eager: string[],
  boot: (more?: Partial<FillSettings>) => Promise<Pass>
): Promise<string[]> {
  const { candidates, stopped, neverListened, linkError } = first
  if (!candidates || stopped || neverListened) {
    await boot()
    return [`Nothing is deferred: ${linkError ? 'linking failed' : 'the boot did not reach listen()'}.`]
  }
  const folder = mkdtempSync(join(tmpdir(), 'fastify-async-init-'))
  const trial = join(folder, 'choice.json')
  try {
    const deferring = await choose(candidates, eager, (choice) => {
      writeFileSync(trial, JSON.stringify(choice))
      return boot({ trial })
    })
    if (deferring.failure) await boot()
    return deferringLines(deferring, candidates, eager)
  } finally {
    rmSync(folder, { recursive: true })
  }
}

async function fill (
  asked: Asked,
  title: string,
  progress: Progress,
  settings: Omit<FillSettings, 'timeoutMs'>
): Promise<Pass> {
  const { entry, args, seconds } = asked
  let result: Result | undefined
  progress.show(`${title}: loading the app`)
  const exit = await spawnApp<Message, FillSettings>({
    preload: PRELOAD,
    entry: resolve(entry),
    args,
    settings: { timeoutMs: seconds * 1000, ...settings },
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
