// Runs the entry in a process of its own, which can be ended even when it spins.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import type { Readable } from 'node:stream'
import { MESSAGE_FD, type Stamped } from './messages.js'

export interface Recording {
  messages: Stamped[]
  /** How the process ended. */
  exit: 'timeout' | number | string
}

/** The bundle that the build makes of runner.ts. */
const RUNNER = join(__dirname, 'runner.js')
const CLOSE_MS = 10_000

export async function record (entry: string, args: string[], timeoutMs: number): Promise<Recording> {
  // The app's output goes to stderr, so that stdout has the profile alone.
  const child = spawn(process.execPath, [RUNNER, entry, ...args], { stdio: ['ignore', 2, 2, 'pipe'] })
  const messages: Stamped[] = []
  let timedOut = false
  const expire = (): void => {
    timedOut = true
    child.kill('SIGKILL')
  }
  let timer = setTimeout(expire, timeoutMs)
  const interrupt = (): void => void child.kill('SIGKILL')
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt)

  createInterface({ input: child.stdio[MESSAGE_FD] as Readable }).on('line', (line) => {
    // A kill may cut the last line short.
    if (!/"imports":[^,]+}$/.test(line)) return
    const message = JSON.parse(line) as Stamped
    messages.push(message)
    if (message.type !== 'ready' && message.type !== 'failed') return
    clearTimeout(timer)
    timer = setTimeout(expire, Math.min(CLOSE_MS, timeoutMs))
  })
  const [code, signal] = await once(child, 'close') as [number | null, string]
  clearTimeout(timer)
  process.off('SIGINT', interrupt).off('SIGTERM', interrupt)
  return { messages, exit: timedOut ? 'timeout' : code ?? signal }
}
