// Starts the entry in a child process with runner.ts preloaded, and collects the messages that it sends.
import { join } from 'node:path'
import type { Launch } from '../command.js'
import { type Exit, spawnApp } from '../harness/spawn.js'
import type { Stamped } from './messages.js'

export interface Recording {
  messages: Stamped[]
  exit: Exit
}

/** The bundle that the build makes of runner.ts. */
const RUNNER = join(__dirname, 'runner.js')
/** How long a boot that has ended gets to send its details, and then to close. */
const CLOSE_MS = 10_000

export function find<T extends Stamped['type']> (
  messages: readonly Stamped[],
  type: T
): Extract<Stamped, { type: T }> | undefined {
  return messages.find((message): message is Extract<Stamped, { type: T }> => message.type === type)
}

export async function record (launch: Launch): Promise<Recording> {
  const messages: Stamped[] = []
  function onMessage (message: Stamped): number | undefined {
    messages.push(message)
    if (message.type === 'details') return find(messages, 'hung') ? 0 : Math.min(CLOSE_MS, launch.seconds * 1000)
    return ['ready', 'failed', 'hung', 'exited'].includes(message.type) ? CLOSE_MS : undefined
  }
  return { messages, exit: await spawnApp({ ...launch, preload: RUNNER, settings: {}, onMessage }) }
}
