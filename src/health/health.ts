// Tracks the health of a scope's components, from their checks and from the failures of their inits and loops.
import { type CodedError, errors } from '../errors.js'
import type { Events } from '../events.js'
import type { Task } from '../run/task.js'
import { messageOf } from '../support/text.js'
import { is, validate } from '../support/validate.js'
import type { CheckOptions, ComponentHealth, State } from '../types.js'
import { Check } from './check.js'

/** A component's check, and how its rounds have gone. */
interface Watch {
  check: Check
  options: Required<CheckOptions>
  /** While this check fails, `/ready` fails too. */
  required: boolean
  /** Rounds in a row that have failed. */
  failures: number
  /** The check has yet to pass for the first time: it has `atStart`, or the init failed after a refresh. */
  unproven: boolean
  /** The last `health` event said that the component is unhealthy. */
  announced: boolean
  last?: { checkedAt: number, ms: number }
}

/** Knows what is failing. It runs the components' checks in the background, so a probe only reads stored answers. */
export class HealthMonitor {
  /**
   * The components whose check, init, start or loop has failed, or whose init is being retried, each with the cause.
   */
  readonly #failing = new Map<Task, unknown>()
  /** The failing components that have `create`, and whose init failed when a refresh ran it again. */
  readonly #unprepared = new Set<Task>()
  /** The failing components that are required and whose loop has ended. A passing check does not restore them. */
  readonly #stopped = new Set<Task>()
  /** The calls of `unready` whose release function has not been called yet. */
  readonly #unready = new Set<{ name: string }>()
  readonly #watches = new Map<Task, Watch>()
  /** One timer for each check interval that is in use. */
  readonly #timers = new Map<number, NodeJS.Timeout>()

  constructor (
    private readonly tasks: readonly Task[],
    private readonly events: Events,
    private readonly state: () => State,
    private defaults: Required<CheckOptions>
  ) {
    const { on } = events
    on('retry', ({ task, cause }) => task.gating || task.rerun || this.#setFailing(task, cause))
    on('failed', ({ task, error }) => {
      this.#unwatch(task)
      this.#setFailing(task, error.cause ?? error)
    })
    on('stopped', ({ task, error }) => {
      this.#unwatch(task)
      this.#stopped.add(task)
      this.#setFailing(task, error.cause ?? error)
    })
    on('refreshed', ({ renewed }) => {
      for (const task of renewed) this.#renew(task)
      this.changed()
    })
    on('prepared', ({ task, error }) => this.#notePrepared(task, error))
    on('ready', ({ task }) => {
      if (task.attempts > 1) this.#failing.delete(task)
      if (task.spec.check && task.initialized && this.#running) this.#watch(task)
      if (this.state() !== 'starting') this.changed()
    })
    on('state', ({ state }) => {
      if (state !== 'ready') return this.#stop()
      // Look again at the checks that have yet to pass. A deferred component may have become gating since its init, and
      // a check may pass only now that `start` has run.
      for (const [task, watch] of this.#watches) {
        if (watch.unproven) this.#awaitProof(task, watch, task.spec.start !== undefined)
      }
    })
  }

  /** No required component is failing, and no call of `unready` is open. */
  get healthy (): boolean {
    for (const task of this.#failing.keys()) if (this.#watches.get(task)?.required) return false
    for (const task of this.#unprepared) if (this.#watches.get(task)?.required ?? !task.spec.optional) return false
    return this.#unready.size === 0 && this.alive
  }

  /** No required component's loop has ended. */
  get alive (): boolean {
    return this.#stopped.size === 0
  }

  /** The names given to `unready`, then those of the components that are failing. */
  failing (): string[] {
    return [...new Set([...this.#unready, ...this.#failing.keys()].map((each) => each.name))]
  }

  components (): ComponentHealth[] {
    return this.tasks.filter((task) => task.spec.role.hasValue).map((task) => ({
      name: task.name,
      healthy: task.state === 'ready' && !this.#failing.has(task),
      ...this.#failing.has(task) && { error: messageOf(this.#failing.get(task)) },
      ...this.#watches.get(task)?.last ?? { checkedAt: null, ms: null }
    }))
  }

  /** Fails readiness and lists `name` as failing, until the returned function is called. */
  unready (name: string): () => void {
    validate(name, is.text, () => 'The argument of unready()')
    const call = { name }
    this.#unready.add(call)
    this.changed()
    return () => {
      if (this.#unready.delete(call)) this.changed()
    }
  }

  /** Called when an app adopts the scope with its own option `checks`. Running checks restart with the new defaults. */
  useDefaults (defaults: Required<CheckOptions>): void {
    this.defaults = defaults
    this.#stop()
    this.#timers.clear()
    for (const task of this.#watches.keys()) {
      this.#failing.delete(task)
      this.#watch(task)
    }
  }

  /** Tells the listeners that readiness, or a component's health, may be different now. */
  changed (): void {
    this.events.emit({ type: 'readiness' })
  }

  get #running (): boolean {
    return this.state() === 'starting' || this.state() === 'ready'
  }

  #setFailing (task: Task, cause: unknown): void {
    this.#failing.set(task, cause)
    this.changed()
  }

  /**
   * Resets a component's health after a refresh has replaced its value. With `atStart`, a component that was failing
   * stays so until the new value passes a check.
   */
  #renew (task: Task): void {
    this.#unwatch(task)
    this.#stopped.delete(task)
    const watch = task.spec.check && this.#running ? this.#newWatch(task) : undefined
    if (!watch?.unproven || !this.#failing.has(task)) this.#failing.delete(task)
    if (watch?.unproven && !task.generation!.awaitsStart) void this.#round(task, watch)
  }

  /** Records the outcome of the init that a refresh has run again for a component with `create`. */
  #notePrepared (task: Task, error: CodedError | undefined): void {
    // If the component's loop has ended meanwhile, that stays the reason why it is failing.
    if (!task.generation!.sound || (!error && !this.#unprepared.delete(task))) return
    const watch = this.#watches.get(task)
    if (watch) Object.assign(watch, { unproven: error !== undefined, announced: error !== undefined, failures: 0 })
    if (!error) {
      this.#failing.delete(task)
      return this.changed()
    }
    this.#unprepared.add(task)
    this.#setFailing(task, error.cause ?? error)
  }

  #unwatch (task: Task): void {
    this.#watches.get(task)?.check.abort()
    this.#watches.delete(task)
    this.#unprepared.delete(task)
  }

  #watch (task: Task): void {
    const watch = this.#newWatch(task)
    if (watch.unproven) this.#awaitProof(task, watch, true)
  }

  #newWatch (task: Task): Watch {
    const { check, checks, optional } = task.spec
    const options = checks ? { ...this.defaults, ...checks } : this.defaults
    const { interval, atStart, affectsReadiness } = options
    const watch: Watch = {
      check: new Check((signal) => check!(task.value, { signal }), options),
      options,
      required: affectsReadiness && !optional,
      failures: 0,
      unproven: atStart,
      announced: false
    }
    this.#watches.set(task, watch)
    if (!this.#timers.has(interval)) {
      this.#timers.set(interval, setInterval(() => this.#tick(interval), interval).unref())
    }
    return watch
  }

  /** Counts a required, gating component as failing until its check has passed once. */
  #awaitProof (task: Task, watch: Watch, checkNow: boolean): void {
    // Only a gating one: a deferred init ends while the app serves, and its pending check must not fail `/ready`.
    if (watch.required && task.gating && !this.#failing.has(task)) {
      this.#failing.set(task, errors.checkFailed('has not passed yet'))
    }
    if (checkNow) queueMicrotask(() => this.#running && void this.#round(task, watch))
  }

  #tick (interval: number): void {
    for (const [task, watch] of this.#watches) {
      const due = watch.options.interval === interval && (watch.unproven || this.state() === 'ready')
      if (due && !task.generation!.awaitsStart) void this.#round(task, watch)
    }
  }

  #stop (): void {
    this.#timers.forEach(clearInterval)
    for (const { check } of this.#watches.values()) check.abort()
  }

  async #round (task: Task, watch: Watch): Promise<void> {
    const began = performance.now()
    const verdict = await watch.check.round()
    if (!verdict || !this.#running || this.#watches.get(task) !== watch) return
    watch.last = { checkedAt: Date.now(), ms: Math.round((performance.now() - began) * 100) / 100 }
    watch.failures = verdict.passed ? 0 : watch.failures + 1
    watch.unproven &&= !verdict.passed
    const healthy = !watch.unproven && watch.failures < watch.options.failures
    const cause = verdict.passed ? undefined : verdict.cause
    if (healthy) this.#unprepared.delete(task)
    if (healthy && !this.#failing.delete(task)) return
    if (!healthy) this.#failing.set(task, cause)
    if (watch.announced === healthy) this.events.emit({ type: 'health', task, healthy, cause })
    watch.announced = !healthy
    this.changed()
  }
}
