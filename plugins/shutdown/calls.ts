// Counts the handlers and hooks that are still running for a request, so that closing can wait for them.

/** The counts that closing waits on. There is one for each route, and all requests of the route report to it. */
export interface RouteCounter {
  /** Changes the number of requests whose client is connected and whose code is running. */
  add: (count: number) => void
  /** Makes closing wait until `release`, or until `work` is garbage-collected. `leftAt` is when the client left. */
  hold: (work: WeakRef<object>, leftAt: number) => void
  release: (work: WeakRef<object>) => void
  /**
   * Called when the client has left while callback-style code had yet to call `done` or reply. Returns a function to
   * call when it does. Once `work` has been garbage-collected, no callback is left that could.
   */
  deserted: (work: WeakRef<object>) => () => void
  /** A callback has not come within `CALLBACK_MS`, and is no longer waited for. */
  noteSilence: () => void
}

/**
 * How long to wait for a callback that may never come. A long poll that has dropped the reply of a client that left
 * looks just like a handler that waits for a query, and so does an onResponse hook that forgets `done`.
 */
export const CALLBACK_MS = 5000

/**
 * Counts the handlers and hooks of one request that have not ended. After `detach`, only their promises and `done`
 * callbacks refer to this object. So if a handler awaits an upload that was cancelled, and thus can never go on, this
 * object is garbage-collected along with that promise, and the request stops counting.
 */
export class Calls {
  #count = 0
  #self: WeakRef<Calls> | undefined
  #leftAt = Infinity

  constructor (private readonly counter: RouteCounter) {}

  get running (): boolean {
    return this.#count > 0
  }

  begin (): void {
    if (this.#count++ > 0) return
    if (this.#self) this.counter.hold(this.#self, this.#leftAt)
    else this.counter.add(1)
  }

  end (): void {
    if (--this.#count > 0) return
    if (this.#self) this.counter.release(this.#self)
    else this.counter.add(-1)
  }

  /**
   * From now on, closing waits for these calls only while this object is reachable, and so they can still end. `leftAt`
   * is when the client left, or `Infinity` if there never was one.
   */
  detach (leftAt: number): WeakRef<Calls> {
    const counted = this.running && !this.#self
    const self = this.#self ??= new WeakRef(this)
    this.#leftAt = leftAt
    if (this.running) this.counter.hold(self, leftAt)
    if (counted) this.counter.add(-1)
    return self
  }
}
