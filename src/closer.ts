import { type CodedError, errors, hasCode } from './errors.js'
import type { Events } from './events.js'
import { endsWithin } from './promises.js'
import type { Task } from './task.js'
import { teardown } from './teardown.js'
import { listNames } from './text.js'
import type { Threads } from './threads.js'

/** How long an aborted init may take to end. */
const GRACE_MS = 900
/** How long a failed boot waits for its components to close before it rejects. */
export const ROLLBACK_MS = 10_000

/** Closes an app's components, all at once or in stages, and collects what goes wrong. */
export class Closer {
  /** Run before the components close, last added first, with the time at which to stop waiting for inits. */
  readonly before: ((graceEnd: number) => Promise<void>)[] = []
  /** The errors of `close` functions, since closing began. */
  readonly failures: CodedError[] = []
  #graceEnd: number | undefined
  #all: Promise<void> | undefined

  constructor (
    private readonly tasks: readonly Task[],
    private readonly threads: Threads,
    private readonly events: Events
  ) {
    events.on(
      'trouble',
      ({ error }) => this.#graceEnd !== undefined && hasCode(error, 'CLOSE_FAILED') && this.failures.push(error)
    )
  }

  /** Closes the tasks from index `first` on, unless all are closing already. */
  closeFrom (first: number): Promise<void> {
    return this.#all ?? teardown(this.tasks, first, this.#begin(), this.events.emit)
  }

  closeAll (): Promise<void> {
    const graceEnd = this.#begin()
    // A tick later, since the init that caused this may still be on the stack.
    return this.#all ??= Promise.resolve().then(async () => {
      for (const step of this.before.toReversed()) await step(graceEnd)
      await teardown(this.tasks, 0, graceEnd, this.events.emit)
      if (this.threads.exiting) await endsWithin(graceEnd - performance.now(), this.threads.exiting)
    })
  }

  /** Closes every component after a failed boot, but stops waiting for those that hang. */
  async rollBack (): Promise<void> {
    if (await endsWithin(ROLLBACK_MS, this.closeAll())) return
    const stuck = this.tasks.filter((task) => task.state === 'closing')
    this.events.emit({
      type: 'trouble',
      error: errors.closeFailed('The app', `after ${ROLLBACK_MS} ms, still closing: ${listNames(stuck)}`)
    })
  }

  #begin (): number {
    return this.#graceEnd ??= performance.now() + GRACE_MS
  }
}
