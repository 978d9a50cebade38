// Tracks the background work that closing waits for: promises given to `waitUntil`, and the job given to `run`.
import { setMaxListeners } from 'node:events'
import { afterMicrotasks, type Resolvers, withResolvers } from '../support/promises.js'
import { printable } from '../support/text.js'
import type { Releasing } from './release.js'

/** Where `waitUntil` was called. V8 formats the stack only when it is read. */
export interface CallSite { stack?: string }

const MOST_SITES = 5

function describeWork ({ stack }: CallSite): string {
  const frame = /^\s+at (.*)/m.exec(String(stack))?.[1]
  return frame ? `waitUntil work from ${printable(frame)}` : 'waitUntil work'
}

/** The pending work of one scope. It also owns `scope.signal`, which asks that work to stop. */
export class Work {
  /** Closing has stopped waiting, both for the pending work and for any that is added later. */
  over = false
  /** The job of `run` has been called, and has not settled. */
  jobRunning = false
  readonly #open = new Set<CallSite>()
  readonly #controller = new AbortController()
  #emptied: Resolvers<void> | undefined

  constructor (private readonly releasing: Releasing) {
    // Every long-lived response may add a listener, so Node's warning at more than ten would be a false alarm.
    setMaxListeners(0, this.signal)
  }

  get signal (): AbortSignal {
    return this.#controller.signal
  }

  get pending (): boolean {
    return (this.#open.size > 0 || this.jobRunning) && !this.over
  }

  add (promise: PromiseLike<unknown>, site: CallSite): void {
    this.#open.add(site)
    const remove = (): void => {
      this.#open.delete(site)
      if (this.#open.size === 0) this.#wake()
    }
    Promise.resolve(promise).then(remove, (cause: unknown) => {
      remove()
      // Work that stops because `signal` told it to has not failed.
      const stopped = this.signal.aborted && [cause, (Object(cause) as Error).cause].includes(this.signal.reason)
      if (!stopped) this.releasing.emit({ type: 'work-failed', work: describeWork(site), cause })
    })
    if (!this.over) return
    const message = `The ${describeWork(site)} came too late for the components to stay open. `
      + `Stop adding work when ${this.releasing.setup.host.words.scope}.signal aborts`
    this.releasing.emit({ type: 'abandoned', message })
  }

  /** Calls the job, and has closing wait for it. */
  async runJob<T> (job: () => T): Promise<Awaited<T>> {
    this.jobRunning = true
    try {
      return await job()
    } finally {
      this.jobRunning = false
      this.#wake()
    }
  }

  askToStop (): void {
    this.#controller.abort()
  }

  /** Resolves when no work is left, including work that other work added as it ended. */
  ended (): Promise<void> {
    return this.#waitWhile(() => this.pending)
  }

  /** Like `ended`, but does not wait for the job of `run`, which may be the caller. */
  idle (): Promise<void> {
    return this.#waitWhile(() => this.#open.size > 0 && !this.over)
  }

  /** Describes the pending work for a message, with one entry for each place that called `waitUntil`. */
  describe (): string[] {
    const counts = new Map<string, number>()
    for (const text of this.pending ? Array.from(this.#open, describeWork) : []) {
      counts.set(text, (counts.get(text) ?? 0) + 1)
    }
    const all = Array.from(counts, ([text, count]) => count > 1 ? `${text} (${count} times)` : text)
    if (this.jobRunning && !this.over) all.unshift('the job')
    const more = all.length - MOST_SITES
    return more > 0 ? [...all.slice(0, MOST_SITES), `waitUntil work from ${more} more places`] : all
  }

  /** Stops waiting for the work, and returns the descriptions of what is given up. */
  abandon (): string[] {
    const abandoned = this.describe()
    this.over = true
    this.#wake()
    return abandoned
  }

  async #waitWhile (busy: () => boolean): Promise<void> {
    while (busy()) {
      await (this.#emptied ??= withResolvers()).promise
      await afterMicrotasks()
    }
  }

  #wake (): void {
    this.#emptied?.resolve()
    this.#emptied = undefined
  }
}
