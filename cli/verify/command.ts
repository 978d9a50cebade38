import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { printable } from '../../src/support/text.js'
import type { Command, Invocation } from '../command.js'
import { loaderHint } from '../harness/loader-hint.js'
import { spawnApp } from '../harness/spawn.js'
import { account } from './account.js'
import { compare } from './compare.js'
import type { Booted, Message, VerifySettings } from './messages.js'

const HELP = `Usage: fastify-async-init verify <entry> [options] [-- arguments for the entry]

Checks that the boot cache, deferring and groups give the app that plain Node and
Fastify give: its routes, hooks, decorators, parsers and schemas. It boots the app
three times. That loads its plugins, but binds no port and starts no component.
It exits with 1 if the apps differ, or if a boot stops early.

  <entry>            a script that calls listen(), or a module that exports a plugin
  --timeout SECONDS  stop a boot that takes longer (default: 120)
`

type Asked = Invocation<Record<never, never>>

/** The bundle that the build makes of observe.ts. */
const PRELOAD = join(__dirname, 'observe.js')
/** How long taking the picture may take. --timeout is for the boot alone. */
const PICTURE_MS = 300_000

export const verifyCommand: Command = { help: HELP, options: {}, run }

async function run (asked: Asked): Promise<void> {
  const first = await boot(asked, 'The first plain boot')
  // In the middle, so that a date or a second on which the plain boots agree is this one's too.
  const fast = await bootFast(asked)
  const second = await boot(asked, 'The second plain boot')
  if (first.groups + second.groups > 0) throw new Error('The app sets ASYNC_INIT_PARALLEL itself, so no boot is plain')
  const findings = compare(first.picture, second.picture, fast.picture)
  const differs = findings.some(({ difference }) => difference)
  if (!differs && fast.picture.counts.routes === 0) throw new Error('The app has no routes, so nothing was verified')
  console.log(account(fast, findings).map(printable).join('\n'))
  if (differs) process.exitCode = 1
}

async function bootFast (asked: Asked): Promise<Booted> {
  const scratch = mkdtempSync(join(tmpdir(), 'fastify-async-init-verify-'))
  try {
    return await boot(asked, 'The fast boot', scratch)
  } finally {
    rmSync(scratch, { recursive: true, force: true })
  }
}

async function boot ({ entry, args, seconds }: Asked, title: string, scratch?: string): Promise<Booted> {
  let last: Message | undefined
  const exit = await spawnApp<Message, VerifySettings>({
    preload: PRELOAD,
    entry: resolve(entry),
    args,
    settings: { timeoutMs: seconds * 1000, scratch },
    onMessage (message) {
      if (!last || last.type === 'ready') last = message
      return message.type === 'ready' ? PICTURE_MS : undefined
    }
  })
  if (last?.type === 'booted') return last.booted
  if (last?.type === 'blind') throw new Error(`Cannot look at the app: ${last.why}`)
  if (last?.type === 'stopped') {
    throw new Error(`${title} stopped early: ${last.why}${last.madeApp ? '' : loaderHint('verify', entry)}`)
  }
  const how = exit === 'timeout' ? 'was stuck' : `ended with ${typeof exit === 'number' ? `code ${exit}` : exit}`
  throw new Error(`${title} stopped early: the app's process ${how}`)
}
