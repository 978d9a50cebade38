import { spawn } from 'node:child_process'
import { once } from 'node:events'
import Module from 'node:module'
import { join } from 'node:path'
import type { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import type { Outcome } from '../../cache/handle.js'
import { printable } from '../../src/text.js'
import type { Command, Invocation } from '../command.js'
import { loaderHint } from '../loader-hint.js'
import { LOADERS_READY, type Result, RESULT_FD, TIMEOUT_VARIABLE } from './result.js'

const HELP = `Usage: fastify-async-init cache <entry> [options] [-- arguments for the entry]

Fills the boot cache, for example in an image's build. It loads the app's plugins,
but binds no port and starts no component. If a plugin fails, it keeps what had
loaded. ASYNC_INIT_CACHE names the cache's folder.

  <entry>            a script that calls listen(), or a module that exports a plugin
  --timeout SECONDS  stop a boot that takes longer (default: 120)
`

/** The bundle that the build makes of fill.ts. */
const PRELOAD = join(__dirname, 'fill.js')
const LAST_IMPORT = `data:text/javascript,process.emit('${LOADERS_READY}')`
/** For the process to write the cache, once its time is up. */
const GRACE_MS = 10_000

export const cacheCommand: Command = { help: HELP, options: [], run }

async function run ({ entry, args, seconds }: Invocation): Promise<void> {
  if (process.env.ASYNC_INIT_CACHE === 'off') throw new Error('ASYNC_INIT_CACHE is "off", so there is no cache to fill')
  const { off, outcome, stopped, badEntry, usesPlugin } = await fill([entry, ...args], seconds * 1000)
  if (badEntry) throw new Error(`Cannot fill the cache: ${stopped}${loaderHint('cache', entry)}`)
  if (!outcome || outcome.error) throw new Error(`Cannot write the cache: ${off ?? outcome?.error}`)
  const lines = describe(outcome)
  if (stopped) {
    lines.push('', `The boot stopped early: ${stopped}`,
      'What had loaded is stored. Route schemas compile only after every plugin has loaded.')
    if (usesPlugin) lines.push('This command starts no component, so wait() gives undefined for each.')
  }
  console.log(lines.map(printable).join('\n'))
}

async function fill (args: string[], timeoutMs: number): Promise<Result> {
  // The app's output goes to stderr, so that stdout has the account alone.
  const child = spawn(process.execPath, ['--require', PRELOAD, ...process.execArgv, '--import', LAST_IMPORT, ...args], {
    env: { ...process.env, [TIMEOUT_VARIABLE]: String(timeoutMs) },
    stdio: ['ignore', 2, 2, 'pipe']
  })
  const kill = (): void => void child.kill('SIGKILL')
  const timer = setTimeout(kill, timeoutMs + GRACE_MS)
  process.on('SIGINT', kill).on('SIGTERM', kill)
  const [json, [code, signal]] = await Promise.all([text(child.stdio[RESULT_FD] as Readable), once(child, 'exit')])
  clearTimeout(timer)
  process.off('SIGINT', kill).off('SIGTERM', kill)
  if (json === '') throw new Error(`The app's process ended with ${signal ?? `code ${code}`}, and nothing was stored`)
  return JSON.parse(json) as Result
}

const TITLES = { resolutions: 'resolutions', modules: 'CommonJS modules', schemas: 'route schemas' }

function describe ({ folder, tally, limits, bytes, hasEsModules }: Outcome): string[] {
  const lines = [`Stored in ${folder} (${(bytes / 1e6).toFixed(1)} MB), for Node ${process.versions.node}:`]
  const leftOut = limits.map((limit) => `  ${limit}`)
  for (const [part, { hits, misses, leftOut: reasons }] of Object.entries(tally)) {
    const title = TITLES[part as keyof typeof TITLES]
    lines.push(`${String(hits + misses).padStart(7)} ${title}, ${misses} of them new`)
    for (const [why, { count, first }] of Object.entries(reasons)) {
      leftOut.push(`${String(count).padStart(7)} ${title}: ${why} (${count > 1 ? 'the first: ' : ''}${first})`)
    }
  }
  if (hasEsModules) lines.push('        and the code of ES modules, which Node stores without a count')
  if (!('enableCompileCache' in Module)) leftOut.push('  ES modules, which need Node 22 or later')
  return leftOut.length > 0 ? [...lines, 'Left out:', ...leftOut] : lines
}
