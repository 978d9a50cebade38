import type { CodedError } from './errors.js'
import type { Task } from './task.js'

export type State = 'starting' | 'ready' | 'failed' | 'draining' | 'closed'

/** All that the engine tells the outside. It never logs. */
export type BootEvent =
  | { type: 'state', state: State }
  | { type: 'added', task: Task }
  | { type: 'ready', task: Task }
  | { type: 'retry', task: Task, cause: unknown, delayMs: number }
  | { type: 'failed', task: Task, error: CodedError }
    /** A `close` that threw, or an init that failed after it was given up. */
  | { type: 'trouble', error: CodedError }
  | { type: 'health', task: Task, healthy: boolean, cause?: unknown }

export type Listener = (event: BootEvent) => void
