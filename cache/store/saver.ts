// Schedules the writing of the store: in slices of 5 ms while the app serves, and all at once when the process exits.
import { setTimeout } from 'node:timers'
import { messageOf } from '../../src/support/text.js'
import { explain } from '../tally.js'

/** A write starts this long after the app is ready, so that the port opens first. */
const DELAY_MS = 100
const QUIET_MS = 1000
const SLICE_NS = 5_000_000n
// Taken now, before a test can put fake timers in their place.
const later = setTimeout
const now = process.hrtime.bigint

export class Saver {
  /** Why a write failed. No other is tried after it. */
  error: string | undefined
  #steps: Generator<void> | undefined
  #scheduled = false

  constructor (private readonly needed: () => boolean, private readonly write: () => Generator<void>) {}

  soon (): void {
    if (!this.#scheduled) this.#schedule(DELAY_MS)
  }

  /**
   * For a process that gives no sign of having booted: calls `then` once `progress` has stood still for a second. A
   * code cache that is taken any sooner lacks the functions that the boot has yet to run.
   */
  whenQuiet (progress: () => number, then: () => void, last?: number): void {
    later(() => {
      const current = progress()
      if (current === last) then()
      else this.whenQuiet(progress, then, current)
    }, QUIET_MS).unref()
  }

  finish (): void {
    while (this.#step());
  }

  #schedule (ms: number): void {
    this.#scheduled = true
    later(() => {
      this.#scheduled = false
      const end = now() + SLICE_NS
      // What is loaded during a write waits for the next app to be ready, or for the exit.
      while (this.#step() && this.#steps) if (now() > end) return this.#schedule(1)
    }, ms).unref()
  }

  /** Does one step of the write. Returns false if there was nothing to do. */
  #step (): boolean {
    try {
      if (!this.#steps && (this.error !== undefined || !this.needed())) return false
      this.#steps ??= this.write()
      if (this.#steps.next().done) this.#steps = undefined
    } catch (error) {
      this.#steps = undefined
      this.error = messageOf(error)
      explain(`nothing was written: ${this.error}`)
    }
    return true
  }
}
