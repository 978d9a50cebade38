// What the cache leaves on `process`, for the plugin's boot line and for the command.
import type { BeforeBootApi, AfterBootApi } from './link/command-api.js'
import type { SealerApi } from './seal/command-api.js'
import type { Tally } from './tally.js'

export interface Outcome {
  folder: string
  /** The store's file for this build of Node. */
  pack: string
  tally: Tally
  /** What was off for the whole process, and why. */
  limits: string[]
  /** The size of the pack. */
  bytes: number
  /** Node's compile cache is kept beside the pack. */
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
  beforeBoot? (): BeforeBootApi
  afterBoot? (): AfterBootApi
  /** For `cache --seal`, once the boot has ended. */
  forSealer? (): SealerApi
  /** For `verify`: what has changed under the seal, in words. */
  audit? (): string | undefined
  /** For `verify`: runs each import that has been deferred. */
  loadDeferred? (): void
  /** For `verify`: the paths of the modules that have run linked, and of the CommonJS that those import. */
  linkedFiles? (): string[]
  /** Forgets the linked modules, before any has loaded. */
  unlink? (): void
}
