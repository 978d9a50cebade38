// Runs inits: starts each attempt, and handles its result, its time-out, its abort and its retry.
import { LateValues } from '../close/late-values.js'
import { cleanUp, type Releasing } from '../close/release.js'
import { type CodedError, errors, initThrew } from '../errors.js'
import { isThenable } from '../support/promises.js'
import { listNames } from '../support/text.js'
import { callInit, type Services } from './call-init.js'
import { Clocks } from './clocks.js'
import { Contexts } from './contexts.js'
import { SlotPool } from './pool.js'
import { backOff } from './retry.js'
import { Attempt, type Task } from './task.js'
import { attemptTimeOutError } from './time-outs.js'

export interface SchedulerOptions extends Services, Releasing {
  tasks: readonly Task[]
  concurrency: number
  durations: ReadonlyMap<string, number>
  /** Called once for each task, before any dependent starts. */
  onSettled: (task: Task) => void
}

export function dependencyError (task: Task, dep: Task, cause: unknown): CodedError {
  return errors.initFailed(task.label, `it depends on ${listNames([dep])}, which failed`, { cause })
}

/** Takes tasks from waiting to settled: attempts, time-outs and retries. */
export class Scheduler {
  readonly pool: SlotPool
  readonly clocks = new Clocks((attempt) => this.#timeOut(attempt))
  readonly #options: SchedulerOptions
  readonly #contexts = new Contexts()
  #unsettled = 0

  constructor (options: SchedulerOptions) {
    this.#options = options
    const start = (task: Task): void => this.#contexts.inBase(this.#start, task)
    this.pool = new SlotPool(options.concurrency, options.tasks, options.durations, start)
  }

  /** Every task has settled, so no `create` or init is running. */
  get idle (): boolean {
    return this.#unsettled === 0
  }

  /** The attempt in whose async context the calling code runs, if any. Unlike `caller`, it may have ended. */
  get origin (): Attempt | undefined {
    return this.#unsettled > 0 ? this.#contexts.current : undefined
  }

  /** The running attempt on whose behalf the calling code runs, if any. */
  get caller (): Attempt | undefined {
    const { origin } = this
    return origin?.live ? origin : undefined
  }

  /** Calls `run` in the async context in which the boot began, away from the stores of a request or an init. */
  inBase (run: () => void): void {
    this.#contexts.inBase(run, undefined)
  }

  /** Links a new task to its dependencies. It stays blocked until `unblock`. */
  admit (task: Task): void {
    this.#unsettled++
    task.blockers = 1
    for (let i = 0; i < task.deps.length; i++) {
      const dep = task.deps[i]!
      // A rerun is not listed on a lasting task. That has settled already, and its list would grow with each refresh.
      if (dep.rerun || !task.rerun) dep.dependents.push(task)
      if (!dep.settled) task.blockers++
    }
  }

  /** Removes one of the task's blockers, and queues it for a slot if that was the last. */
  unblock (task: Task, now?: number): void {
    if (--task.blockers > 0 || task.settled) return
    task.move('queued', now)
    this.pool.push(task)
  }

  /** Ends a task. Its dependents are then unblocked, or fail too if it has failed and is not optional. */
  settle (first: Task, state: 'ready' | 'failed' | 'aborted', error?: CodedError): void {
    const now = performance.now()
    this.#conclude(first, state, error, now)
    if (state === 'aborted') return
    if (first.usable) for (let i = 0; i < first.dependents.length; i++) this.unblock(first.dependents[i]!, now)
    else this.failDependents(first)
  }

  failDependents (failed: Task): void {
    const causes = [failed]
    for (const cause of causes) {
      for (const task of cause.dependents) {
        if (task.settled) continue
        this.#conclude(task, 'failed', dependencyError(task, cause, failed.error))
        if (task.usable) for (const next of task.dependents) this.unblock(next)
        else causes.push(task)
      }
    }
  }

  /** Fails a task for a reason found outside its init. */
  reject (task: Task, error: CodedError): void {
    clearTimeout(task.retryTimer)
    if (task.attempt) this.#cancel(this.#abandon(task.attempt), error)
    if (task.settled) this.#unsettled++
    this.settle(task, 'failed', error)
  }

  /** Aborts the unsettled ones among `tasks`. A running uninterruptible attempt goes on, unless `force` is set. */
  abort (tasks: readonly Task[], reason: CodedError, force = false): void {
    const attempts = []
    for (const task of tasks) {
      task.lastAttempt = true
      if (task.settled || (task.uninterruptible && !force)) continue
      clearTimeout(task.retryTimer)
      if (task.attempt) attempts.push(this.#abandon(task.attempt))
      this.settle(task, 'aborted', reason)
    }
    // Abort listeners are user code, so they run only after every task has its final state.
    for (const attempt of attempts) this.#cancel(attempt, reason)
    this.pool.fill()
  }

  /** Aborts the task's running attempt, unless it is uninterruptible, and queues another whatever `retry` says. */
  restart (task: Task, reason: CodedError): void {
    const { attempt } = task
    if (!attempt || task.uninterruptible) return
    this.#abandon(attempt)
    task.restarts++
    task.move('retrying')
    this.#cancel(attempt, reason)
    this.#queueAfter(attempt)
    // Another init can use the slot while the aborted attempt cleans up.
    this.pool.fill()
  }

  /** Frees the attempt's slot in the pool until `event` settles, then queues the attempt for a slot again. */
  async suspend<T> (attempt: Attempt, event: Promise<T>): Promise<T> {
    const { task } = attempt
    if (!attempt.live) return event
    attempt.waits++
    if (task.state === 'running') this.pool.release()
    task.move('waiting')
    if (task.spec.role.timesWaits) this.clocks.start(attempt)
    else this.clocks.stop(attempt)
    this.pool.fill()
    try {
      return await event
    } finally {
      if (--attempt.waits === 0 && attempt.live) await this.#resume(attempt)
    }
  }

  #resume (attempt: Attempt): Promise<void> {
    attempt.task.move('queued')
    this.clocks.stop(attempt)
    return new Promise((resolve) => {
      this.pool.rejoin(attempt.task, () => {
        if (attempt.live && attempt.task.state === 'queued') {
          attempt.task.move('running')
          this.clocks.start(attempt)
        } else {
          this.pool.release()
        }
        resolve()
      })
      this.pool.fill()
    })
  }

  readonly #start = (task: Task): void => {
    const attempt = task.attempt = new Attempt(task)
    task.attempts++
    task.move('running')
    this.clocks.start(attempt)
    let result: unknown
    try {
      result = this.#contexts.enter(attempt, this.#run)
      if (isThenable(result)) {
        this.clocks.charge(attempt)
        attempt.ended = Promise.resolve(result).then(
          (value) => this.#returned(attempt, value),
          (error) => this.#threw(attempt, error)
        )
        return
      }
    } catch (error) {
      return this.#threw(attempt, error)
    }
    this.#returned(attempt, result)
  }

  readonly #run = (attempt: Attempt): unknown => callInit(attempt, this.#options)

  #returned (attempt: Attempt, value: unknown): void {
    const { task } = attempt
    if (attempt.live) {
      this.#end(attempt)
      task.accept(value, attempt.cleanups)
      this.settle(task, 'ready')
      this.pool.fill()
    } else if (!task.spec.create) {
      attempt.discarding = task.lateValues!.discard(value)
    }
  }

  #threw (attempt: Attempt, cause: unknown): void {
    const delay = attempt.live && attempt.task.owner?.beforeFailure(cause)
    const conclude = (): void => this.#failed(attempt, cause)
    if (delay) this.suspend(attempt, delay).then(conclude, conclude)
    else conclude()
  }

  #failed (attempt: Attempt, cause: unknown): void {
    const { task, abortReason } = attempt
    const error = initThrew(task.label, cause)
    if (attempt.live) {
      this.#end(attempt)
      task.failure = { cause }
      cleanUp(task, attempt.cleanups, this.#options)
      if (attempt.cleanups.busy) task.keepStray(attempt)
      if (!task.settled) this.#retryOrFail(attempt, cause, error)
      else this.pool.fill()
      return
    }
    // The attempt was given up and its `onClose` functions have run, so an error such as "Connection is closed" is
    // expected, and not worth reporting.
    if (attempt.cleanups.begun) return
    const { name, cause: root } = Object(cause) as Error
    if (cause !== abortReason && root !== abortReason && name !== 'AbortError') {
      this.#options.emit({ type: 'trouble', error })
    }
  }

  #timeOut (attempt: Attempt): void {
    const { task } = attempt
    const error = attemptTimeOutError(task, this.#options.tasks)
    this.#cancel(this.#abandon(attempt), error)
    if (!task.settled) this.#retryOrFail(attempt, error, error)
  }

  #retryOrFail (attempt: Attempt, cause: unknown, error: CodedError): void {
    const { task } = attempt
    const delayMs = backOff(task, cause, this.#options.emit)
    // `retry.when` may have closed the app.
    if (task.settled) return
    if (delayMs !== undefined) {
      task.move('retrying')
      task.retryTimer = setTimeout(() => this.#queueAfter(attempt), delayMs)
      this.#options.emit({ type: 'retry', task, cause, delayMs })
    } else {
      this.settle(task, 'failed', error)
    }
    this.pool.fill()
  }

  /** Queues the next attempt once `last` has cleaned up. An uninterruptible init never runs twice at once. */
  #queueAfter (last: Attempt): void {
    const { task, cleanups } = last
    const queue = (): void => {
      if (task.settled) return
      task.move('queued')
      this.pool.push(task)
      this.pool.fill()
    }
    const running = task.spec.interruptible === false && last.abortReason ? last.ended : undefined
    if (running ?? cleanups.busy) void Promise.resolve(running).then(() => cleanups.ended()).then(queue)
    else queue()
  }

  /** Aborts an abandoned attempt's signal, and calls its `onClose` functions. Both run user code. */
  #cancel (attempt: Attempt, reason: CodedError): void {
    attempt.abort(reason)
    cleanUp(attempt.task, attempt.cleanups, this.#options)
  }

  #end (attempt: Attempt): void {
    this.clocks.stop(attempt)
    attempt.task.attempt = undefined
    if (attempt.task.state === 'running') this.pool.release()
  }

  #abandon (attempt: Attempt): Attempt {
    this.#end(attempt)
    const { task } = attempt
    task.lateValues ??= new LateValues(task, this.#options.tasks, this.#options)
    task.keepStray(attempt)
    return attempt
  }

  #conclude (task: Task, state: 'ready' | 'failed' | 'aborted', error?: CodedError, now?: number): void {
    task.error = error
    task.move(state, now)
    task.lateValues?.noteSettled()
    if (task.usable) task.outcome?.resolve()
    else task.outcome?.reject(error)
    if (--this.#unsettled === 0) {
      this.#contexts.disable()
      this.#options.threads.close()
    }
    this.#options.onSettled(task)
  }
}
