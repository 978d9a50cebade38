// Calls one component's `drain` and `close`.
import { errors } from '../errors.js'
import type { Emit } from '../events.js'
import type { Setup } from '../host.js'
import type { Task } from '../run/task.js'
import { dispose } from '../support/dispose.js'
import { messageOf, printable } from '../support/text.js'

export interface Releasing {
  emit: Emit
  setup: Setup
  /** While the scope is going away: resolves when nothing runs that closing waits for. */
  whenClosable: () => Promise<void> | undefined
}

/** Calls the component's `drain`. Never rejects: a failure becomes an event. */
export async function drainValue (task: Task, value: unknown, { emit }: Releasing): Promise<void> {
  try {
    await task.spec.drain?.(value)
  } catch (cause) {
    emit({ type: 'trouble', error: errors.drainFailed(task.label, printable(messageOf(cause)), { cause }) })
  }
}

/** Calls the component's `close`. Never rejects: a failure becomes an event. */
export async function closeValue (task: Task, value: unknown, { emit, setup }: Releasing): Promise<void> {
  try {
    const { close } = task.spec
    if (close) await close(value)
    // A chained call, as in `init: ({ app }) => app.setErrorHandler(…)`, returns what the component does not own.
    else if (!isBorrowed(task, value, setup)) await dispose(value)
  } catch (cause) {
    emit({ type: 'trouble', error: errors.closeFailed(task.label, printable(messageOf(cause)), { cause }) })
  }
}

function isBorrowed (task: Task, value: unknown, { scope, host }: Setup): boolean {
  return value === scope || host.owns(value) || task.needs.some((needed) => needed.value === value)
}

/** Drains and closes a value that came after its attempt was given up. */
export async function discardValue (task: Task, value: unknown, releasing: Releasing): Promise<void> {
  if (task.spec.drain) await drainValue(task, value, releasing)
  const closable = releasing.whenClosable()
  if (closable) await closable
  await closeValue(task, value, releasing)
}

/** Tells that closing goes on without `what`. */
export function leaveBehind (what: string, remedy: string, { emit, setup }: Releasing): void {
  emit({ type: 'abandoned', message: `${what}, and the ${setup.host.name} closes without waiting for it. ${remedy}` })
}
