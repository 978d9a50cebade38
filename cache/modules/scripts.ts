// Compiles CommonJS and linked modules with V8's code cache. The code is taken from V8 after the boot, so it includes
// the functions that the boot ran, which V8 compiles lazily.
//
// Each file has one entry. Its head is a stamp of the compiled text, and its body is V8's `cachedData`:
//
//     key 'c\0node_modules/ms/index.js'   head '5fC2qUapsrNWooVXcoQQcX'   body 1248 bytes
import type { Script } from 'node:vm'
import { deferral } from '../defer/active.js'
import { digest } from '../digest.js'
import { filling, isPlainBoot } from '../flags.js'
import { statSync } from '../fs.js'
import { withEdits } from '../link/format.js'
import { portable } from '../paths.js'
import { isOldV8, scriptOf } from '../private/node-scripts.js'
import { hasOddMap, ODD_MAP, registerMap } from '../private/node-source-maps.js'
import { seal } from '../seal/active.js'
import type { Store } from '../store/store.js'
import { hit, leaveOut, limit, miss } from '../tally.js'
import { noteDigest } from './loaded.js'

export type ModuleFunction = (...args: unknown[]) => unknown

// The module wrapper's start is on a line of its own, numbered 0, so that no line or column of the source moves.
const OPEN = '(function (exports, require, module, __filename, __dirname) {\n'
const CLOSE = '\n})'
/** Ends the head of code that was compiled but not run. The first boot that runs it stores it again, more complete. */
const UNRUN = '~'

const wrapped = (source: string): string => OPEN + (source.startsWith('#!') ? `//${source.slice(2)}` : source) + CLOSE
const flagsOfV8 = (): number => process.getBuiltinModule('node:v8').cachedDataVersionTag()

interface Subject {
  /** The file's portable path. */
  name: string
  file: string
  /** The script's name in a stack trace: the path for CommonJS, and the URL for a linked module. */
  shown: string
  /** A digest that identifies the compiled text. V8 checks a code cache only against the text's length. */
  stamp: string
}

export class Scripts {
  /** The keys of what this process has compiled. */
  readonly #compiled = new Set<string>()
  /** For each code cache that V8 has rejected: V8's flags at that moment, and a function that replaces the entry. */
  readonly #refused: [flags: number, put: () => void][] = []
  /** While true, Node compiles CommonJS itself: in the command's plain boot, and for the command's own linker. */
  closed = isPlainBoot

  constructor (private readonly store: Store) {}

  /** The function that Node would make of a CommonJS module, or `undefined` to leave it to Node. */
  functionOf (source: string, file: string): ModuleFunction | undefined {
    if (this.closed) return undefined
    const name = portable(file)
    if (hasOddMap(source)) return leaveOut('modules', name, ODD_MAP)
    const own = seal?.last?.source === source ? seal.last.digest : digest(source)
    noteDigest(file, own)
    const edits = deferral?.editsFor(name, own)?.edits
    const text = wrapped(edits ? withEdits(source, edits) : source)
    const stamp = edits ? digest(text) : own
    try {
      // A stray `}` in the source, which Node would refuse, could close the module wrapper early and still compile.
      const isWhole = (made: unknown): boolean => typeof made === 'function' && String(made).length === text.length - 2
      const made = this.#evaluate(text, { name, file, shown: file, stamp }, isWhole)
      registerMap(source, file)
      return made
    } catch {
      return leaveOut('modules', name, 'it is not valid CommonJS')
    }
  }

  linkedFunction (text: string, name: string, file: string, url: string, stamp: string): ModuleFunction {
    return this.#evaluate(text, { name, file, shown: url, stamp })
  }

  /** Stores the code cache of a module that the command's boot did not reach. `linked` is given for a linked module. */
  precompile (source: string, file: string, linked?: { url: string, stamp: string }): void {
    const subject = { name: portable(file), file, shown: linked?.url ?? file, stamp: linked?.stamp ?? digest(source) }
    const key = `c\0${subject.name}`
    if (this.#compiled.size === this.#compiled.add(key).size) return
    const head = headOf(subject)
    const entry = this.store.find(key)
    if (entry?.head === head || entry?.head === head + UNRUN) {
      this.store.use(entry)
      return hit('modules')
    }
    const script = scriptOf(linked ? source : wrapped(source), { filename: subject.shown, lineOffset: -1 })
    const code = script.createCachedData()
    miss('modules', subject.name, 'it is new')
    this.store.put(key, head + UNRUN, () => this.#mayStore(file) ? code : undefined)
  }

  #evaluate (text: string, subject: Subject, isWhole?: (made: unknown) => boolean): ModuleFunction {
    const key = `c\0${subject.name}`
    const head = headOf(subject)
    const entry = this.store.find(key)
    const hasRun = entry?.head === head
    const cachedData = hasRun || entry?.head === head + UNRUN ? this.store.read(entry!) : undefined
    const script = scriptOf(text, { filename: subject.shown, lineOffset: -1, cachedData })
    const made = script.runInThisContext() as ModuleFunction
    const accepted = cachedData !== undefined && !script.cachedDataRejected
    if (accepted && hasRun && !filling) {
      this.store.use(entry!)
      hit('modules')
      return made
    }
    if (isWhole && !isWhole(made)) throw new SyntaxError()
    // A module that is loaded again has been counted.
    if (hasRun && this.#compiled.has(key)) return made
    this.#compiled.add(key)
    if (accepted) {
      hit('modules')
    } else if (cachedData) {
      limit('V8 refused stored code: its flags or the CPU are not those of the boot that stored it')
      miss('modules', subject.name, 'V8\'s flags have changed')
    } else {
      miss('modules', subject.name, !entry ? 'it is new' : hasRun ? 'its code is damaged' : 'it has changed')
    }
    this.#keep(key, head, script, subject.file, cachedData !== undefined && !accepted)
    return made
  }

  /**
   * Stores a script's code cache. V8 marks it with the flags at the time of the write. If the app changes V8's flags
   * after this module has loaded, a new code cache would be rejected too, and every boot would write. So `settle`
   * replaces rejected code only if the flags are still the same.
   */
  #keep (key: string, head: string, script: Script, file: string, refused: boolean): void {
    const code = (): Buffer | undefined => this.#mayStore(file) ? script.createCachedData() : undefined
    const put = (): void => this.store.put(key, head, code)
    if (!refused) return put()
    this.store.use(this.store.find(key)!)
    this.#refused.push([flagsOfV8(), put])
  }

  /** In the command's process, the portable path of each module that it has compiled. */
  get names (): string[] {
    return [...this.#compiled].map((key) => key.slice('c\0'.length))
  }

  get unsettled (): boolean {
    return this.#refused.length > 0
  }

  settle (): void {
    for (const [flags, put] of this.#refused.splice(0)) if (flags === flagsOfV8()) put()
  }

  #mayStore (file: string): boolean {
    const stats = statSync(file, { throwIfNoEntry: false })
    // Compiled code has the file's strings in it, and those may be secrets.
    if (stats) this.store.mode &= stats.mode | 0o600
    return stats !== undefined
  }
}

/** Before V8 12 a code cache keeps the script's name, so there it is valid only under the same name. */
function headOf ({ stamp, shown }: Subject): string {
  return isOldV8 ? stamp + digest(shown) : stamp
}
