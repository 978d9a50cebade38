// An init that calls `wait` gives up its slot, if the async context shows which init is calling. It does not when the
// init calls `wait` in a callback of a shared database client: the context is then that of whoever opened the socket.
// Such a wait is untraced. Its init keeps the slot, which the awaited task may need, and a full pool would deadlock.
import type { Pool } from './pool.js'
import type { Task } from './task.js'

/** How long a full pool has to stand still before an untraced wait is taken to be the reason. */
const STALL_MS = 500

interface UntracedWait {
  /** The unfinished tasks that have to end before the wait can. */
  needs: () => readonly Task[]
  /** The caller is taken to be an init, which still has its slot. */
  hasSlot: boolean
}

/** Tells a full pool which task to start beyond its bound, in place of an init that sits in an untraced wait. */
export class Stalls {
  readonly #waits = new Set<UntracedWait>()
  #timer: NodeJS.Timeout | undefined
  /** The pool's count of grants when the timer was set. */
  #grants = 0

  constructor (private readonly pool: Pool) {
    pool.whenFull = () => this.#waits.size > 0 ? this.#pick() : undefined
  }

  /** Watches an untraced wait until `event` settles. */
  async watch<T> (event: Promise<T>, wait: UntracedWait): Promise<T> {
    this.#waits.add(wait)
    this.pool.fill()
    try {
      return await event
    } finally {
      this.#waits.delete(wait)
      if (this.#waits.size === 0) this.#stopTimer()
    }
  }

  #pick (): Task | undefined {
    for (const wait of this.#waits) {
      const task = wait.hasSlot && starved(wait)
      if (task) return task
    }
    if (this.#grants !== this.pool.grants) this.#stopTimer()
    this.#grants = this.pool.grants
    this.#timer ??= setTimeout(this.#onStall, STALL_MS)
    return undefined
  }

  readonly #onStall = (): void => {
    this.#timer = undefined
    const stuck = [...this.#waits].filter(starved)
    for (const wait of stuck) wait.hasSlot = true
    if (stuck.length > 0) this.pool.fill()
  }

  #stopTimer (): void {
    clearTimeout(this.#timer)
    this.#timer = undefined
  }
}

/** A task that the wait needs and that lacks only a slot, provided that none which it needs is running. */
function starved (wait: UntracedWait): Task | undefined {
  const tasks = wait.needs()
  return tasks.some((task) => task.state === 'running') ? undefined : tasks.find((task) => task.state === 'queued')
}
