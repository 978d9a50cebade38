// The settings that the `cache` command gives each boot, and the messages that come back. harness/channel.ts carries
// both.
import type { Outcome } from '../../cache/handle.js'
import type { Candidates } from '../defer/candidates.js'
import type { Verdict } from '../defer/trial.js'
import type { Settings } from '../harness/channel.js'
import type { Sealing } from '../seal/sealer.js'

/**
 * Which boot this is:
 * - 'plain' runs Node's own loaders, and links at its end;
 * - 'linked' runs on those links, and compares itself with the plain boot;
 * - 'unlinked' follows a linked boot that failed, and runs without links;
 * - 'trial' tests a choice of packages to defer;
 * - 'only' is the single boot of --no-link.
 */
export type Step = 'plain' | 'linked' | 'unlinked' | 'trial' | 'only'

/**
 * The second boot of `cache --seal` gets:
 *
 *     { step: 'linked', findsCandidates: false, plain: { neverListened: false, madeApp: true }, seals: true,
 *       timeoutMs: 120000, hasInput: false }
 */
export interface FillSettings extends Settings {
  step: Step
  /** How far the plain boot got, for those that follow it. */
  plain?: Pick<Result, 'stopped' | 'neverListened' | 'madeApp'>
  /** Whether this boot has to find the imports that could be deferred. */
  findsCandidates: boolean
  seals: boolean
}

export interface Result {
  /** Why the cache could not start. */
  off?: string
  outcome?: Outcome
  /** Why the boot did not get as far as ready. */
  stopped?: string
  /** This boot stopped earlier than the plain one, as far as their reasons for stopping tell. */
  fellShort: boolean
  /** The entry script makes no app, or its code cannot be loaded. Unlike a missing database, that fails the command. */
  badEntry: boolean
  /** The app got ready only because the harness booted it, when the entry had ended without listening. */
  neverListened: boolean
  madeApp: boolean
  /** The entry has a scope or the plugin, and may have read a component that was not started. */
  usesComponents: boolean
  /** The names of the components that the app read as `undefined`, because no init runs. */
  blanks: string[]
  /** Why linking was given up. */
  linkError?: string
  /** Some modules differed from the plain boot's, and the rest have been linked anew. */
  relinked?: boolean
  candidates?: Candidates
  verdict?: Verdict
  /** What was sealed, or the reason why sealing failed. */
  sealing?: Sealing | string
  /** The folder of Node's own compile cache. */
  compileCache?: string
  /** The paths that the app gave `node:fs` to write to. */
  opened: string[]
}

/**
 * A boot sends its progress and then its result, each as a line of JSON:
 *
 *     {"type":"linking","done":122,"total":456}
 *     {"type":"writing"}
 *     {"type":"result","result":{"outcome":{…},"fellShort":false,"badEntry":false,"neverListened":false,…}}
 */
export type Message =
  | { type: 'linking', done: number, total: number }
  | { type: 'writing' }
  | { type: 'result', result: Result }
