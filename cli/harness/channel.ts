// The channel between a command and the app's process. Settings go down in an environment variable, and larger input as
// JSON on file descriptor 4. Messages come up as lines of JSON on descriptor 3. The variable holds, for example:
//
//     {"settings":{"step":"plain","findsCandidates":true,"seals":false,"timeoutMs":120000,"hasInput":false}}
import { closeSync, readFileSync, writeSync } from 'node:fs'

export const MESSAGE_FD = 3
export const INPUT_FD = 4
const VARIABLE = 'FASTIFY_ASYNC_INIT_HARNESS'

export interface Settings {
  /** How long the boot may take. */
  timeoutMs: number
  hasInput: boolean
}

/** The environment of an app's process that loads `preload` before anything else. */
export function environmentFor (preload: string, settings: Settings, nodeOptions?: string): NodeJS.ProcessEnv {
  return {
    ...process.env,
    // The first --require in NODE_OPTIONS runs before every other preload. An --import, even an empty one, would send
    // the entry script through the ES loader, and so bypass `-r ts-node/register`.
    NODE_OPTIONS: `--require "${preload.replace(/["\\]/g, '\\$&')}" ${nodeOptions ?? ''}`,
    [VARIABLE]: JSON.stringify({ settings, nodeOptions })
  }
}

/**
 * Reads the settings, and restores the user's environment, so that the app's child processes do not load the preload.
 * Worker threads still load it, and get `undefined` here.
 */
export function takeSettings<T extends Settings> (): T | undefined {
  const json = process.env[VARIABLE]
  if (!json) return undefined
  const { settings, nodeOptions } = JSON.parse(json) as { settings: T, nodeOptions?: string }
  delete process.env[VARIABLE]
  if (nodeOptions === undefined) delete process.env.NODE_OPTIONS
  else process.env.NODE_OPTIONS = nodeOptions
  return settings
}

/** Reads what the command has sent beside the settings. It can be called once. */
export function inputOf<T> ({ hasInput }: Settings): T | undefined {
  if (!hasInput) return undefined
  const json = readFileSync(INPUT_FD, 'utf8')
  closeSync(INPUT_FD)
  return JSON.parse(json) as T
}

/** Sends the command a message. It is synchronous, to work in an `exit` listener and just before a plugin blocks. */
export function send (message: object): void {
  const line = Buffer.from(`${JSON.stringify(message)}\n`)
  for (let written = 0; written < line.length;) written += writeSync(MESSAGE_FD, line, written)
}
