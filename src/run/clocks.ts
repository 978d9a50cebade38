// The timers behind a component's `timeout`.
import { Heartbeat, realNow, TIMER_SLACK_MS } from './heartbeat.js'
import type { Attempt, Clock } from './task.js'

/**
 * Runs each attempt's `timeout`. While the host loads, imports block the event loop, and a reply that came after 5 ms
 * may lie unread for a second. So until loading ends, the time for which the loop is blocked is not counted.
 */
export class Clocks {
  readonly #heartbeat = new Heartbeat()
  #loading = true
  #running = 0

  constructor (private readonly onTimeout: (attempt: Attempt) => void) {}

  endLoading (): void {
    this.#loading = false
    this.#heartbeat.stop()
  }

  /** Starts or resumes the attempt's timer, with the time that it has left. */
  start (attempt: Attempt): void {
    const { timeout = Infinity, role } = attempt.task.spec
    if (timeout === Infinity) return
    const clock = attempt.clock ??= { timer: undefined, since: 0, dueAt: 0, blockedMs: 0, usedMs: 0 }
    if (clock.timer) return
    this.#running++
    if (this.#loading && !role.timesLoading) this.#heartbeat.start()
    const leftMs = Math.max(timeout - clock.usedMs, 0)
    clock.since = performance.now()
    clock.dueAt = realNow() + leftMs
    clock.blockedMs = this.#heartbeat.blockedMs
    clock.timer = setTimeout(this.#onTimer, leftMs, attempt)
  }

  /**
   * Call it when the init has returned its promise. Until then the init's own synchronous code has blocked the event
   * loop, and that time does count against its `timeout`.
   */
  charge ({ clock }: Attempt): void {
    if (clock) clock.blockedMs = this.#heartbeat.blockedMs
  }

  stop (attempt: Attempt): void {
    const { clock } = attempt
    if (!clock?.timer) return
    clearTimeout(clock.timer)
    clock.timer = undefined
    clock.usedMs += Math.max(performance.now() - clock.since - this.#excusedMs(attempt, clock), 0)
    if (--this.#running === 0) this.#heartbeat.stop()
  }

  /** How long the event loop has been blocked since the timer was set. That time is not charged to the attempt. */
  #excusedMs ({ task }: Attempt, clock: Clock): number {
    return task.spec.role.timesLoading ? 0 : this.#heartbeat.blockedMs - clock.blockedMs
  }

  readonly #onTimer = (attempt: Attempt): void => {
    const clock = attempt.clock!
    // A timer that fires early is a fake one, and the test that has advanced it expects the time-out.
    const isReal = realNow() > clock.dueAt - TIMER_SLACK_MS
    if (!isReal || this.#excusedMs(attempt, clock) === 0) return this.onTimeout(attempt)
    this.stop(attempt)
    if (attempt.task.spec.timeout! - clock.usedMs > TIMER_SLACK_MS) this.start(attempt)
    else this.onTimeout(attempt)
  }
}
