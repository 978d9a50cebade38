// Compiled code for CommonJS. It is taken from V8 after the boot, so it includes the functions that the boot ran.
import { statSync } from 'node:fs'
import { constants, Script } from 'node:vm'
import { digest } from '../digest.js'
import { portable } from '../paths.js'
import type { Store } from '../store/store.js'
import { hit, leaveOut, miss } from '../tally.js'
import { noteDigest } from './loaded.js'

export type ModuleFunction = (...args: unknown[]) => unknown

// On a line of its own, numbered 0, so that every position in the source stays as it is.
const OPEN = '(function (exports, require, module, __filename, __dirname) {\n'
const CLOSE = '\n})'

/** In a script of ours import() throws or warns. Code that is made at run time may hold one too. */
const MAY_IMPORT = new RegExp([
  /\bimport\s*(?:\(|\/[/*]|\.\s*(?:source|defer))/,
  /\beval\s*\(|\b(?:Async)?Function\s*\((?!.return this.\))/,
  // As in `(async () => {}).constructor`.
  /\}\s*\)+\s*\.constructor\b/
].map((part) => part.source).join('|'), 'g')
/** The start of a line of comment, up to a type such as `@param {import('x').Y}`. */
const IN_COMMENT = /^\s*(?:\/\/|\/\*|\*)(?!.*(?:\*\/|\$\{|`)).*@\w/

function mayImport (source: string): boolean {
  for (const { index } of source.matchAll(MAY_IMPORT)) {
    if (!IN_COMMENT.test(source.slice(source.lastIndexOf('\n', index) + 1, index))) return true
  }
  return false
}

function compile (source: string, filename: string, cachedData?: Buffer): Script {
  return new Script(OPEN + (source.startsWith('#!') ? `//${source.slice(2)}` : source) + CLOSE, {
    filename,
    lineOffset: -1,
    cachedData,
    importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER
  })
}

export class Scripts {
  /** Before V8 12, compiled code keeps the path that it was made under, and stack traces would show that. */
  readonly #tiedToPath = parseInt(process.versions.v8) < 12

  constructor (private readonly store: Store) {}

  /** The function that Node would make of a module, or `undefined` to leave it to Node. */
  functionOf (source: string, filename: string): ModuleFunction | undefined {
    const name = portable(filename)
    if (process.sourceMapsEnabled && source.includes('sourceMappingURL')) {
      return leaveOut('modules', name, 'it has a source map, and source maps are on')
    }
    const key = `c\0${name}`
    // V8 itself compares only the source's length.
    const sourceDigest = digest(source)
    noteDigest(filename, sourceDigest)
    const head = sourceDigest + (this.#tiedToPath ? digest(filename) : '')
    const entry = this.store.find(key)
    const code = entry?.head === head ? this.store.read(entry) : undefined
    if (!code && mayImport(source)) return leaveOut('modules', name, 'it may call import(), eval or Function')

    let script: Script
    try {
      script = compile(source, filename, code)
    } catch {
      return leaveOut('modules', name, 'it is not valid CommonJS')
    }
    if (code && !script.cachedDataRejected) {
      this.store.use(entry!)
      hit('modules')
      return script.runInThisContext() as ModuleFunction
    }
    const made: unknown = script.runInThisContext()
    // A stray brace, which Node would refuse, can close the wrapper early.
    if (typeof made !== 'function' || String(made).length !== OPEN.length + source.length + CLOSE.length - 2) {
      return leaveOut('modules', name, 'it is not valid CommonJS')
    }
    // An entry with no pack is one that this process has made: the module is being loaded again.
    if (entry?.head !== head || entry.pack) {
      const why = !entry ? 'it is new' : entry.head !== head ? 'it has changed' : 'its code is damaged'
      miss('modules', name, code ? 'V8\'s flags have changed' : why)
      this.store.put(key, head, () => this.#codeOf(script, filename))
    }
    return made as ModuleFunction
  }

  #codeOf (script: Script, filename: string): Buffer | undefined {
    const stats = statSync(filename, { throwIfNoEntry: false })
    if (!stats) return undefined
    // Compiled code has the file's strings in it, and those may be secrets.
    this.store.mode &= stats.mode | 0o600
    return script.createCachedData()
  }
}
