// Calls a component's `loop`, and tells an end that was asked for from one that is a failure.
import type { LoopContext } from '../define/definition.js'
import { type CodedError, errors, hasCode } from '../errors.js'
import type { Generation } from '../run/generation.js'
import type { Task } from '../run/task.js'
import { keepAlive } from '../support/real-time.js'
import { messageOf, printable } from '../support/text.js'

export interface LoopWatcher {
  /** The app has begun to drain, or a refresh has replaced the value. */
  mayEnd: () => boolean
  /** It has ended before that. */
  onFailure: (error: CodedError) => void
  /** It has thrown after that, and not for the abort. */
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

/** A client may wrap the signal's reason. A `refresh` that draining has cut short rejects with `CLOSED`. */
function isAbort (error: unknown): boolean {
  const { name, cause } = Object(error) as Error
  return name === 'AbortError' || (Object(cause) as Error).name === 'AbortError' || hasCode(error, 'CLOSED')
}
