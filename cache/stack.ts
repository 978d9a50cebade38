// Reads the call stack, to tell who has called the cache.
import { toPath } from './modules/urls.js'

/** Calls `run`, and returns the file of each frame in the stack trace of the error that it throws. */
export function filesInStack (run: () => unknown): string[] {
  const { stackTraceLimit, prepareStackTrace } = Error
  const files: string[] = []
  Error.stackTraceLimit = 40
  Error.prepareStackTrace = (_error, sites) => String(files.push(...sites.flatMap((site) => site.getFileName() ?? [])))
  try {
    run()
  } catch (error) {
    // V8 calls `prepareStackTrace` only when `stack` is first read.
    Reflect.get(Object(error), 'stack')
  } finally {
    Object.assign(Error, { stackTraceLimit, prepareStackTrace })
  }
  return files
}

/** The path of the nearest file in the call stack other than this bundle, such as dd-trace's loader-hook.mjs. */
export function callerOfBundle (): string | undefined {
  const caller = filesInStack(() => { throw new Error() }).find((file) => file !== __filename)
  return caller?.startsWith('file:') ? toPath(caller.replace(/[?#].*/, '')) : caller
}
