// What the command and the process that fills the cache tell each other.
import type { Outcome } from '../../cache/handle.js'
import type { Candidates } from '../defer/candidates.js'
import type { Verdict } from '../defer/trial.js'
import type { Settings } from '../harness/channel.js'
import type { Sealing } from '../seal/sealer.js'

/**
 * 'plain' runs Node's own loaders, and links at its end. 'linked' runs on those links, and compares itself with the
 * plain boot. 'unlinked' follows a linked boot that failed. 'trial' tries packages to defer. 'only' is --no-link's.
 */
export type Step = 'plain' | 'linked' | 'unlinked' | 'trial' | 'only'

export interface FillSettings extends Settings {
  step: Step
  /** How far the plain boot got, for those that follow it. */
  plain?: Pick<Result, 'stopped' | 'neverListened' | 'madeApp'>
  /** It has to find the imports that could be deferred. */
  findsCandidates: boolean
  seals: boolean
}

export interface Result {
  /** Why the cache could not start. */
  off?: string
  outcome?: Outcome
  /** Why the boot did not get as far as ready. */
  stopped?: string
  /** It stopped before the place that the plain boot reached, as far as their reasons tell. */
  fellShort: boolean
  /** The entry is no app, or its code cannot be loaded. A database would not help. */
  badEntry: boolean
  /** The app got ready only because the harness booted it, when the entry had ended without listening. */
  neverListened: boolean
  madeApp: boolean
  /** The entry has a scope or the plugin, and may have read a component that was not started. */
  usesComponents: boolean
  /** The components that it read as `undefined`. */
  blanks: string[]
  /** Why linking was given up. */
  linkError?: string
  /** Some modules differed from the plain boot's, and the rest have been linked anew. */
  relinked?: boolean
  candidates?: Candidates
  verdict?: Verdict
  /** Or why it failed. */
  sealing?: Sealing | string
  /** Where Node keeps the code that it compiled itself. */
  compileCache?: string
  /** The paths that the app gave `node:fs` to write to. */
  opened: string[]
}

export type Message =
  | { type: 'linking', done: number, total: number }
  | { type: 'writing' }
  | { type: 'result', result: Result }
