// The command's side of the harness. It runs the entry in a process of its own, which can be ended even when it spins.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { createInterface } from 'node:readline'
import type { Readable } from 'node:stream'
import { environmentFor, MESSAGE_FD, type Settings } from './channel.js'

export interface Launch<Message, Given extends Settings> {
  /** The path of a bundle that calls `takeSettings` and makes a `Harness`. */
  preload: string
  entry: string
  args: string[]
  settings: Given
  /** May return the ms that the process has from now on, in place of what was left of its time. */
  onMessage (message: Message): number | undefined
  /** Takes the app's output, which otherwise goes straight to stderr. Stdout has the command's account alone. */
  onOutput?: (chunk: Buffer) => void
}

/** How the process ended: by a code, by a signal, or because its time was up. */
export type Exit = 'timeout' | number | string

/** A process that hangs says so itself. One that spins cannot, and is ended this much later. */
const SPIN_MS = 1000
/** The debugger's port is taken by this process. */
const DEBUGGING = /^--(inspect|debug-port)/

/** The flags that Node was given for this command, such as tsx's loader. */
export function nodeFlags (): string[] {
  const takesValue = (flag?: string): boolean => flag === '--inspect-port' || flag === '--debug-port'
  return process.execArgv.filter((flag, i, all) => !DEBUGGING.test(flag) && !takesValue(all[i - 1]))
}

export async function spawnApp<Message, Given extends Settings = Settings> (
  { preload, entry, args, settings, onMessage, onOutput }: Launch<Message, Given>,
  spinMs = SPIN_MS
): Promise<Exit> {
  const output = onOutput ? 'pipe' : 2
  const child = spawn(process.execPath, [...nodeFlags(), entry, ...args], {
    stdio: ['ignore', output, output, 'pipe'],
    env: environmentFor(preload, settings)
  })
  const kill = (): void => void child.kill('SIGKILL')
  let timedOut = false
  let timer: NodeJS.Timeout | undefined
  const expireIn = (ms: number): void => {
    clearTimeout(timer)
    timer = setTimeout(() => {
      timedOut = true
      kill()
    }, ms)
  }
  expireIn(settings.timeoutMs + spinMs)
  process.on('SIGINT', kill).on('SIGTERM', kill)

  for (const stream of [child.stdout, child.stderr]) stream?.on('data', onOutput!)
  const lines = createInterface({ input: child.stdio[MESSAGE_FD] as Readable }).on('line', (line) => {
    const message = parse<Message>(line)
    const ms = message && onMessage(message)
    if (typeof ms === 'number') expireIn(ms)
  })
  try {
    const [[code, signal]] = await Promise.all([once(child, 'exit'), once(lines, 'close')])
    return timedOut ? 'timeout' : code ?? signal
  } finally {
    clearTimeout(timer)
    process.off('SIGINT', kill).off('SIGTERM', kill)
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
