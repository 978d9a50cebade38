// Draining, the step before closing: each value stops taking new work while all components are still open.
import type { Generation } from '../run/generation.js'
import { dependentsFirst } from '../run/graph.js'
import type { Task } from '../run/task.js'
import { endsWithin } from '../support/promises.js'
import { quote } from '../support/text.js'
import { drainValue, leaveBehind, type Releasing, twinOf } from './release.js'

const isStarting = (task: Task): boolean => task.generations.some((generation) => generation.starting)

/**
 * Drains each value once: aborts the signal of its `loop`, calls its `drain`, and waits for both. A value drains after
 * its dependents have, and after its own `start` or uninterruptible init has ended.
 */
export class Drains {
  /** For each value that is draining: a promise that resolves when we stop waiting for it. */
  readonly running = new Map<Generation, Promise<void>>()
  /** The values whose `drain`, `loop` or `start` has been abandoned. */
  readonly #hung = new WeakSet<Generation>()
  /**
   * The `resolve` of each open wait, for `abandon` to call. `Promise.race` with one shared promise would leak: that
   * promise would keep a reaction for every value that a refresh has drained.
   */
  readonly #waits = new Set<() => void>()
  /** Set by `abandon`: how long each later `drain` or `close` call is waited for. */
  #patienceMs: number | undefined

  constructor (private readonly tasks: readonly Task[], private readonly releasing: Releasing) {}

  /** Drains every value, dependents first. Never rejects. */
  async walk (): Promise<void> {
    const needed = this.tasks.some((task) =>
      task.spec.drain ?? task.spec.loop ?? (task.uninterruptible || (task.spec.start && isStarting(task))))
    if (!needed) return
    await dependentsFirst(this.tasks, 0, async (task) => {
      if (task.uninterruptible) await task.whenUninterrupted()
      await Promise.all(task.generations.map((generation) => this.drain(task, generation)))
    })
  }

  /** Drains one value, unless that has begun already, and waits for the end. Never rejects. */
  async drain (task: Task, generation: Generation): Promise<void> {
    const { starting } = generation
    if (starting && !await endsWithin(starting.limit - performance.now(), this.#untilAbandoned(starting.ended))) {
      leaveBehind(`The start of ${quote(task.name)} has not returned within startupTimeout`,
        'Have it return once the work has begun', this.releasing)
    }
    if (needsDrain(task, generation)) {
      generation.drained = true
      const { loop, value } = generation
      loop?.stop()
      const drained = drainValue(task, value, this.releasing)
      const call = loop ? drained.then(() => loop.ended) : drained
      const waited = this.#patienceMs === undefined
        ? this.#untilAbandoned(call)
        : this.#waitBriefly(task, generation, drainStep(task), call)
      this.running.set(generation, waited.then(() => void this.running.delete(generation)))
    }
    await this.running.get(generation)
  }

  /**
   * Stops waiting for the `drain`, `loop` and `start` calls that are running, and returns a description of each. The
   * calls that were queued behind them may hang for the same reason, such as a broker that is down. Together those
   * delay closing by at most `ms`.
   */
  abandon (ms: number): string[] {
    const hung = new Set<string>()
    for (const task of this.tasks) {
      for (const generation of task.generations.filter((each) => each.starting ?? this.running.has(each))) {
        this.#hung.add(generation)
        hung.add(`the ${this.running.has(generation) ? drainStep(task) : 'start'} of ${quote(task.name)}`)
      }
    }
    if (hung.size === 0) return []
    this.#patienceMs = ms / 2
    for (const end of this.#waits) end()
    return [...hung]
  }

  /** Limits the wait for a `close` call if the same value's `drain` has hung, since `close` is likely to hang too. */
  limitClose (task: Task, generation: Generation, call: Promise<void>): Promise<void> {
    return this.#hung.has(generation) ? this.#waitBriefly(task, generation, 'close', call) : call
  }

  #untilAbandoned (call: Promise<void>): Promise<void> {
    return new Promise((resolve) => {
      if (this.#patienceMs !== undefined) return resolve()
      this.#waits.add(resolve)
      void call.then(() => {
        this.#waits.delete(resolve)
        resolve()
      })
    })
  }

  /** Waits up to `#patienceMs`. Each call that hangs halves that time for later calls, which bounds the total. */
  async #waitBriefly (task: Task, generation: Generation, step: string, call: Promise<void>): Promise<void> {
    const ms = this.#patienceMs!
    if (await endsWithin(ms, call)) return
    this.#patienceMs = Math.min(this.#patienceMs!, ms / 2)
    this.#hung.add(generation)
    leaveBehind(`The ${step} of ${quote(task.name)} has not returned`, 'Give it a time limit', this.releasing)
  }
}

function needsDrain (task: Task, generation: Generation): boolean {
  const { initialized, drained, closed, stage, loop } = generation
  if (!initialized || drained || closed || !(task.spec.drain ?? loop)) return false
  // If a failed refresh's init returned the same object as another open generation, that object is still in use.
  return stage !== 'pending' || !twinOf(task, generation)
}

function drainStep ({ spec: { drain, loop } }: Task): string {
  return [loop && 'loop', drain && 'drain'].filter(Boolean).join(' or ')
}
