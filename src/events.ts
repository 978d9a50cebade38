import type { CodedError } from './errors.js'
import type { Task } from './task.js'

export type State = 'starting' | 'ready' | 'failed' | 'draining' | 'closed'

/** All that the engine tells the outside. It never logs. */
export type BootEvent =
  | { type: 'state', state: State }
  | { type: 'added', tasks: readonly Task[] }
  | { type: 'ready', task: Task }
  | { type: 'retry', task: Task, cause: unknown, delayMs: number }
  | { type: 'failed', task: Task, error: CodedError }
    /** A `close` that threw, or an init that failed after it was given up. */
  | { type: 'trouble', error: CodedError }
  | { type: 'health', task: Task, healthy: boolean, cause?: unknown }

export type Emit = (event: BootEvent) => void
type Listener<Type> = (event: BootEvent & { type: Type }) => void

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
