// Catches an early read of a decorator that Fastify's hooks fill later. Terms: see group.ts.
import type { Member } from './member.js'
import { sizeOf } from './snapshots.js'

interface Watch {
  readers: number
  /** How many times the collection's size has changed while Fastify applied calls. */
  changes: number
  /** The member whose calls Fastify was applying at the last of those changes. */
  changedBy?: Member
  /** While `watchDuring` runs: the collection's size when that began. */
  size?: number
}

/**
 * Notices when a collection that an early member has read changes while Fastify applies calls. An `onRoute`
 * hook that fills a decorator, as in @fastify/routes, runs only then, so the member saw too little.
 */
export class Collections {
  readonly #watches = new Map<unknown, Watch>()

  /**
   * Watches a collection that `reader` has just read. Returns a function to call once, on the reader's turn, which
   * gives the member that has changed the collection since, if any.
   */
  watch (reader: Member, value: unknown): (() => Member | undefined) | undefined {
    if (sizeOf(value) === undefined) return undefined
    const watch = this.#watches.get(value) ?? { readers: 0, changes: 0 }
    this.#watches.set(value, watch)
    watch.readers++
    const { changes } = watch
    return () => {
      if (--watch.readers === 0) this.#watches.delete(value)
      if (watch.size !== undefined && watch.size !== sizeOf(value)) return reader
      return watch.changes === changes ? undefined : watch.changedBy
    }
  }

  /** Runs `apply`, which makes calls of `member` on the real instance. */
  watchDuring<T> (member: Member, apply: () => T): T {
    if (this.#watches.size === 0) return apply()
    for (const [value, watch] of this.#watches) watch.size = sizeOf(value)
    try {
      return apply()
    } finally {
      for (const [value, watch] of this.#watches) {
        if (watch.size !== undefined && watch.size !== sizeOf(value)) {
          watch.changes++
          watch.changedBy = member
        }
        watch.size = undefined
      }
    }
  }
}
