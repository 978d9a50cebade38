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
  /** While it fails, so does readiness. */
  required: boolean
  /** Rounds in a row that have failed. */
  failures: number
  /** It has `atStart`, or its init has failed after a refresh, and it has yet to pass. */
  unproven: boolean
  /** The listeners were last told that it is unhealthy. */
  announced: boolean
  last?: { checkedAt: number, ms: number }
}

/** Knows what is failing. It runs the components' checks in the background, so a probe only reads stored answers. */
export class Health {
  /** With the cause: the components whose check, init, start or loop has failed, or whose init is being retried. */
  readonly #failing = new Map<Task, unknown>()
  /** Those among them that have `create`, and whose init has failed after a refresh. */
  readonly #unprepared = new Set<Task>()
  /** Those among them that are required, and whose loop has ended. No check makes up for that. */
  readonly #stopped = new Set<Task>()
  /** The calls of `unready` that have not been ended. */
  readonly #unready = new Set<{ name: string }>()
  readonly #watches = new Map<Task, Watch>()
  /** One for each interval that is in use. */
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
      // Readiness may have come to need a deferred component, and `start` may be what a check was waiting for.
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

  /** Makes the app unhealthy, with `name` among the failing, until the function that it returns is called. */
  unready (name: string): () => void {
    validate(name, is.text, () => 'The argument of unready()')
    const call = { name }
    this.#unready.add(call)
    this.changed()
    return () => {
      if (this.#unready.delete(call)) this.changed()
    }
  }

  /** For an app that adopts the scope with `checks` of its own. The checks that have begun begin again. */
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

  /** A new value starts with a clean record. With `atStart`, it stays as healthy as the old one until it is checked. */
  #renew (task: Task): void {
    this.#unwatch(task)
    this.#stopped.delete(task)
    const watch = task.spec.check && this.#running ? this.#newWatch(task) : undefined
    if (!watch?.unproven || !this.#failing.has(task)) this.#failing.delete(task)
    if (watch?.unproven && !task.generation!.awaitsStart) void this.#round(task, watch)
  }

  #notePrepared (task: Task, error: CodedError | undefined): void {
    // Its loop may have ended meanwhile, which stays the reason why it is failing.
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

  #awaitProof (task: Task, watch: Watch, checkNow: boolean): void {
    // A deferred init ends while the app serves, and a check that has not failed must not take it out of service.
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
