// The command's side of the harness. It runs the entry in a process of its own, which can be ended even when it spins.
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
  /** For `inputOf`: what is too large for the settings. */
  input?: object
  /** May return the ms that the process has from now on, in place of what was left of its time. */
  onMessage (message: Message): number | undefined
  /** Takes the app's output, which otherwise goes straight to stderr. Stdout has the command's account alone. */
  onOutput?: (chunk: Buffer) => void
}

/** How the process ended: by a code, by a signal, because its time was up, or because the command got a signal. */
export type Exit = 'timeout' | 'interrupted' | number | string

/** A process that hangs says so itself. One that spins cannot, and is ended this much later. */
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
  // A process that ends before it has read this says so by its exit.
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
