// What the command's sealer needs of the cache in its process.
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
  /** What the boot's entries rest on, each with the path that it is about. They are all true now. */
  facts: [fact: string, path: string][]
  portable: typeof portable
  absolute: typeof absolute
  /** As `require` would tell it. */
  formatOf (file: string): string | undefined
  /** `mode` is that of the most private file. */
  save (contents: Contents, parts: Buffer[], mode: number): void
}

export function sealerApi (store: Store, files: string[]): SealerApi {
  forgetFacts()
  return {
    files,
    // The other questions are about what a package reads for itself.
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
