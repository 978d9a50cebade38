// The command's half of the harness (see harness.ts). It runs the entry script in a child process, which can be killed
// even when it is stuck in a synchronous loop.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { resolve } from 'node:path'
import { createInterface } from 'node:readline'
import type { Readable, Writable } from 'node:stream'
import type { Launch } from '../command.js'
import { environmentFor, INPUT_FD, MESSAGE_FD, type Settings } from './channel.js'
import { nodeOptionsUnder } from './flags.js'

export interface Job<Message, Given extends Settings> extends Launch {
  /** The path of a bundle that calls `takeSettings` and makes a `Harness`. */
  preload: string
  settings: Omit<Given, keyof Settings>
  /** Data that is too large for the settings' environment variable. The child reads it with `inputOf`. */
  input?: object
  /** May return a new time limit, in ms from now, which replaces what was left of the old one. */
  onMessage (message: Message): number | undefined
  /** Takes the app's output, which otherwise goes straight to stderr. Stdout has the command's account alone. */
  onOutput?: (chunk: Buffer) => void
}

/** How the process ended: by a code, by a signal, because its time was up, or because the command got a signal. */
export type Exit = 'timeout' | 'interrupted' | number | string

/** A process that waits too long reports its own time-out. One in a busy loop cannot, and is killed this much later. */
const SPIN_MS = 1000

export function describeExit (exit: Exit): string {
  if (exit === 'timeout' || exit === 'interrupted') return exit === 'timeout' ? 'was stuck' : 'was interrupted'
  return `ended with ${typeof exit === 'number' ? `code ${exit}` : exit}`
}

export async function spawnApp<Message, Given extends Settings = Settings> (
  { preload, entry, args, flags, seconds, settings, input, onMessage, onOutput }: Job<Message, Given>,
  spinMs = SPIN_MS
): Promise<Exit> {
  const timeoutMs = seconds * 1000
  const output = onOutput ? 'pipe' : 2
  const child = spawn(process.execPath, [...flags, resolve(entry), ...args], {
    stdio: ['ignore', output, output, 'pipe', input ? 'pipe' : 'ignore'],
    env: environmentFor(preload, { ...settings, timeoutMs, hasInput: Boolean(input) }, nodeOptionsUnder(flags))
  })
  // A write error is ignored: it means that the child has ended, which its exit reports.
  if (input) (child.stdio[INPUT_FD] as Writable).on('error', () => {}).end(JSON.stringify(input))
  let ended: Exit | undefined
  function kill (why: Exit): void {
    ended ??= why
    child.kill('SIGKILL')
  }
  const interrupt = (): void => kill('interrupted')
  let timer: NodeJS.Timeout | undefined
  const expireIn = (ms: number): void => {
    clearTimeout(timer)
    timer = setTimeout(kill, ms, 'timeout')
  }
  expireIn(timeoutMs + spinMs)
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt)

  for (const stream of [child.stdout, child.stderr]) stream?.on('data', onOutput!)
  const lines = createInterface({ input: child.stdio[MESSAGE_FD] as Readable }).on('line', (line) => {
    const message = parse<Message>(line)
    const ms = message && onMessage(message)
    if (typeof ms === 'number') expireIn(ms)
  })
  try {
    const [[code, signal]] = await Promise.all([once(child, 'exit'), once(lines, 'close')])
    return ended ?? code ?? signal
  } finally {
    clearTimeout(timer)
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt)
    // A program that the app started may have these pipes open for as long as it lives.
    for (const stream of [child.stdout, child.stderr]) (stream as { unref?: () => void } | null)?.unref?.()
  }
}

/** A kill may cut the last line short. */
function parse<Message> (line: string): Message | undefined {
  try {
    return JSON.parse(line) as Message
  } catch {
    return undefined
  }
}
