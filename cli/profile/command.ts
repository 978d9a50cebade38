// The `profile` command. It boots the app in a child process (record.ts, runner.ts), builds a profile from what that
// sends (profile.ts), and prints it. steps.ts defines the terms of this folder.
import { accessSync, constants, realpathSync, statSync, writeFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { messageOf, printable, quote } from '../../src/support/text.js'
import type { Command, Invocation, Launch } from '../command.js'
import { loaderHint } from '../harness/loader-hint.js'
import { describeExit } from '../harness/spawn.js'
import type { Findings } from './advice/proposal.js'
import { profileAsHtml } from './page.js'
import { buildProfile, examine } from './profile.js'
import { find, record, type Recording } from './record.js'
import { profileAsText } from './terminal.js'

const HELP = `Usage: fastify-async-init profile <entry> [options] [-- arguments for the entry]

Boots a Fastify 5 app without opening its port, closes it, and shows where the
time went and what would shorten it. The app need not use this package.

Profiling really runs the app's inits: it connects to its databases and runs its
migrations, with the environment that you give it. It calls no component's start,
and no job.

  <entry>            a script that calls listen() or a scope's run(), or a module that
                     exports a plugin
  --html FILE        also write the profile as a page
  --json FILE        also write it as JSON
  --timeout SECONDS  give up on a boot that takes longer (default: 120)
`

const RAISE = 'Raise --timeout if it needs longer'

const OPTIONS = { html: { type: 'string' }, json: { type: 'string' } } as const

export const profileCommand: Command<typeof OPTIONS> = { help: HELP, options: OPTIONS, run }

async function run ({ values, ...launch }: Invocation<typeof OPTIONS>): Promise<void> {
  const { entry, flags } = launch
  for (const output of [values.html, values.json]) if (output !== undefined) checkOutput(output, entry)

  const file = realpathSync(entry)
  const recording = await record({ ...launch, entry: file })
  const findings = examine(entry, file, flags, recording.messages)
  const ready = find(recording.messages, 'ready')
  const error = ready ? undefined : explain(recording, findings, launch)
  if (findings.made.app || findings.made.scope) {
    const profile = buildProfile(findings, { error, report: ready?.report })
    process.stdout.write(profileAsText(profile))
    if (values.html) writeFileSync(values.html, profileAsHtml(profile))
    if (values.json) writeFileSync(values.json, `${JSON.stringify(profile, null, 2)}\n`)
  }
  if (error) throw new Error(error)
  const unclosed = recording.exit === 'timeout' ? 'it took too long' : find(recording.messages, 'unclosed')?.message
  if (unclosed) console.error(`The app did not close cleanly: ${printable(unclosed)}`)
}

/** Checks that an output file can be written before the boot starts, since that may take long and has side effects. */
function checkOutput (file: string, entry: string): void {
  const existing = statSync(file, { throwIfNoEntry: false })
  try {
    if (file === '' || existing?.isDirectory()) throw new Error('it is not a file')
    if (existing && realpathSync(file) === realpathSync(entry)) throw new Error('it is the entry')
    accessSync(existing ? file : dirname(resolve(file)), constants.W_OK)
  } catch (cause) {
    throw new Error(`Cannot write ${quote(file)}: ${messageOf(cause)}`, { cause })
  }
}

function explain ({ messages, exit }: Recording, { timeline, places, made }: Findings, launch: Launch): string {
  const { seconds } = launch
  const failure = find(messages, 'failed')?.message
  const ended = `the process ${describeExit(exit)}`
  if (!made.app && !made.scope) {
    if (failure) return `The entry failed before it made an app: ${failure}${loaderHint('profile', launch)}`
    if (exit === 'timeout') return `The entry had made no Fastify app after ${seconds} s. ${RAISE}`
    return `The entry made no Fastify app and exports no plugin (${ended})`
  }
  const step = timeline.open.at(-1)
  const kind = step?.kind === 'plugin' ? 'plugin' : 'onReady hook'
  const where = step ? ` in the ${kind} ${quote(places.nameOf(step))}` : ''
  if (failure) return `The boot failed${where}: ${failure}`
  if (exit === 'timeout') {
    const call = made.app ? 'listen()' : 'run()'
    return `The boot still hung${where || `, or never called ${call},`} after ${seconds} s. ${RAISE}`
  }
  return `The boot stopped${where}: ${ended}`
}
