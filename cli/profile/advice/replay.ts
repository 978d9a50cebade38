// Estimates the boot's time with changes made, by replaying the measured slices. Each begins as soon as the changes
// allow, and all share one main thread.
import { availableParallelism } from 'node:os'
import { type Piece, sum } from '../pieces.js'
import { ancestry, type Slice, type Step, type Timeline, type Wait } from '../steps.js'
import { type Change, idleOf } from './proposal.js'

/** The time to start a worker thread. It is a constant, so that the machine's load changes no advice. */
const THREAD_START_MS = 60

/** Returns the ms at which the boot would end. */
export function replay (timeline: Timeline, changes: readonly Change[]): number {
  const run = new Replay(changes, timeline.nodeMs + sum(changes, ({ costMs = 0 }) => costMs))
  for (const slice of timeline.slices) run.play(slice)
  return Math.max(run.turn, run.componentsEnd)
}

class Replay {
  /** When the last component ends. */
  componentsEnd = 0
  readonly #early: Map<Step, Step[]>
  readonly #waits: Map<Wait, Wait[]>
  readonly #opens: Set<Step>
  readonly #threads: Set<Step>
  readonly #components: Set<Step>
  readonly #main = new MainThread()
  readonly #workers = new Array<number>(availableParallelism()).fill(0)
  /** When each step's latest slice ended. `#whole` includes the plugins that the step registered. */
  readonly #own = new Map<Step | undefined, number>()
  readonly #whole = new Map<Step, number>()
  /** When the early members of a group may start, by the plugin that registers them. */
  readonly #groupStarts = new Map<Step | undefined, number>()
  readonly #headStart: Change['headStart']
  /** The time that the inits have gained by their head start, and how much of it has come off the idling. */
  readonly #ahead = { gainedMs: 0, usedMs: 0 }
  #appMade: number | undefined

  /** `turn` is the time that Fastify's own serial loading has reached. */
  constructor (private readonly changes: readonly Change[], public turn: number) {
    this.#early = new Map(changes.flatMap(({ early = [] }) => [...early]))
    this.#waits = new Map(changes.flatMap(({ waits = [] }) => [...waits]))
    this.#headStart = changes.find(({ headStart }) => headStart)?.headStart
    this.#opens = new Set(changes.flatMap(({ opens = [] }) => opens))
    this.#threads = new Set(changes.flatMap(({ threads = [] }) => threads))
    this.#components = new Set([...this.#threads, ...changes.flatMap(({ hooks = [] }) => hooks)])
  }

  play ({ step, wait, beforeApp, pieces }: Slice): void {
    if (!beforeApp && this.#appMade === undefined) this.#startWaits(this.#appMade = this.turn)
    const threaded = step !== undefined && this.#threads.has(step)
    const ms = { main: 0, thread: 0, idle: 0 }
    for (const piece of pieces) {
      const where = piece.activity === 'idle' ? 'idle' : threaded && piece.activity === 'compute' ? 'thread' : 'main'
      const leftMs = this.changes.reduce((left, { spares }) => left * (1 - (spares?.(piece) ?? 0)), piece.ms)
      ms[where] += leftMs - this.#overlap(piece, leftMs)
    }
    let time = this.#main.book(step ? this.#startOf(step) : this.turn, ms.main)
    if (ms.thread > 0) time = this.#runInThread(time, ms.thread)
    if (!wait || !this.#waits.has(wait)) time += ms.idle

    const component = step !== undefined && this.#components.has(step)
    this.#own.set(step, time)
    for (const each of component ? [step] : ancestry(step)) {
      this.#whole.set(each, Math.max(this.#whole.get(each) ?? 0, time))
    }
    if (component) this.componentsEnd = Math.max(this.componentsEnd, time)
    else this.turn = Math.max(this.turn, time)
  }

  /** How much of a piece is over by the time that the boot gets to it, since the inits had a head start. */
  #overlap (piece: Piece, ms: number): number {
    const ahead = this.#ahead
    if (this.#headStart?.imports.has(piece)) ahead.gainedMs = Math.min(ahead.gainedMs + ms, this.#headStart.mostMs)
    const overlapMs = this.#headStart?.idling.has(piece) ? Math.min(ms, ahead.gainedMs - ahead.usedMs) : 0
    ahead.usedMs += overlapMs
    return overlapMs
  }

  #startOf (step: Step): number {
    const { parent } = step
    const after = (time: number, others: Iterable<Step>): number =>
      [...others].reduce((latest, other) => Math.max(latest, this.#whole.get(other) ?? 0), time)
    const first = !this.#own.has(step)
    if (first && (this.#opens.has(step) || step.joined)) {
      const ahead = !step.joined && parent !== undefined && this.#early.has(parent)
      this.#groupStarts.set(parent, ahead ? this.#own.get(parent)! : this.turn)
    }
    if (this.#components.has(step)) return after(this.#own.get(step) ?? this.#appMade!, step.uses.keys())
    // Only a member's first slice starts early. What it does after awaiting a `register` waits for its turn.
    const awaited = first ? this.#early.get(step) : undefined
    if (awaited) return after(this.#groupStarts.get(parent) ?? this.turn, [...awaited, ...step.uses.keys()])
    // The other onReady hooks run when the components are ready.
    return after(step.kind === 'onReady' ? Math.max(this.turn, this.componentsEnd) : this.turn, step.uses.keys())
  }

  #startWaits (start: number): void {
    const ends = new Map<Wait, number>()
    for (const [wait, earlier] of this.#waits) {
      ends.set(wait, Math.max(start, ...earlier.map((other) => ends.get(other)!)) + idleOf(wait))
      this.componentsEnd = Math.max(this.componentsEnd, ends.get(wait)!)
    }
  }

  #runInThread (from: number, ms: number): number {
    const workers = this.#workers
    const free = workers.indexOf(Math.min(...workers))
    // Starting a thread needs the main thread, which other plugins may be keeping busy.
    const time = workers[free] === 0 ? this.#main.book(from, THREAD_START_MS) : Math.max(from, workers[free]!)
    return workers[free] = workers.length > 1 ? time + ms : this.#main.book(time, ms)
  }
}

/** The intervals in which the main thread is busy. */
class MainThread {
  readonly #taken: { from: number, to: number }[] = []

  /** Fits `ms` of work into the gaps from `time` on, and returns when it is done. */
  book (time: number, ms: number): number {
    const taken = this.#taken
    const first = taken.findLastIndex((each) => each.to < time) + 1
    const merged = { from: Math.min(time, taken[first]?.from ?? time), to: time + ms }
    let next = first
    for (; next < taken.length && taken[next]!.from <= merged.to; next++) {
      merged.to += taken[next]!.to - Math.max(taken[next]!.from, time)
    }
    taken.splice(first, next - first, merged)
    return merged.to
  }
}
