// While a package is being tested, tells from the stack who is running the current code: the package or the loader.
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { runInNewContext } from 'node:vm'
import { BUILTIN_LOADER, LOADER } from '../private/frames.js'

/**
 * 'tool' is code that the boot loaded earlier and that the module loader calls, such as a tracer's hook on `require`.
 */
export type Caller = 'package' | 'loader' | 'tool'

const CACHE = join(dirname(__dirname), 'cache')

/** Lists the files on the stack. It runs in a new vm context, since the app may have changed the main one's `Error`. */
const STACK = `Error.stackTraceLimit = 60
  Error.prepareStackTrace = (error, sites) => sites.map((site) => site.getFileName())
  ;() => new Error().stack`

let filesInStack: (() => (string | undefined)[]) | undefined

/** `atBoot` has the files that had loaded before the test. Any other file on the stack counts as the package's. */
export function callerOf (atBoot: Set<string>): Caller {
  filesInStack ??= runInNewContext(STACK, {}, 'node:stack') as () => string[]
  let caller: Caller = 'loader'
  for (const name of filesInStack()) {
    if (!name || name === __filename) continue
    if (LOADER.test(name) || name === BUILTIN_LOADER || name.startsWith(CACHE)) return caller
    if (name.startsWith('node:')) continue
    if (!atBoot.has(name.startsWith('file:') ? fileURLToPath(name) : name)) return 'package'
    caller = 'tool'
  }
  return caller
}
