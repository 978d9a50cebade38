// Runs in each worker thread: loads the user's module and calls its default export.
import { messageOf } from './text.js'

export interface Job { url: string, input: unknown }

export type Reply =
  | { value: unknown }
    /** Cloning an error keeps its message and stack; `fields` carries the rest, such as `code`. */
  | { thrown: unknown, fields: object }
  | { unusable: string }

export async function work ({ url, input }: Job): Promise<Reply> {
  let exported: { default?: unknown } | undefined
  try {
    exported = (await import(url)).default
  } catch (error) {
    return { unusable: `the module could not be loaded: ${messageOf(error)}`, ...portable(error) }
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

function portable (thrown: unknown): { thrown: unknown, fields: object } {
  if (!(thrown instanceof Error)) return { thrown: clonable(thrown) ? thrown : messageOf(thrown), fields: {} }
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
