// Prevents a deadlock of the slot pool. An init that calls `wait` gives up its slot, provided that the async context
// shows which init is calling. It does not show that in a callback of a shared database client, where the context
// belongs to whoever opened the socket. We call such a wait untraced. Its init keeps the slot, which the awaited task
// may need, so a full pool would never move again.
import type { SlotPool } from './pool.js'
import type { Task } from './task.js'

/** How long a full pool has to stand still before an untraced wait is taken to be the reason. */
const STALL_MS = 500

interface UntracedWait {
  /** The unfinished tasks that have to end before the wait can. */
  needs: () => readonly Task[]
  /** The caller is assumed to be an init that still holds its slot. */
  hasSlot: boolean
}

/** Tells a full pool which task to start beyond its bound, to make up for a slot held by an untraced wait. */
export class Stalls {
  readonly #waits = new Set<UntracedWait>()
  #timer: NodeJS.Timeout | undefined
  /** The pool's count of grants when the timer was set. */
  #grants = 0

  constructor (private readonly pool: SlotPool) {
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

/**
 * A task that the wait needs and that lacks only a slot. There is none while any task that the wait needs is running.
 */
function starved (wait: UntracedWait): Task | undefined {
  const tasks = wait.needs()
  return tasks.some((task) => task.state === 'running') ? undefined : tasks.find((task) => task.state === 'queued')
}
