// Records how long a task spends in each state, for the report.
import { debug } from '../support/debug.js'
import type { TaskState } from '../types.js'

/** A period after a task's first start in which it was not running. */
export interface Pause { state: 'waiting' | 'queued' | 'retrying', from: number, to: number }

/** Retries may be endless, so only this many pauses are listed. The totals count them all. */
export const MOST_PAUSES = 1000

/** The base class of `Task`: its state, and the times of its changes. */
export abstract class Timeline {
  state: TaskState = 'waiting'
  startedAt: number | undefined
  endedAt: number | undefined
  #queuedAt: number | undefined
  #since: number
  /** The pauses that have ended, up to `MOST_PAUSES`. */
  #pauses: Pause[] | undefined
  /** The total time of all pauses that have ended, by state. */
  #pausedMs: Record<Pause['state'], number> | undefined

  constructor (readonly addedAt: number) {
    this.#since = addedAt
  }

  /** Names the task in the debug trace. */
  protected abstract get debugName (): string

  get settled (): boolean {
    return this.endedAt !== undefined
  }

  /** The only way to change `state`. It stamps the time. */
  move (state: TaskState, now = performance.now()): void {
    debug?.('%s: %s -> %s', this.debugName, this.state, state)
    const pause = this.startedAt !== undefined && this.state !== 'running' && this.#openPause(now)
    if (pause) this.#record(pause)
    this.#since = now
    this.state = state
    if (state === 'queued') this.#queuedAt ??= now
    else if (state === 'running') this.startedAt ??= now
    else if (state === 'ready' || state === 'failed' || state === 'aborted') this.endedAt ??= now
  }

  msIn (state: 'waiting' | 'queued' | 'running' | 'retrying', now = performance.now()): number {
    const end = this.endedAt ?? now
    const start = this.startedAt ?? end
    const queued = this.#queuedAt ?? start
    let ms = 0
    if (state === 'running') ms = end - start
    else if (state === 'queued') ms = start - queued
    else if (state === 'waiting') ms = queued - this.addedAt
    if (!this.#pausedMs && this.settled) return ms
    if (state !== 'running') return ms + this.#pausedIn(state, now)
    return ms - this.#pausedIn('waiting', now) - this.#pausedIn('queued', now) - this.#pausedIn('retrying', now)
  }

  pausesUntil (now: number): Pause[] {
    return (this.#pauses ?? []).concat(this.#openPause(now) ?? []).slice(0, MOST_PAUSES)
  }

  #record (pause: Pause): void {
    const pauses = this.#pauses ??= []
    if (pauses.length < MOST_PAUSES) pauses.push(pause)
    this.#pausedMs ??= { waiting: 0, queued: 0, retrying: 0 }
    this.#pausedMs[pause.state] += pause.to - pause.from
  }

  #pausedIn (state: Pause['state'], now: number): number {
    const open = this.state === state && this.startedAt !== undefined ? now - this.#since : 0
    return (this.#pausedMs?.[state] ?? 0) + open
  }

  #openPause (to: number): Pause | undefined {
    const { state } = this
    const paused = this.startedAt !== undefined && (state === 'waiting' || state === 'queued' || state === 'retrying')
    return paused ? { state, from: this.#since, to } : undefined
  }
}
