// The handle that the cache puts on `process[kCache]`. The plugin's boot line and the commands reach it that way.
import type { BeforeBootApi, AfterBootApi } from './link/command-api.js'
import type { SealerApi } from './seal/command-api.js'
import type { Tally } from './tally.js'

/** What a process has stored, for the command to report. */
export interface Outcome {
  folder: string
  /** The store's file for this build of Node. */
  pack: string
  tally: Tally
  /** The parts of the cache that were off for the whole process, each with the reason. */
  limits: string[]
  /** The size of the pack. */
  bytes: number
  /** Whether Node's own compile cache, which has the code of unlinked ES modules, is kept beside the pack. */
  hasEsModules: boolean
  /** Why the pack could not be written. */
  error?: string
}

export interface CacheHandle {
  /** Why the cache could not start. */
  off?: string
  /** How the cache has done so far, in a line. */
  summary (): string
  /** Writes at once what is not written yet. */
  finish? (): Outcome
  /** For the `cache` command: these two are described in link/command-api.ts. */
  beforeBoot? (): BeforeBootApi
  afterBoot? (): AfterBootApi
  /** For `cache --seal`: the API with which the seal is made, once the boot has ended. */
  forSealer? (): SealerApi
  /** For `verify`: a sentence that names the sealed files which have changed on disk, if there are any. */
  audit? (): string | undefined
  /** For `verify`: runs each import that has been deferred. */
  loadDeferred? (): void
  /** For `verify`: the paths of the modules that have run linked, and of the CommonJS that those import. */
  linkedFiles? (): string[]
  /** Removes the linked graph from the store. Call it before any linked module has loaded, or after the boot. */
  unlink? (): void
}
