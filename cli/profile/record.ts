// Runs the entry in a process of its own, which can be ended even when it spins.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import type { Readable } from 'node:stream'
import { MESSAGE_FD, type Settings, SETTINGS, type Stamped } from './messages.js'

export interface Recording {
  messages: Stamped[]
  /** How the process ended. */
  exit: 'timeout' | number | string
}

/** The bundles that the build makes of runner.ts and launch.entry.ts. */
const RUNNER = join(__dirname, 'runner.js')
const LAUNCHER = join(__dirname, 'launch.js')
/** How long a boot that has ended gets to send its details, and then to close. */
const CLOSE_MS = 10_000
/** A process that hangs says so itself. One that spins cannot, and is ended this much later. */
const SPIN_MS = 1000
/** The debugger's port is taken by this process. */
const DEBUGGING = /^--(inspect|debug-port)/

/** The flags that Node was given for this command, such as tsx's loader. */
export function nodeFlags (): string[] {
  const takesValue = (flag?: string): boolean => flag === '--inspect-port' || flag === '--debug-port'
  return process.execArgv.filter((flag, i, all) => !DEBUGGING.test(flag) && !takesValue(all[i - 1]))
}

export function find<T extends Stamped['type']> (
  messages: readonly Stamped[],
  type: T
): Extract<Stamped, { type: T }> | undefined {
  return messages.find((message): message is Extract<Stamped, { type: T }> => message.type === type)
}

export async function record (entry: string, args: string[], timeoutMs: number): Promise<Recording> {
  const settings: Settings = { timeoutMs, nodeOptions: process.env.NODE_OPTIONS }
  const child = spawn(process.execPath, [...nodeFlags(), LAUNCHER, entry, ...args], {
    // The app's output goes to stderr, so that stdout has the profile alone.
    stdio: ['ignore', 2, 2, 'pipe'],
    env: {
      ...process.env,
      // First in NODE_OPTIONS is first of all, so that what the user preloads is timed too.
      NODE_OPTIONS: `--require "${RUNNER.replace(/["\\]/g, '\\$&')}" ${settings.nodeOptions ?? ''}`,
      [SETTINGS]: JSON.stringify(settings)
    }
  })
  const messages: Stamped[] = []
  let timedOut = false
  let timer: NodeJS.Timeout | undefined
  const expireIn = (ms: number): void => {
    clearTimeout(timer)
    timer = setTimeout(() => {
      timedOut = true
      child.kill('SIGKILL')
    }, ms)
  }
  expireIn(timeoutMs + SPIN_MS)
  const interrupt = (): void => void child.kill('SIGKILL')
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt)

  createInterface({ input: child.stdio[MESSAGE_FD] as Readable }).on('line', (line) => {
    const message = parse(line)
    if (!message) return
    messages.push(message)
    if (['ready', 'failed', 'hung', 'exited'].includes(message.type)) expireIn(CLOSE_MS)
    if (message.type === 'details') expireIn(find(messages, 'hung') ? 0 : Math.min(CLOSE_MS, timeoutMs))
  })
  const [code, signal] = await once(child, 'close') as [number | null, string]
  clearTimeout(timer)
  process.off('SIGINT', interrupt).off('SIGTERM', interrupt)
  return { messages, exit: timedOut ? 'timeout' : code ?? signal }
}

/** A kill may cut the last line short. */
function parse (line: string): Stamped | undefined {
  try {
    return JSON.parse(line) as Stamped
  } catch {
    return undefined
  }
}
