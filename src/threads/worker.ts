// Runs in each worker thread: loads the user's module and calls its default export.
import { existsSync } from 'node:fs'
import { parentPort } from 'node:worker_threads'
import { messageOf } from '../support/text.js'

export interface Job { url: string, input: unknown }

export type Reply =
  | { value: unknown }
    /** Cloning an error keeps its message and stack; `fields` carries the rest, such as `code`. */
  | { thrown: unknown, fields?: object }
  | { unusable: string }

/** One write to the thread's standard output or error. */
export interface Output { asyncInitStream: 'stdout' | 'stderr', chunk: string | Uint8Array, encoding: BufferEncoding }

// Send output as messages. Node holds back a thread's second write until the main thread has asked for more, and loses
// it if the thread is ended first. A posted message is delivered even then. See `WritableWorkerStdio` in
// https://github.com/nodejs/node/blob/v24.16.0/lib/internal/worker/io.js
for (const asyncInitStream of ['stdout', 'stderr'] as const) {
  process[asyncInitStream]._writev = (writes, done) => {
    for (const { chunk, encoding } of writes) parentPort!.postMessage({ asyncInitStream, chunk, encoding })
    done()
  }
}

// Any message tells the pool that the thread has started.
parentPort!.postMessage(null)

const TYPESCRIPT_REMEDY = 'A thread does not get the TypeScript loader of tsx or of a test runner. '
  + 'Pass the compiled JavaScript file, or a .mjs file that loads the module with tsImport() from "tsx/esm/api"'

export async function work ({ url, input }: Job): Promise<Reply> {
  let exported: { default?: unknown } | undefined
  try {
    exported = (await import(url)).default
  } catch (error) {
    const remedy = needsLoader(url, error) ? `. ${TYPESCRIPT_REMEDY}` : ''
    return { unusable: `the module could not be loaded: ${messageOf(error)}${remedy}`, ...portable(error) }
  }
  // A module compiled to CommonJS has its default export one level down.
  const main = typeof exported === 'function' ? exported : exported?.default
  if (typeof main !== 'function') return { unusable: 'the default export of the module is not a function' }
  try {
    return { value: await main(input) }
  } catch (error) {
    return portable(error)
  }
}

/** Tells whether the import failed for lack of a TypeScript loader. `url` may name work.ts as work.js. */
function needsLoader (url: string, error: unknown): boolean {
  const { code = '', name } = Object(error) as NodeJS.ErrnoException
  const refused = /^ERR_(UNKNOWN_FILE_EXTENSION|MODULE_NOT_FOUND|UNSUPPORTED_)/.test(code) || name === 'SyntaxError'
  if (!refused || !url.startsWith('file:')) return false
  const file = new URL(url)
  if (!existsSync(file)) file.pathname = file.pathname.replace(/\.([cm]?)js$/, '.$1ts')
  return /\.([cm]?ts|tsx)$/.test(file.pathname) && existsSync(file)
}

/** Converts what was thrown to a form that can be cloned to the main thread. */
function portable (thrown: unknown): { thrown: unknown, fields?: object } {
  if (!(thrown instanceof Error)) return { thrown: clonable(thrown) ? thrown : messageOf(thrown) }
  const fields = [['name', thrown.name], ['cause', thrown.cause], ...Object.entries(thrown)]
  return {
    thrown: Object.assign(new Error(thrown.message), { stack: thrown.stack }),
    fields: Object.fromEntries(fields.filter(([, value]) => value !== undefined && clonable(value)))
  }
}

function clonable (value: unknown): boolean {
  try {
    structuredClone(value)
    return true
  } catch {
    return false
  }
}
