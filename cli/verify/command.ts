// The `verify` command. It boots the app plain (no cache, deferring or groups), then fast (with all three), then plain
// again, and reports where the fast boot differs from what the plain ones agree on. messages.ts defines the terms.
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { printable } from '../../src/support/text.js'
import type { Command, Invocation } from '../command.js'
import { loaderHint } from '../harness/loader-hint.js'
import { withPlaceholderAdvice } from '../harness/notices.js'
import { describeExit, spawnApp } from '../harness/spawn.js'
import { account } from './account.js'
import type { Booted, Message, Request, VerifySettings } from './messages.js'
import { Suspects } from './suspects.js'

const HELP = `Usage: fastify-async-init verify <entry> [options] [-- arguments for the entry]

Checks that the boot cache, deferring and groups give the app that plain Node and
Fastify give: its routes, hooks, decorators, parsers and schemas, what its validators
and serializers answer, what its modules export, and which of those a tracer is told of.
It boots the app three times, and more to confirm a difference. That loads its plugins,
but binds no port and starts no component. It exits with 1 if the apps differ, if a
boot stops early, or if a sealed file has changed.

  <entry>            a script that calls listen() or a scope's run(), or a module that
                     exports a plugin
  --timeout SECONDS  stop a boot that takes longer (default: 120)
`

type Asked = Invocation<Record<never, never>>

/** The bundle that the build makes of observe.ts. */
const PRELOAD = join(__dirname, 'observe.js')
/** How long examining the booted app may take. --timeout is for the boot alone. */
const EXAMINING_MS = 300_000
/**
 * How many more pairs of boots have to show a difference before it is reported. A value that is a coin toss passes for
 * a difference once in 1,024 runs.
 */
const CONFIRMATIONS = 4

export const verifyCommand: Command = { help: HELP, options: {}, run }

async function run (asked: Asked): Promise<void> {
  const first = await boot(asked, 'The first plain boot')
  // The fast boot runs between the plain ones. So if those agree on a date or a second, the fast boot has it too.
  const makesApp = first.picture.counts.apps > 0
  const fast = await bootFast(asked, { makesApp })
  if (fast.patched) throw new Error(`${fast.patched}, so a boot would not see that. Run "cache --seal" again`)
  const suspects = new Suspects(first, fast)
  const second = await boot(asked, 'The second plain boot', suspects.request)
  if (first.groups + second.groups > 0) throw new Error('The app sets ASYNC_INIT_PARALLEL itself, so no boot is plain')
  suspects.narrow(fast, second)
  for (let round = 0; round < CONFIRMATIONS && suspects.findings.length > 0; round++) {
    const request = { ...suspects.request, makesApp }
    suspects.narrow(await bootFast(asked, request), await boot(asked, 'A later plain boot', request))
  }
  const differs = suspects.findings.length > 0
  const { routes, components } = fast.picture.counts
  if (!differs && (makesApp ? routes : components) === 0) {
    throw new Error(`The ${makesApp ? 'app has no routes' : 'scope has no components'}, so nothing was verified`)
  }
  console.log(account(first, fast, suspects).map(printable).join('\n'))
  if (differs) process.exitCode = 1
}

async function bootFast (asked: Asked, request?: Request): Promise<Booted> {
  const scratch = mkdtempSync(join(tmpdir(), 'fastify-async-init-verify-'))
  try {
    return await boot(asked, 'The fast boot', request, scratch)
  } finally {
    rmSync(scratch, { recursive: true, force: true })
  }
}

async function boot (asked: Asked, title: string, input?: Request, scratch?: string): Promise<Booted> {
  let last: Message | undefined
  let blanks: string[] = []
  const exit = await spawnApp<Message, VerifySettings>({
    ...asked,
    preload: PRELOAD,
    settings: { scratch },
    input,
    onMessage (message) {
      if (message.type === 'blanks') blanks = message.names
      else if (!last || last.type === 'ready') last = message
      return message.type === 'ready' ? EXAMINING_MS : undefined
    }
  })
  if (last?.type === 'booted') return last.booted
  if (last?.type === 'blind') throw new Error(`Cannot look at the app: ${last.why}`)
  const why = last?.type === 'stopped'
    ? `${last.why}${last.madeApp || blanks.length > 0 ? '' : loaderHint('verify', asked)}`
    : `the app's process ${describeExit(exit)}`
  throw new Error(withPlaceholderAdvice(`${title} stopped early: ${why}`, blanks))
}
