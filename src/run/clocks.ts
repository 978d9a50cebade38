import type { Attempt, Clock } from './task.js'

/** Node rounds a timer's start and its delay down to whole ms. */
const TIMER_SLACK_MS = 2

/** Node's own `performance`, since a test's fake timers replace the global one. */
const realClock = (): import('node:perf_hooks').Performance => process.getBuiltinModule('node:perf_hooks').performance

/** How long the event loop has been running code, and not waiting, since the process began. */
function busyMs (): number {
  const clock = realClock()
  return clock.now() - clock.nodeTiming.idleTime
}

/**
 * Runs each attempt's `timeout`. While the host loads, the event loop is busy with imports, and a reply that came after
 * 5 ms may lie unread for a second. So until loading ends, only the time in which the loop waits is counted.
 */
export class Clocks {
  /** `busyMs()` at the end of loading. */
  #loadedAt: number | undefined

  constructor (private readonly onTimeout: (attempt: Attempt) => void) {}

  endLoading (): void {
    this.#loadedAt = busyMs()
  }

  /** Runs the attempt's `timeout`, less the time that it used before the last `stop`. */
  start (attempt: Attempt): void {
    const { timeout = Infinity } = attempt.task.spec
    if (timeout === Infinity) return
    const clock = attempt.clock ??= { timer: undefined, since: 0, dueAt: 0, loadingMs: 0, usedMs: 0 }
    if (clock.timer) return
    const leftMs = Math.max(timeout - clock.usedMs, 0)
    clock.since = performance.now()
    clock.dueAt = realClock().now() + leftMs
    clock.loadingMs = this.#loadingMs
    clock.timer = setTimeout(this.#onTimer, leftMs, attempt)
  }

  /** Call it when the init has returned its promise. Until then it has kept the loop busy itself, and that counts. */
  charge ({ clock }: Attempt): void {
    if (clock) clock.loadingMs = this.#loadingMs
  }

  stop (attempt: Attempt): void {
    const { clock } = attempt
    if (!clock?.timer) return
    clearTimeout(clock.timer)
    clock.timer = undefined
    clock.usedMs += Math.max(performance.now() - clock.since - this.#excusedMs(attempt, clock), 0)
  }

  get #loadingMs (): number {
    return this.#loadedAt ?? busyMs()
  }

  #excusedMs ({ task }: Attempt, clock: Clock): number {
    return task.spec.role.timesLoading ? 0 : this.#loadingMs - clock.loadingMs
  }

  readonly #onTimer = (attempt: Attempt): void => {
    const clock = attempt.clock!
    // A timer that fires early is a fake one, and the test that has advanced it expects the time-out.
    const isReal = realClock().now() > clock.dueAt - TIMER_SLACK_MS
    if (!isReal || this.#excusedMs(attempt, clock) === 0) return this.onTimeout(attempt)
    this.stop(attempt)
    if (attempt.task.spec.timeout! - clock.usedMs > TIMER_SLACK_MS) this.start(attempt)
    else this.onTimeout(attempt)
  }
}
