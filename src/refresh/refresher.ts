// The queue of a scope's refreshes.
import { errors } from '../errors.js'
import type { Task } from '../run/task.js'
import { quote } from '../support/text.js'
import type { RefreshParts } from './parts.js'
import { Preparations } from './preparations.js'
import { Refresh } from './refresh.js'

/** Runs refreshes one at a time. All `refresh()` calls that come while one runs are merged into the next. */
export class Refresher {
  readonly #preparations: Preparations
  #current: Refresh | undefined
  #next: Refresh | undefined

  constructor (private readonly parts: RefreshParts) {
    this.#preparations = new Preparations(parts)
    for (const type of ['ready', 'failed', 'reran'] as const) {
      parts.events.on(type, ({ task }) => this.#current?.noteSettled(task))
    }
  }

  request (task: Task, graceMs: number): Promise<void> {
    const { scheduler, values, caller } = this.parts.runner
    if (caller?.rerun?.peers.has(caller.origin)) {
      throw errors.cycle(`${quote(caller.name)} -> the next refresh -> ${quote(caller.name)}`)
    }
    const refresh = this.#next ??= new Refresh(this.parts, this.#preparations)
    refresh.roots.add(task)
    refresh.graceMs = Math.max(refresh.graceMs, graceMs)
    // Leave the caller's async context. If it is a request's, a new loop would keep its stores alive for good.
    if (!this.#current) scheduler.inBase(() => void this.#runAll())
    return values.waitForRefresh(refresh.outcome.promise)
  }

  /** Aborts the running refresh and the next. Called when the app begins to drain, or fails. */
  abort (): void {
    const reason = errors.refreshAborted(this.parts.setup.host.name)
    const next = this.#next
    this.#next = undefined
    this.#current?.abort(reason)
    next?.abort(reason)
    this.#preparations.abort(reason)
  }

  async #runAll (): Promise<void> {
    while (this.#next) {
      this.#current = this.#next
      this.#next = undefined
      await this.#current.run()
    }
    this.#current = undefined
  }
}
