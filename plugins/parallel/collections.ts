import { sizeOf } from './snapshots.js'

interface Watch {
  readers: number
  /** How often Fastify's loading has changed its size. */
  changes: number
  /** Its size when the current stretch of loading began. */
  size?: number
}

/**
 * Notices when a collection that an early member has read changes while Fastify applies calls. An `onRoute`
 * hook that fills a decorator, as in @fastify/routes, runs only then, so the member saw too little.
 */
export class Collections {
  readonly #watches = new Map<unknown, Watch>()

  /** Returns a function, to be called once, that tells whether `value` has escaped such a change. */
  watch (value: unknown): () => boolean {
    if (sizeOf(value) === undefined) return () => true
    const watch = this.#watches.get(value) ?? { readers: 0, changes: 0 }
    this.#watches.set(value, watch)
    watch.readers++
    const { changes } = watch
    return () => {
      if (--watch.readers === 0) this.#watches.delete(value)
      return watch.changes === changes && (watch.size === undefined || watch.size === sizeOf(value))
    }
  }

  watchDuring<T> (apply: () => T): T {
    if (this.#watches.size === 0) return apply()
    for (const [value, watch] of this.#watches) watch.size = sizeOf(value)
    try {
      return apply()
    } finally {
      for (const [value, watch] of this.#watches) {
        if (watch.size !== undefined && watch.size !== sizeOf(value)) watch.changes++
        watch.size = undefined
      }
    }
  }
}
