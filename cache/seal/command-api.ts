// The API that the cache offers the command's sealer (cli/seal/sealer.ts), inside the app's process.
import { dirname } from 'node:path'
import { forgetFacts, isTrueOnDisk, factsSeen, pathOf } from '../modules/facts.js'
import { formatByExtension } from '../modules/formats.js'
import { typeOf, UNTYPED } from '../modules/search.js'
import { absolute, mainScript, portable } from '../paths.js'
import type { Store } from '../store/store.js'
import { type Contents, partKey, sealKey } from './format.js'

export interface SealerApi {
  /** The portable paths of the modules that the cache has compiled or linked, in that order. */
  files: string[]
  /** The facts that the boot's entries depend on, each with its absolute path. They are all true now. */
  facts: [fact: string, path: string][]
  portable: typeof portable
  absolute: typeof absolute
  /** The file's format, as `require` would determine it. */
  formatOf (file: string): string | undefined
  /** Stores the seal. `mode` is the file mode of the most private source, and limits who may read the pack. */
  save (contents: Contents, parts: Buffer[], mode: number): void
}

export function sealerApi (store: Store, files: string[]): SealerApi {
  forgetFacts()
  return {
    files,
    // The other kinds of fact are about what a deferred package reads for itself, and are always checked.
    facts: [...factsSeen!].filter((fact) => /^[pmsc]/.test(fact) && isTrueOnDisk(fact))
      .map((fact) => [fact, absolute(pathOf(fact))]),
    portable,
    absolute,
    formatOf: (file) => file.endsWith('.js') ? typeOf(dirname(file)) ?? UNTYPED : formatByExtension(file),
    save (contents, parts, mode) {
      store.mode &= mode | 0o600
      store.put(sealKey(mainScript), 0, () => Buffer.from(JSON.stringify(contents)))
      for (const [i, part] of parts.entries()) store.put(partKey(mainScript, i), 0, () => part)
    }
  }
}
