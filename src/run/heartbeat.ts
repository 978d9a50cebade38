// Measures event loop blocking, so that clocks.ts does not charge an init for other code's imports.

const PERIOD_MS = 4
/** A timer fires up to this much early or late on an idle event loop, since Node rounds to whole ms. */
export const TIMER_SLACK_MS = 2

/** The time by Node's own `performance`, since a test's fake timers replace the global one. */
export function realNow (): number {
  return process.getBuiltinModule('node:perf_hooks').performance.now()
}

/**
 * Measures how long the event loop is blocked, by how late a frequent timer fires. Node's own count of idle time will
 * not do: under a CPU profiler, whose signals interrupt each wait, it reported 10 ms of a wait of 700.
 */
export class Heartbeat {
  #timer: NodeJS.Timeout | undefined
  #lastBeat = 0
  #totalMs = 0

  /** The total time for which the event loop was blocked while the heartbeat ran. */
  get blockedMs (): number {
    const lateMs = this.#timer ? realNow() - this.#lastBeat - PERIOD_MS : 0
    return this.#totalMs + (lateMs > TIMER_SLACK_MS ? lateMs : 0)
  }

  start (): void {
    if (this.#timer) return
    this.#lastBeat = realNow()
    this.#timer = setInterval(() => {
      this.#totalMs = this.blockedMs
      this.#lastBeat = realNow()
    }, PERIOD_MS).unref()
  }

  stop (): void {
    this.#totalMs = this.blockedMs
    clearInterval(this.#timer)
    this.#timer = undefined
  }
}
