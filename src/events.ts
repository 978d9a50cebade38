// The events of a scope, and a minimal synchronous emitter for them.
import type { CodedError } from './errors.js'
import type { Task, TaskInfo } from './run/task.js'
import type { State } from './types.js'

/** Everything that the state machine reports. It never logs: the listeners in log/ turn these events into lines. */
export type BootEvent<T = Task> =
  | { type: 'state', state: State }
  | { type: 'added', tasks: readonly T[] }
    /** The new tasks' `create` functions have run, and their inits are about to begin. */
  | { type: 'queued' }
  | { type: 'ready', task: T }
  | { type: 'aborted', task: T }
  | { type: 'retry', task: T, cause: unknown, delayMs: number }
  | { type: 'failed', task: T, error: CodedError }
    /** `rerun`: a refresh is going to run a component's init again. `reran`: that rerun has settled. */
  | { type: 'rerun', task: T }
  | { type: 'reran', task: T }
    /** A refresh of `roots` has switched to the new values of `renewed`. */
  | { type: 'refreshed', roots: readonly T[], renewed: readonly T[], ms: number }
  | { type: 'refresh-failed', roots: readonly T[], error: CodedError }
    /** After a refresh, the init of a component with `create` has run again. */
  | { type: 'prepared', task: T, error: CodedError | undefined }
    /** While the app serves, a required component's `loop` has ended, or its `start` has failed after a refresh. */
  | { type: 'stopped', task: T, error: CodedError }
    /** An error that does not fail the boot: a `close` that threw, or an init that failed after it was given up. */
  | { type: 'trouble', error: CodedError }
  | { type: 'health', task: T, healthy: boolean, cause?: unknown }
    /** Readiness, or the health of a component, may have changed. */
  | { type: 'readiness' }
    /** Closing has stopped waiting for something. The message names it, and gives the remedy. */
  | { type: 'abandoned', message: string }
    /** A promise that was given to `waitUntil` has rejected. */
  | { type: 'work-failed', work: string, cause: unknown }

export type Emit = (event: BootEvent) => void
type Listener<Type, T = Task> = (event: BootEvent<T> & { type: Type }) => void

/** The events as a host sees them: it can listen but not emit, and gets a read-only view of each task. */
export interface Observable {
  readonly on: <Type extends BootEvent['type']>(type: Type, listener: Listener<Type, TaskInfo>) => void
}

export class Events {
  readonly #listeners: { [Type in BootEvent['type']]?: Listener<Type>[] } = {}

  readonly on = <Type extends BootEvent['type']>(type: Type, listener: Listener<Type>): void => {
    (this.#listeners[type] ??= [] as never).push(listener)
  }

  readonly emit: Emit = (event) => {
    const listeners = this.#listeners[event.type] as Emit[] | undefined
    if (listeners) for (let i = 0; i < listeners.length; i++) listeners[i]!(event)
  }
}
