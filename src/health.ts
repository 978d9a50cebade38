import { errors } from './errors.js'
import type { Events } from './events.js'
import type { Task } from './task.js'
import type { CheckOptions, State } from './types.js'
import { is, validate } from './validate.js'

interface Watch {
  failures: number
  /** Present until the call has ended, which may be long after its time-out. */
  running?: AbortController
}

/** Runs the components' checks in the background, so that a probe only reads the stored answers. */
export class Health {
  /** Components whose check fails, or whose init failed. */
  readonly #failing = new Set<Task>()
  /** The calls of `unready` that have not been ended. */
  readonly #holds = new Set<{ name: string }>()
  readonly #events: Events
  readonly #state: () => State
  readonly #options: Required<CheckOptions>
  readonly #watches = new Map<Task, Watch>()
  #timer: NodeJS.Timeout | undefined

  constructor (events: Events, state: () => State, options: Required<CheckOptions>) {
    this.#events = events
    this.#state = state
    this.#options = options
    const { on } = events
    on('failed', ({ task }) => this.#failing.add(task))
    on('ready', ({ task }) => task.spec.check && task.attempts > 0 && this.#watch(task))
    on('state', ({ state }) => state !== 'ready' && this.#stop())
  }

  /** No required component's check is failing, and no call of `unready` is open. */
  get healthy (): boolean {
    for (const task of this.#failing) if (this.#watches.has(task) && !task.spec.optional) return false
    return this.#holds.size === 0
  }

  failing (): string[] {
    return [...new Set([...this.#holds, ...this.#failing].map((each) => each.name))]
  }

  unready (name: string): () => void {
    validate(name, is.text, () => 'The argument of unready()')
    const hold = { name }
    this.#holds.add(hold)
    return () => void this.#holds.delete(hold)
  }

  #watch (task: Task): void {
    if (this.#state() !== 'starting' && this.#state() !== 'ready') return
    this.#watches.set(task, { failures: 0 })
    this.#timer ??= setInterval(() => {
      if (this.#state() === 'ready') for (const [each, watch] of this.#watches) void this.#check(each, watch)
    }, this.#options.interval).unref()
  }

  #stop (): void {
    clearInterval(this.#timer)
    for (const watch of this.#watches.values()) watch.running?.abort()
  }

  async #check (task: Task, watch: Watch): Promise<void> {
    if (watch.running) {
      // Checks never overlap. While one outlives its time-out, each further round counts as a failure.
      if (watch.running.signal.aborted) this.#record(task, watch, false, watch.running.signal.reason)
      return
    }
    const { timeout } = this.#options
    const controller = watch.running = new AbortController()
    const { signal } = controller
    const timer = setTimeout(() => {
      controller.abort(errors.checkFailed(`did not answer within ${timeout} ms`))
      this.#record(task, watch, false, signal.reason)
    }, timeout).unref()
    try {
      if (await task.spec.check!(task.value, { signal }) === false) throw errors.checkFailed('returned false')
      if (!signal.aborted) this.#record(task, watch, true)
    } catch (cause) {
      if (!signal.aborted) this.#record(task, watch, false, cause)
    } finally {
      clearTimeout(timer)
      watch.running = undefined
    }
  }

  #record (task: Task, watch: Watch, passed: boolean, cause?: unknown): void {
    watch.failures = passed ? 0 : watch.failures + 1
    const healthy = watch.failures < this.#options.failures
    if (this.#state() !== 'ready' || healthy !== this.#failing.has(task)) return
    if (healthy) this.#failing.delete(task)
    else this.#failing.add(task)
    this.#events.emit({ type: 'health', task, healthy, cause })
  }
}
