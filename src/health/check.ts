// Calls one health check with a time limit, and backs off while its calls hang.
import { errors } from '../errors.js'
import { endsWithin } from '../support/promises.js'

/** The most calls that may hang at once. Each may occupy a connection, so this is below the usual pool size of 10. */
const MOST_UNANSWERED = 8
/** A call that has not ended after this long is taken for lost, and no longer counts as unanswered. */
const WRITE_OFF_MS = 300_000
/** The cap on the pause between calls, which doubles while they hang. */
const LONGEST_PAUSE_MS = 60_000

export type Verdict = { passed: true } | { passed: false, cause: unknown }

/**
 * One health check, which is asked for a verdict in rounds, `interval` ms apart. A call that passes its
 * `timeout` is given up, and a later round calls again, since a new call may get a connection that works.
 */
export class Check {
  /** The calls that have timed out and are still running, each with the round in which it began. */
  readonly #unanswered = new Map<AbortController, number>()
  /** The call that is within its time-out. */
  #current: AbortController | undefined
  #round = 0
  #lastCallRound = 0
  #timeOutsInARow = 0

  constructor (
    private readonly call: (signal: AbortSignal) => unknown,
    private readonly options: { interval: number, timeout: number }
  ) {}

  /** Runs one round. Resolves with `undefined` if the previous round's call is still within its time. Never rejects. */
  async round (): Promise<Verdict | undefined> {
    this.#round++
    if (this.#current) return undefined
    if (!this.#mayCall()) return { passed: false, cause: this.#timeOutError() }
    const controller = this.#current = new AbortController()
    const round = this.#lastCallRound = this.#round
    const answer = this.#ask(controller.signal)
    const answered = await endsWithin(this.options.timeout, answer, { background: true })
    this.#current = undefined
    this.#timeOutsInARow = answered ? 0 : this.#timeOutsInARow + 1
    if (answered) return answer
    this.#unanswered.set(controller, round)
    void answer.then(() => this.#unanswered.delete(controller))
    const cause = this.#timeOutError()
    controller.abort(cause)
    return { passed: false, cause }
  }

  abort (): void {
    this.#current?.abort()
  }

  async #ask (signal: AbortSignal): Promise<Verdict> {
    try {
      if (await this.call(signal) === false) throw errors.checkFailed('returned false')
      return { passed: true }
    } catch (cause) {
      return { passed: false, cause }
    }
  }

  /** Each call in a row that hangs doubles the pause, so that a long outage does not use up `MOST_UNANSWERED`. */
  #mayCall (): boolean {
    const msSince = (round: number): number => (this.#round - round) * this.options.interval
    for (const [call, round] of this.#unanswered) if (msSince(round) >= WRITE_OFF_MS) this.#unanswered.delete(call)
    const doublings = Math.min(this.#timeOutsInARow, this.#unanswered.size) - 1
    const pause = Math.min(this.options.interval * 2 ** doublings, LONGEST_PAUSE_MS)
    return this.#unanswered.size < MOST_UNANSWERED && msSince(this.#lastCallRound) >= pause
  }

  #timeOutError (): Error {
    return errors.checkFailed(`did not answer within ${this.options.timeout} ms`)
  }
}
