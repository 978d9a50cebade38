// What the process that fills the cache tells the command, as JSON, when it exits.
import type { Outcome } from '../../cache/handle.js'

export const RESULT_FD = 3
/** Set for that process alone, to the ms that its boot may take. */
export const TIMEOUT_VARIABLE = 'ASYNC_INIT_FILL_TIMEOUT'
/** An event on that process, once Node has run the user's --require and --import. */
export const LOADERS_READY = 'fastify-async-init.loaders-ready'

export interface Result {
  /** Why the cache could not start. */
  off?: string
  outcome?: Outcome
  /** Why the boot did not get as far as ready. */
  stopped?: string
  /** The entry is no app, or its code cannot be loaded. A database would not help. */
  badEntry: boolean
  /** The app has registered this package, and may have read a component that was not started. */
  usesPlugin: boolean
}
