// The parts of a scope that the files of this folder work with.
import type { Closer } from '../close/closer.js'
import type { Work } from '../close/work.js'
import type { Events } from '../events.js'
import type { Setup } from '../host.js'
import type { Runner } from '../run/runner.js'
import type { ComponentStarter } from '../start/starter.js'

/** A refresh has no machinery of its own. It runs, starts and closes components with the boot's. */
export interface RefreshParts {
  runner: Runner
  starter: ComponentStarter
  closer: Closer
  work: Work
  events: Events
  setup: Setup
}
