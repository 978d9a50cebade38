// Enforces the option `concurrency`, and chooses which queued init runs next.
import { rank } from './graph.js'
import { Queue } from './queue.js'
import type { Task } from './task.js'

/** Hands out slots, the most urgent task first. Each running init holds one, which bounds how many run at once. */
export class SlotPool {
  /** At some point, a task that readiness or a caller of `wait` needed found every slot taken. */
  saturated = false
  /** How many times a slot has been handed out. */
  grants = 0
  /** Called while tasks are queued and no slot is free. If it returns a queued task, that runs beyond the bound. */
  whenFull: (() => Task | undefined) | undefined

  readonly #tasks: readonly Task[]
  readonly #durations: ReadonlyMap<string, number>
  readonly #start: (task: Task) => void
  /** The queued tasks that readiness or a caller of `wait` needs. They go before the deferred ones in `#background`. */
  readonly #wanted = new Queue()
  readonly #background = new Queue()
  /** Inits that gave up their slot for a `wait`, and now need one again. */
  readonly #returning: { task: Task, resume: () => void }[] = []
  #free: number
  /** Slots that deferred inits leave free, so that they cannot delay readiness. */
  #reserved = 1
  #ranked = 0
  #filling = false

  constructor (
    size: number,
    tasks: readonly Task[],
    durations: ReadonlyMap<string, number>,
    start: (task: Task) => void
  ) {
    this.#free = size
    this.#tasks = tasks
    this.#start = start
    this.#durations = durations
  }

  /** Queues a task. A deferred task is pushed again when it becomes wanted, and its second entry is then skipped. */
  push (task: Task): void {
    (task.wanted ? this.#wanted : this.#background).push(task)
  }

  /** Queues an init that gave up its slot, ahead of every task that has not started. Calls `resume` once it has one. */
  rejoin (task: Task, resume: () => void): void {
    this.#returning.push({ task, resume })
  }

  release (): void {
    this.#free++
  }

  /** Lets deferred inits use every slot, once readiness needs none. */
  endReserve (): void {
    this.#reserved = 0
    this.fill()
  }

  /**
   * Starts tasks in all free slots. A nested call, from an init that it starts, returns at once, so it never recurses.
   */
  fill (): void {
    if (this.#filling) return
    this.#filling = true
    try {
      while (this.#free > 0 ? this.#fillOne() : this.#overdraw());
    } finally {
      this.#filling = false
    }
    if (this.#wanted.size > 0) this.saturated = true
  }

  #fillOne (): boolean {
    if (this.#returning.length > 0) {
      this.#take()
      this.#returning.shift()!.resume()
      return true
    }
    const queue = this.#wanted.size > 0 ? this.#wanted : this.#background
    if (queue.size === 0 || (queue === this.#background && this.#free <= this.#reserved)) return false
    if (queue.size > this.#free) this.#rerank()
    const task = queue.pop()!
    if (task.state === 'queued' && !task.attempt) {
      this.#take()
      this.#start(task)
    }
    return true
  }

  /**
   * Runs a task beyond the bound, if `whenFull` names one. `#free` goes below 0, so the next slot to be released pays
   * the debt. The task's entry in the queue goes stale, and is skipped later.
   */
  #overdraw (): boolean {
    const task = (this.#wanted.size > 0 || this.#returning.length > 0) && this.whenFull?.()
    if (!task) return false
    this.#take()
    if (!task.attempt) this.#start(task)
    else this.#returning.splice(this.#returning.findIndex((each) => each.task === task), 1)[0]!.resume()
    return true
  }

  #take (): void {
    this.#free--
    this.grants++
  }

  /** Ranking visits every task, so a large graph is ranked again only once it has grown by 1/64. */
  #rerank (): void {
    const tasks = this.#tasks
    if ((tasks.length - this.#ranked) * 64 < tasks.length) return
    this.#ranked = tasks.length
    rank(tasks, weigher(tasks, this.#durations))
    this.#wanted.reorder()
    this.#background.reorder()
  }
}

/**
 * A task's weight is its duration from the option `durations`, or else the mean of those given. With none given, each
 * weighs 1, so a rank is the length of a chain.
 */
function weigher (tasks: readonly Task[], durations: ReadonlyMap<string, number>): (task: Task) => number {
  const known = durations.size === 0 ? [] : tasks.flatMap((task) => durations.get(task.name) ?? [])
  if (known.length === 0) return () => 1
  const mean = known.reduce((sum, ms) => sum + ms) / known.length
  // In whole hundredths of a ms, a report's precision: V8 compares whole numbers faster.
  return (task) => Math.round(100 * (durations.get(task.name) ?? mean))
}
