import { errors } from './errors.js'
import type { Emit } from './events.js'
import { dependentsFirst } from './graph.js'
import { endsWithin } from './promises.js'
import type { Task } from './task.js'
import { messageOf, printable } from './text.js'

export function dispose (value: unknown): unknown {
  const disposable = value as Partial<AsyncDisposable & Disposable> | null | undefined
  return (disposable?.[Symbol.asyncDispose] ?? disposable?.[Symbol.dispose])?.call(value)
}

/** Calls the component's `drain`. Never rejects: a failure becomes an event. */
export async function drainValue (task: Task, value: unknown, emit: Emit): Promise<void> {
  try {
    await task.spec.drain?.(value)
  } catch (cause) {
    emit({ type: 'trouble', error: errors.drainFailed(task.label, printable(messageOf(cause)), { cause }) })
  }
}

/** Calls the component's `close`. Never rejects: a failure becomes an event. */
async function closeValue (task: Task, value: unknown, emit: Emit): Promise<void> {
  try {
    await (task.spec.close ?? dispose)(value)
  } catch (cause) {
    emit({ type: 'trouble', error: errors.closeFailed(task.label, printable(messageOf(cause)), { cause }) })
  }
}

/** Drains and closes a value that came after its attempt was given up. */
export async function discardValue (task: Task, value: unknown, emit: Emit): Promise<void> {
  if (task.spec.drain) await drainValue(task, value, emit)
  await closeValue(task, value, emit)
}

/**
 * Closes each task from index `first` on, once all that need it are closed; one that an earlier task
 * needs stays open. An init that is still running keeps its dependencies open until `graceEnd`, in
 * case it yields a value that needs them to close.
 */
export function teardown (tasks: readonly Task[], first: number, graceEnd: number, emit: Emit): Promise<void> {
  return dependentsFirst(tasks, first, async (task) => {
    await (task.strays && Promise.all(Array.from(task.strays, async (stray) => {
      if (stray.ended) await endsWithin(graceEnd - performance.now(), stray.ended)
      await stray.cleanup
    })))
    if (task.state !== 'ready') return
    task.move('closing')
    if (!task.overridden) await closeValue(task, task.value, emit)
    task.move('closed')
  })
}
