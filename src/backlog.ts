import type { CodedError } from './errors.js'
import type { Pool } from './pool.js'
import type { Task } from './task.js'

interface BacklogOptions {
  pool: Pool
  /** When the boot has to have ended, on the clock of `performance.now()`. */
  deadline: number
  onDeadline: () => void
  /** Readiness has come to need a task that had failed before. */
  onLost: (error: CodedError) => void
}

/** Counts the work that readiness still waits for, and watches the boot's deadline while there is any. */
export class Backlog {
  size = 0
  #timer: NodeJS.Timeout | undefined

  constructor (private readonly options: BacklogOptions) {}

  /** Puts a task and all it depends on ahead of deferred tasks; with `gating`, readiness waits for them. */
  promote (first: Task, gating: boolean): void {
    const stack: Task[] = []
    for (let task: Task | undefined = first; task; task = stack.pop()) {
      if (gating ? task.gating : task.wanted) continue
      const queued = task.state === 'queued' && !task.wanted
      task.wanted = true
      if (queued) this.options.pool.push(task)
      for (let i = 0; i < task.deps.length; i++) if (!task.deps[i]!.gating) stack.push(task.deps[i]!)
      if (!gating) continue
      task.gating = true
      if (!task.settled) this.addOne()
      else if (!task.usable) this.options.onLost(task.error!)
    }
  }

  /** The deadline's timer runs only while there is work, so an idle app does not hold the process. */
  addOne (): void {
    const { deadline, onDeadline } = this.options
    if (this.size++ > 0 || deadline === Infinity) return
    this.#timer = setTimeout(onDeadline, Math.max(deadline - performance.now(), 0))
  }

  removeOne (): void {
    if (--this.size === 0) this.stopTimer()
  }

  stopTimer (): void {
    clearTimeout(this.#timer)
  }
}
