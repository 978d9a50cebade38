// Decides whether a failed init is retried, and after what pause.
import type { RetryOptions } from '../define/definition.js'
import { errors, hasCode } from '../errors.js'
import type { Emit } from '../events.js'
import { ignore, isThenable } from '../support/promises.js'
import { messageOf, printable } from '../support/text.js'
import type { Task } from './task.js'

/**
 * The ms to wait before the next attempt, after one has failed with `cause`, or `undefined` for no retry. This is
 * exponential back-off with jitter: between half and all of a doubling ceiling, so that replicas do not retry in step.
 */
export function backOff (task: Task, cause: unknown, emit: Emit): number | undefined {
  const { retry } = task.spec
  const failures = task.attempts - task.restarts
  if (!retry || task.lastAttempt || hasCode(cause, 'CIRCULAR_WAIT')) return undefined
  const { attempts = 3, delay = 500, maxDelay = Math.max(delay, 10_000), when } = retry
  if (failures >= attempts || (when && !allowsRetry(when, task, cause, emit))) return undefined
  const ceiling = Math.min(delay * 2 ** Math.min(failures - 1, 32), maxDelay)
  return ceiling * (1 + Math.random()) / 2
}

/** Calls `retry.when`. If it throws there is no retry, and the init's own error stays the cause of the failure. */
function allowsRetry (when: NonNullable<RetryOptions['when']>, task: Task, error: unknown, emit: Emit): boolean {
  try {
    const answer = when(error as Error)
    if (!isThenable(answer)) return Boolean(answer)
    answer.then(ignore, ignore)
    throw errors.invalid('Its result', 'true or false', 'a promise')
  } catch (cause) {
    const reason = `its "retry.when" failed: ${printable(messageOf(cause))}`
    emit({ type: 'trouble', error: errors.initFailed(task.label, reason, { cause }) })
    return false
  }
}
