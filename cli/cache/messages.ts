// What the command and the process that fills the cache tell each other.
import type { Outcome } from '../../cache/handle.js'
import type { Candidates } from '../defer/candidates.js'
import type { Verdict } from '../defer/trial.js'
import type { Settings } from '../harness/channel.js'

export interface FillSettings extends Settings {
  link: boolean
  /** This is not the first boot. */
  again: boolean
  /** It has to find the imports that could be deferred. */
  findsCandidates: boolean
  /** The path of a choice among them, as JSON, to try. */
  trial?: string
}

export interface Result {
  /** Why the cache could not start. */
  off?: string
  outcome?: Outcome
  /** Why the boot did not get as far as ready. */
  stopped?: string
  /** The entry is no app, or its code cannot be loaded. A database would not help. */
  badEntry: boolean
  /** The app got ready only because the harness booted it, when the entry had ended without listening. */
  neverListened: boolean
  /** The app has registered this package, and may have read a component that was not started. */
  usesPlugin: boolean
  /** Why linking was given up. */
  linkError?: string
  candidates?: Candidates
  verdict?: Verdict
  /** Where Node keeps the code that it compiled itself. */
  compileCache?: string
  /** The paths that the app gave `node:fs` to write to. */
  opened: string[]
}

export type Message =
  | { type: 'linking', done: number, total: number }
  | { type: 'writing' }
  | { type: 'result', result: Result }
