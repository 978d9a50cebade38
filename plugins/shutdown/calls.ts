/** What a request reports to: one for each route, shared by all of its requests. */
export interface Tally {
  /** Changes the number of requests that have a client, and code running. */
  add: (count: number) => void
  /** Has closing wait until `release`, or until `work` is collected. `leftAt` is when its client left. */
  hold: (work: WeakRef<object>, leftAt: number) => void
  release: (work: WeakRef<object>) => void
  /**
   * The client has left while code that returned no promise had yet to go on. Returns what to call when it does.
   * Once `work` is collected, no callback is left that could.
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
 * callbacks refer to this object. So if a handler awaits the end of an upload that was cancelled, it is collected
 * along with that promise, and the request stops counting.
 */
export class Calls {
  #count = 0
  #self: WeakRef<Calls> | undefined
  #leftAt = Infinity

  constructor (private readonly tally: Tally) {}

  get running (): boolean {
    return this.#count > 0
  }

  begin (): void {
    if (this.#count++ > 0) return
    if (this.#self) this.tally.hold(this.#self, this.#leftAt)
    else this.tally.add(1)
  }

  end (): void {
    if (--this.#count > 0) return
    if (this.#self) this.tally.release(this.#self)
    else this.tally.add(-1)
  }

  /** From now on, closing waits for these calls only while they can still end. `leftAt` may be `Infinity`. */
  detach (leftAt: number): WeakRef<Calls> {
    const counted = this.running && !this.#self
    const self = this.#self ??= new WeakRef(this)
    this.#leftAt = leftAt
    if (this.running) this.tally.hold(self, leftAt)
    if (counted) this.tally.add(-1)
    return self
  }
}
