// Calls a component's `loop`, and tells an end that was asked for from one that is a failure.
import type { LoopContext } from '../define/definition.js'
import { type CodedError, errors, hasCode } from '../errors.js'
import type { Generation } from '../run/generation.js'
import type { Task } from '../run/task.js'
import { keepAlive } from '../support/real-time.js'
import { messageOf, printable } from '../support/text.js'

export interface LoopWatcher {
  /** Tells whether the loop may end now: the app has begun to drain, or a refresh has replaced the value. */
  mayEnd: () => boolean
  /** The loop has returned or thrown while `mayEnd` was false. */
  onFailure: (error: CodedError) => void
  /** The loop has thrown while it was allowed to end, with an error other than the abort. */
  onDrainError: (error: CodedError) => void
}

export function runLoop (task: Task, generation: Generation, context: object, watcher: LoopWatcher): void {
  const controller = new AbortController()
  const { signal } = controller
  // A consumer that waits to reconnect may leave Node nothing else to wait for.
  const letExit = keepAlive()
  const call = async (): Promise<unknown> =>
    task.spec.loop!(generation.value, { ...context, signal } as LoopContext<never>)

  function end (thrown?: { cause: unknown }): void {
    letExit()
    const reason = thrown ? printable(messageOf(thrown.cause)) : 'it returned before its signal had aborted'
    if (!watcher.mayEnd()) watcher.onFailure(errors.loopFailed(task.label, reason, ...thrown ? [thrown] : []))
    else if (thrown && !isAbort(thrown.cause)) watcher.onDrainError(errors.drainFailed(task.label, reason, thrown))
  }
  function stop (): void {
    letExit()
    controller.abort()
  }
  generation.loop = { stop, ended: call().then(() => end(), (cause: unknown) => end({ cause })) }
}

/**
 * Tells whether an error only reports the abort. A client may wrap the signal's reason in an error of its own, and a
 * `refresh` that draining has cut short rejects with `CLOSED`.
 */
function isAbort (error: unknown): boolean {
  const { name, cause } = Object(error) as Error
  return name === 'AbortError' || (Object(cause) as Error).name === 'AbortError' || hasCode(error, 'CLOSED')
}
