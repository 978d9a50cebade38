import type { Events } from '../events.js'
import type { Task } from '../run/task.js'
import { is, validate } from '../support/validate.js'
import type { CheckOptions, State } from '../types.js'
import { Check } from './check.js'

/** A component's check, and how many of its rounds in a row have failed. */
interface Watch { check: Check, failures: number }

/** Knows what is failing. It runs the components' checks in the background, so a probe only reads stored answers. */
export class Health {
  /** Components whose check fails, whose init failed, or that are being retried while the app goes on without them. */
  readonly #failing = new Set<Task>()
  /** The calls of `unready` that have not been ended. */
  readonly #unready = new Set<{ name: string }>()
  readonly #watches = new Map<Task, Watch>()
  #timer: NodeJS.Timeout | undefined

  constructor (
    private readonly events: Events,
    private readonly state: () => State,
    private readonly options: Required<CheckOptions>
  ) {
    const { on } = events
    on('retry', ({ task }) => task.gating || this.#failing.add(task))
    on('failed', ({ task }) => this.#failing.add(task))
    on('ready', ({ task }) => {
      if (task.attempts > 1) this.#failing.delete(task)
      if (task.spec.check && !task.overridden) this.#watch(task)
    })
    on('state', ({ state }) => state !== 'ready' && this.#stop())
  }

  /** No required component's check is failing, and no call of `unready` is open. */
  get healthy (): boolean {
    for (const task of this.#failing) if (this.#watches.has(task) && !task.spec.optional) return false
    return this.#unready.size === 0
  }

  failing (): string[] {
    return [...new Set([...this.#unready, ...this.#failing].map((each) => each.name))]
  }

  unready (name: string): () => void {
    validate(name, is.text, () => 'The argument of unready()')
    const call = { name }
    this.#unready.add(call)
    return () => void this.#unready.delete(call)
  }

  #watch (task: Task): void {
    if (this.state() !== 'starting' && this.state() !== 'ready') return
    const check = new Check((signal) => task.spec.check!(task.value, { signal }), this.options)
    this.#watches.set(task, { check, failures: 0 })
    this.#timer ??= setInterval(() => {
      if (this.state() === 'ready') for (const [each, watch] of this.#watches) void this.#round(each, watch)
    }, this.options.interval).unref()
  }

  #stop (): void {
    clearInterval(this.#timer)
    for (const { check } of this.#watches.values()) check.abort()
  }

  async #round (task: Task, watch: Watch): Promise<void> {
    const verdict = await watch.check.round()
    if (!verdict || this.state() !== 'ready') return
    watch.failures = verdict.passed ? 0 : watch.failures + 1
    const healthy = watch.failures < this.options.failures
    const wasHealthy = !this.#failing.has(task)
    if (healthy === wasHealthy) return
    if (healthy) this.#failing.delete(task)
    else this.#failing.add(task)
    this.events.emit({ type: 'health', task, healthy, cause: verdict.passed ? undefined : verdict.cause })
  }
}
