import { Drainer } from './drainer.js'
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

/** Drains and closes an app's components, all at once or in stages, and collects what goes wrong. */
export class Closer {
  /** Run before the components close, last added first, with the time at which to stop waiting for inits. */
  readonly before: ((graceEnd: number) => Promise<void>)[] = []
  /** The errors of `drain` and `close` functions, since draining began. */
  readonly failures: CodedError[] = []
  readonly #drainer: Drainer
  #graceEnd: number | undefined
  #all: Promise<void> | undefined

  constructor (
    private readonly tasks: readonly Task[],
    private readonly threads: Threads,
    private readonly events: Events
  ) {
    this.#drainer = new Drainer(tasks, events)
    events.on(
      'trouble',
      ({ error }) => this.#drainer.started && hasCode(error, 'CLOSE_FAILED') && this.failures.push(error)
    )
  }

  /** The tasks whose `drain` or `close` has not returned. */
  get busy (): Task[] {
    return this.tasks.filter((task) => task.state === 'closing' || this.#drainer.running.has(task))
  }

  drainAll (): Promise<void> {
    return this.#drainer.drainAll()
  }

  /** Closes the tasks from index `first` on, unless all are closing already. */
  async closeFrom (first: number): Promise<void> {
    await this.drainAll()
    await (this.#all ?? teardown(this.tasks, first, this.#begin(), this.events.emit))
  }

  closeAll (): Promise<void> {
    return this.#all ??= this.drainAll().then(async () => {
      const graceEnd = this.#begin()
      for (const step of this.before.toReversed()) await step(graceEnd)
      await teardown(this.tasks, 0, graceEnd, this.events.emit)
      if (this.threads.exiting) await endsWithin(graceEnd - performance.now(), this.threads.exiting)
    })
  }

  /** Closes every component after a failed boot, but stops waiting for those that hang. */
  async rollBack (): Promise<void> {
    if (await endsWithin(ROLLBACK_MS, this.closeAll())) return
    this.events.emit({
      type: 'trouble',
      error: errors.closeFailed('The app', `after ${ROLLBACK_MS} ms, still closing: ${listNames(this.busy)}`)
    })
  }

  #begin (): number {
    return this.#graceEnd ??= performance.now() + GRACE_MS
  }
}
