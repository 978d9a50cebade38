import { errors } from '../errors.js'
import type { Task } from '../run/task.js'
import { quote } from '../support/text.js'
import type { Parts } from './parts.js'
import { Preparations } from './preparations.js'
import { Refresh } from './refresh.js'

/** Runs a scope's refreshes one at a time. The calls that come during one share the next. */
export class Refresher {
  readonly #preparations: Preparations
  #current: Refresh | undefined
  #next: Refresh | undefined

  constructor (private readonly parts: Parts) {
    this.#preparations = new Preparations(parts)
    for (const type of ['ready', 'failed', 'reran'] as const) {
      parts.events.on(type, ({ task }) => this.#current?.noteSettled(task))
    }
  }

  request (task: Task, graceMs: number): Promise<void> {
    const { scheduler, values, caller } = this.parts.runner
    if (caller?.rerun?.peers.has(caller.origin)) {
      throw errors.circle(`${quote(caller.name)} -> the next refresh -> ${quote(caller.name)}`)
    }
    const refresh = this.#next ??= new Refresh(this.parts, this.#preparations)
    refresh.roots.add(task)
    refresh.graceMs = Math.max(refresh.graceMs, graceMs)
    // The caller may be a request, whose AsyncLocalStorage stores a new loop would keep for good.
    if (!this.#current) scheduler.inBase(() => void this.#runAll())
    return values.waitForRefresh(refresh.outcome.promise)
  }

  /** The app has begun to drain, or has failed. */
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
