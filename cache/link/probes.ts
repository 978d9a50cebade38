// Tells the command when an ES module that Node runs itself has finished. Node has no hook for that, so the module gets
// a probe: one more line, after all of its own, which passes its module namespace to the cache.
import { dirname, extname } from 'node:path'
import { readPlainFile } from '../modules/facts.js'
import { isUntypedModule } from '../modules/formats.js'
import { typeOf } from '../modules/search.js'
import { toUrl } from '../modules/urls.js'
import { scriptFile } from '../paths.js'
import { offerToModules, RUNTIME } from '../private/node-esm.js'
import { importOfSelf } from './facades.js'

export type OnRun = (file: string, namespace: Record<string, unknown>) => void

const SELF = `${RUNTIME}$self`

export class Probes {
  readonly #asked = new Set([scriptFile])

  /** `wants` decides from a module's source whether it gets a probe. */
  constructor (private readonly wants: (source: string) => boolean, onRun: OnRun) {
    offerToModules({ ran: onRun })
  }

  /** The source with its probe, only the first time that a file is asked for. `given` is what require() has read. */
  sourceOf (file: string, given?: string): string | undefined {
    if (this.#asked.size === this.#asked.add(file).size) return undefined
    const source = (given ?? readPlainFile(file))?.replace(/^\uFEFF/, '')
    if (source === undefined || !this.wants(source) || !isModule(file, source)) return undefined
    return source + this.lineFor(file)
  }

  lineFor (file: string): string {
    return `\n;${importOfSelf(SELF, toUrl(file))}${RUNTIME}.ran(${JSON.stringify(file)},${SELF})`
  }
}

function isModule (file: string, source: string): boolean {
  if (extname(file) !== '.js') return extname(file) === '.mjs'
  try {
    const type = typeOf(dirname(file))
    return type === 'module' || isUntypedModule(source, type)
  } catch {
    // The package.json is broken, and Node will report that.
    return false
  }
}
