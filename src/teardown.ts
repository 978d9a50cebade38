import { errors } from './errors.js'
import type { Emit } from './events.js'
import { deferred, endsWithin } from './promises.js'
import type { Task } from './task.js'
import { messageOf, printable } from './text.js'

export function dispose (value: unknown): unknown {
  const disposable = value as Partial<AsyncDisposable & Disposable> | null | undefined
  return (disposable?.[Symbol.asyncDispose] ?? disposable?.[Symbol.dispose])?.call(value)
}

/** Never rejects: a failure becomes an event. */
export async function closeValue (task: Task, value: unknown, emit: Emit): Promise<void> {
  try {
    await (task.spec.close ?? dispose)(value)
  } catch (cause) {
    emit({ type: 'trouble', error: errors.closeFailed(task.label, printable(messageOf(cause)), { cause }) })
  }
}

/**
 * Closes each task from index `first` on, once all that need it are closed; one that an earlier task
 * needs stays open. An init that is still running keeps its dependencies open until `graceEnd`, in
 * case it yields a value that needs them to close.
 */
export function teardown (tasks: readonly Task[], first: number, graceEnd: number, emit: Emit): Promise<void> {
  const finished = deferred()
  const users = new Uint32Array(tasks.length)
  for (const task of tasks) for (const needed of task.needs) users[needed.index]!++
  const isDue = (task: Task): boolean => task.index >= first && users[task.index] === 0
  let closing = 0

  async function close (task: Task): Promise<void> {
    closing++
    await (task.strays && Promise.all(task.strays.map(async (stray) => {
      if (stray.ended) await endsWithin(graceEnd - performance.now(), stray.ended)
      await stray.cleanup
    })))
    if (task.state === 'ready') {
      task.move('closing')
      // A task with no attempt is an override, whose value belongs to the test that gave it.
      if (task.attempts > 0) await closeValue(task, task.value, emit)
      task.move('closed')
    }
    for (const needed of task.needs) {
      users[needed.index]!--
      if (isDue(needed)) void close(needed)
    }
    if (--closing === 0) finished.resolve()
  }

  for (const task of tasks.toReversed()) if (isDue(task)) void close(task)
  if (closing === 0) finished.resolve()
  return finished.promise
}
