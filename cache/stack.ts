// Reads the call stack, to tell who has called the cache.
import { toPath } from './modules/urls.js'

/** The files in the stack of what `run` throws. */
export function filesInStack (run: () => unknown): string[] {
  const { stackTraceLimit, prepareStackTrace } = Error
  const files: string[] = []
  Error.stackTraceLimit = 40
  Error.prepareStackTrace = (_error, sites) => String(files.push(...sites.flatMap((site) => site.getFileName() ?? [])))
  try {
    run()
  } catch (error) {
    // V8 makes a stack when it is first read.
    Reflect.get(Object(error), 'stack')
  } finally {
    Object.assign(Error, { stackTraceLimit, prepareStackTrace })
  }
  return files
}

/** The path of the file that has called into this bundle. */
export function callerOfBundle (): string | undefined {
  const caller = filesInStack(() => { throw new Error() }).find((file) => file !== __filename)
  return caller?.startsWith('file:') ? toPath(caller.replace(/[?#].*/, '')) : caller
}
