import { beingWatched } from '../flags.js'
import type { Store } from '../store/store.js'
import { hookIntoNode } from './node-loader.js'
import { Resolutions } from './resolutions.js'
import { Scripts } from './scripts.js'

export interface Modules {
  /** Something has been learned that `settle` has yet to put in the store. */
  readonly unsettled: boolean
  settle (): Generator<void>
  /** What the handle offers the command. */
  readonly forCommand?: object
}

export function cacheModules (store: Store): Modules {
  const resolutions = new Resolutions(store)
  hookIntoNode(resolutions, beingWatched ? undefined : new Scripts(store))
  return resolutions
}
