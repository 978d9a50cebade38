// Calls one component's `drain`, `close` and `onClose` functions.
import { type CodedError, errors } from '../errors.js'
import type { Emit } from '../events.js'
import type { Setup } from '../host.js'
import type { Cleanups } from '../run/cleanups.js'
import type { Generation } from '../run/generation.js'
import type { Task } from '../run/task.js'
import { dispose } from '../support/dispose.js'
import { messageOf, printable } from '../support/text.js'

/** The parts of a scope that the functions here need, to report errors and to time a close. */
export interface Releasing {
  emit: Emit
  setup: Setup
  /** While the scope shuts down: resolves when drains and `waitUntil` work have ended. Otherwise `undefined`. */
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
async function closeValue (task: Task, value: unknown, { emit, setup }: Releasing): Promise<void> {
  try {
    const { close } = task.spec
    if (close) await close(value)
    // An init may return an object that it does not own, which must not be disposed of. For example,
    // `init: ({ app }) => app.setErrorHandler(…)` returns the app.
    else if (!isBorrowed(task, value, setup)) await dispose(value)
  } catch (cause) {
    emit({ type: 'trouble', error: closeError(task, cause) })
  }
}

function isBorrowed ({ origin }: Task, value: unknown, { scope, host }: Setup): boolean {
  const has = (task: Task): boolean => task.value === value || task.generations.some((each) => each.value === value)
  return value === scope || host.owns(value) || origin.needs.some(has)
}

/** Starts calling an init's `onClose` functions. An error in one is reported like an error in `close`. */
export function cleanUp (task: Task, cleanups: Cleanups, { emit }: Releasing): void {
  cleanups.run((cause) => emit({ type: 'trouble', error: closeError(task, cause) }))
}

function closeError (task: Task, cause: unknown): CodedError {
  return errors.closeFailed(task.label, printable(messageOf(cause)), { cause })
}

/**
 * Finds a twin: another open generation of the component with the same value, as when refreshes make an init return A,
 * then B, then A again.
 */
export function twinOf (task: Task, generation: Generation): Generation | undefined {
  return task.spares
    && task.generations.find((each) => each !== generation && !each.closed && task.isValueOf(each, generation.value))
}

/**
 * Calls the component's `close`, then the `onClose` functions. If a twin still has the value, both are left for when
 * the twin closes. Never rejects.
 */
export async function closeGeneration (task: Task, generation: Generation, releasing: Releasing): Promise<void> {
  const { value, cleanups } = generation
  const twin = twinOf(task, generation)
  if (twin) return cleanups.passTo(twin.cleanups)
  await closeValue(task, value, releasing)
  cleanUp(task, cleanups, releasing)
  if (cleanups.busy) await cleanups.ended()
}

/** Drains and closes a value that came after its attempt was given up. */
export async function discardValue (task: Task, value: unknown, releasing: Releasing): Promise<void> {
  if (task.spec.drain) await drainValue(task, value, releasing)
  const closable = releasing.whenClosable()
  if (closable) await closable
  await closeValue(task, value, releasing)
}

/** Warns that closing goes on without waiting for something. `what` names it, and `remedy` says how to avoid that. */
export function leaveBehind (what: string, remedy: string, { emit, setup }: Releasing): void {
  emit({ type: 'abandoned', message: `${what}, and the ${setup.host.name} closes without waiting for it. ${remedy}` })
}
