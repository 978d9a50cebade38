import { Closer } from './closer.js'
import type { Spec } from './component.js'
import { type CodedError, errors } from './errors.js'
import { Events, type Observable } from './events.js'
import { Health } from './health.js'
import { PluginTask } from './plugin-task.js'
import { deferred } from './promises.js'
import { Registry } from './registry.js'
import { buildReport, round, serialMs } from './report.js'
import { Scheduler } from './scheduler.js'
import type { Owner, Task, TaskInfo } from './task.js'
import { listNames, messageOf, printable, quote } from './text.js'
import { Threads } from './threads.js'
import type { BootError, CheckOptions, Report, State } from './types.js'
import { getValue, waitForValue } from './values.js'

export interface BootOptions {
  concurrency: number
  threads: number
  startupTimeout: number
  overrides: ReadonlyMap<string, unknown>
  durations: ReadonlyMap<string, number>
  checks: Required<CheckOptions>
  /** What an init sees as `app`, unless `add` is given another. */
  app: unknown
  logFor: (task: TaskInfo) => unknown
  /** May refuse a component before anything is added. */
  vet: (spec: Spec) => void
  /** The last step before the state is 'ready'. */
  warmUp?: () => Promise<unknown>
}

const isLost = (task: Task): boolean => task.settled && !task.usable

/**
 * The life of one app's components, from the first `add` to the last `close`, and the way in to the engine.
 * A task is gating if readiness waits for it. The rollback is the closing of components after a failure.
 */
export class Boot {
  state: State = 'starting'
  /** Every gating init has finished, and the components are still open. */
  serving = false
  error: BootError | undefined

  readonly #events = new Events()
  readonly #scheduler: Scheduler
  readonly #closer: Closer
  readonly #health: Health
  readonly #options: BootOptions
  readonly #registry: Registry
  readonly #threads: Threads
  readonly #initialized = deferred()
  readonly #ready = deferred()
  readonly #troubles: CodedError[] = []
  readonly #startedAt = performance.now()
  #endedAt: number | undefined
  /** Who may add components. 'loading': anyone. 'sealed': only inits. 'ended': nobody. */
  #intake: 'loading' | 'sealed' | 'ended' = 'loading'
  #pending = 0
  #deadline: NodeJS.Timeout | undefined

  constructor (options: BootOptions) {
    this.#options = options
    this.#registry = new Registry(options.overrides)
    this.#threads = new Threads(options.threads)
    this.#events.on('trouble', ({ error }) => this.#troubles.push(error))
    this.#closer = new Closer(this.#tasks, this.#threads, this.#events)
    this.#scheduler = new Scheduler({
      ...options,
      tasks: this.#tasks,
      threads: this.#threads,
      emit: this.#events.emit,
      onSettled: this.#onSettled
    })
    this.#health = new Health(this.#events, () => this.state, options.checks)
  }

  get events (): Observable {
    return this.#events
  }

  /** How many tasks have been added, which is the index that the next one gets. */
  get size (): number {
    return this.#tasks.length
  }

  /** No required component's check is failing, and no call of `unready` is open. */
  get healthy (): boolean {
    return this.#health.healthy
  }

  /** Resolves when the gating inits have finished. Rejects after the rollback. */
  get initialized (): Promise<void> {
    return this.#initialized.promise
  }

  /** On whose behalf the calling code runs: `undefined` outside every init. */
  get caller (): { readonly owner: Owner | undefined } | undefined {
    return this.#scheduler.caller?.task
  }

  get times (): Pick<Report, 'totalMs' | 'serialMs'> {
    return {
      totalMs: round((this.#endedAt ?? performance.now()) - this.#startedAt),
      serialMs: round(serialMs(this.#tasks))
    }
  }

  /** The tasks that readiness still waits for. */
  pending (): TaskInfo[] {
    return this.#tasks.filter((task) => task.gating && !task.settled)
  }

  /** The names given to `unready`, then those of the components whose init or check is failing. */
  failing (): string[] {
    return this.#health.failing()
  }

  /** Makes the boot unhealthy, with `name` among the failing, until the function that it returns is called. */
  unready (name: string): () => void {
    return this.#health.unready(name)
  }

  /** The tasks whose `drain` or `close` has not returned. */
  closing (): TaskInfo[] {
    return this.#closer.busy
  }

  progress (): Record<'done' | 'running' | 'waiting', TaskInfo[]> {
    return {
      done: this.#tasks.filter((task) => task.settled),
      running: this.#tasks.filter((task) => task.state === 'running'),
      waiting: this.#tasks.filter((task) => !task.settled && task.state !== 'running')
    }
  }

  /** Adds components with their dependencies, and starts those that can start. */
  add (specs: readonly Spec[], app = this.#options.app, owner?: Owner): void {
    if (this.#intake === 'ended') {
      const late = specs.find((spec) => !this.#registry.find(spec))
      if (late) throw this.error ?? errors.addedLate(quote(late.name))
      return
    }
    const scheduler = this.#scheduler
    const { overrides } = this.#registry
    const tasks = this.#registry.add(specs, app, this.#options.vet)
    if (owner) for (const task of tasks) task.owner = owner
    tasks.forEach((task) => scheduler.admit(task))
    this.#events.emit({ type: 'added', tasks })
    tasks.forEach((task) => task.spec.deferred || this.#promote(task, true))
    tasks.forEach((task) => {
      if (task.settled) return
      const failed = task.deps.find(isLost)
      if (failed) {
        scheduler.failDependents(failed)
      } else if (overrides.size > 0 && overrides.has(task.name)) {
        task.value = overrides.get(task.name)
        scheduler.settle(task, 'ready')
      } else {
        scheduler.unblock(task, task.addedAt)
      }
    })
    scheduler.pool.fill()
  }

  /** Adds a member of a parallel group. It waits until it is started through the handle. */
  addPlugin (plugin: Pick<Spec, 'name' | 'timeout' | 'init'>, owner: Owner): PluginTask {
    const task = this.#registry.addPlugin({ ...plugin, kind: 'plugin', keys: [], deps: [] })
    task.owner = owner
    this.#scheduler.admit(task)
    this.#promote(task, true)
    return new PluginTask(task, this.#scheduler)
  }

  get (spec: Spec): unknown {
    return getValue(this.#taskOf(spec), this.#scheduler)
  }

  /** The component's value if it is ready, else `undefined`. */
  peek (spec: Spec): unknown {
    const task = this.#registry.find(spec)
    return task?.state === 'ready' ? getValue(task, this.#scheduler) : undefined
  }

  async wait (spec: Spec): Promise<unknown> {
    if (this.#intake !== 'ended' && !this.#registry.find(spec)) this.add([spec])
    const task = this.#taskOf(spec)
    this.#promote(task, false)
    if (task.settled || this.#scheduler.caller) return waitForValue(task, this.#scheduler)
    return waitForValue(task, this.#scheduler).catch(async (error: unknown) => {
      // A plugin that awaits this fails listen() with it, which must not come before the rollback.
      if (this.error) await this.initialized
      throw error
    })
  }

  async waitUntilReady (): Promise<void> {
    const { caller } = this.#scheduler
    // Not a circle yet: a plugin may never await the promise. One that does meets its time-out, as in Fastify.
    if (caller?.task.spec.kind === 'plugin') return this.#ready.promise
    if (caller?.task.gating) {
      throw errors.circle(`${quote(caller.task.name)} -> the whole boot -> ${quote(caller.task.name)}`)
    }
    return caller ? this.#scheduler.suspend(caller, this.#ready.promise) : this.#ready.promise
  }

  report (): Report {
    const { concurrency } = this.#options
    const { saturated } = this.#scheduler.pool
    return buildReport(this.#tasks, {
      state: this.state,
      startedAt: this.#startedAt,
      endedAt: this.#endedAt,
      concurrency,
      saturated
    })
  }

  /** `step` runs before the components close, and is given the time at which to stop waiting for inits. */
  beforeClosing (step: (graceEnd: number) => Promise<void>): void {
    this.#closer.before.push(step)
  }

  /** Has an error logged, and listed under `errors` if the boot fails. It does not fail the boot. */
  reportTrouble (error: CodedError): void {
    this.#events.emit({ type: 'trouble', error })
  }

  /** Plugin loading is over: boot ends as soon as nothing is pending. */
  seal (): void {
    if (this.#intake === 'loading') this.#intake = 'sealed'
    void this.#finish()
  }

  /** Aborts the inits, closes what is ready, then rejects whatever waits for boot. */
  fail (cause: CodedError, state: 'failed' | 'closed' = 'failed'): void {
    if (this.state !== 'starting' && this.state !== 'ready') return
    const error = this.error = Object.assign(cause, { errors: this.#troubles }) as unknown as BootError
    this.serving = false
    this.#intake = 'ended'
    this.state = state
    this.#endedAt ??= performance.now()
    this.#scheduler.abortAll(error)
    // Not enumerable, or a logger would print all of it with the error.
    Object.defineProperty(error, 'report', { value: this.report() })
    this.#enter(state)
    void this.#closer.rollBack().then(() => {
      this.#initialized.reject(error)
      this.#ready.reject(error)
    })
  }

  /** Fails the boot for having run past `limit`, which words the deadline. */
  timeOut (limit: string): void {
    const pending = this.pending()
    const running = this.serving ? 'warmUp' : listNames(pending.filter((task) => task.attempts > 0))
    this.fail(errors.startupTimeout(limit, running, listNames(pending.filter((task) => task.attempts === 0))))
  }

  /** The app is going away. Requests are still served if they were; otherwise boot is aborted. */
  drain (): void {
    if (!this.serving) return this.fail(errors.closed(), 'closed')
    if (this.state === 'draining') return
    this.#ready.reject(errors.closed())
    this.#enter('draining')
    void this.#closer.drainAll()
  }

  /** Drains, and resolves when every component's `drain` has returned. Never rejects. */
  drained (): Promise<void> {
    this.drain()
    return this.#closer.drainAll()
  }

  /** Drains, and aborts deferred inits, for which a request in flight may be waiting. */
  stop (): void {
    this.drain()
    this.#scheduler.abortAll(errors.closed())
  }

  /** Closes the components from index `first` on, except those that an earlier one needs. */
  closeFrom (first: number): Promise<void> {
    return this.#closer.closeFrom(first)
  }

  /** Closes every component. Rejects, after trying them all, if one of them threw. */
  async close (): Promise<void> {
    this.stop()
    await this.#closer.closeAll()
    this.serving = false
    if (this.state !== 'closed') this.#enter('closed')
    const [first, ...others] = this.#closer.failures
    if (first && !this.error) throw Object.assign(first, { errors: others })
  }

  get #tasks (): readonly Task[] {
    return this.#registry.tasks
  }

  #enter (state: State): void {
    this.state = state
    this.#endedAt ??= performance.now()
    clearTimeout(this.#deadline)
    this.#events.emit({ type: 'state', state })
  }

  #taskOf (spec: Spec): Task {
    const task = this.#registry.find(spec)
    if (!task) throw errors.notRegistered(quote(spec.name))
    return task
  }

  /** Puts a task and all it depends on ahead of deferred tasks; with `gating`, readiness waits for them. */
  #promote (first: Task, gating: boolean): void {
    const stack: Task[] = []
    for (let task: Task | undefined = first; task; task = stack.pop()) {
      if (gating ? task.gating : task.wanted) continue
      const queued = task.state === 'queued' && !task.wanted
      task.wanted = true
      if (queued) this.#scheduler.pool.push(task)
      for (let i = 0; i < task.deps.length; i++) if (!task.deps[i]!.gating) stack.push(task.deps[i]!)
      if (!gating) continue
      task.gating = true
      if (!task.settled) this.#expectOneMore()
      else if (!task.usable) this.fail(task.error!)
    }
  }

  /** The deadline's timer runs only while something is pending, so an idle app does not hold the process. */
  #expectOneMore (): void {
    const { startupTimeout } = this.#options
    if (this.#pending++ > 0 || startupTimeout === Infinity) return
    const left = Math.max(this.#startedAt + startupTimeout - performance.now(), 0)
    this.#deadline = setTimeout(() => this.timeOut(`the startupTimeout of ${startupTimeout} ms`), left)
  }

  readonly #onSettled = (task: Task): void => {
    if (task.state === 'aborted') return
    this.#events.emit(task.error ? { type: 'failed', task, error: task.error } : { type: 'ready', task })
    if (!task.gating) return
    if (!task.usable) return this.fail(task.error!)
    if (--this.#pending > 0) return
    clearTimeout(this.#deadline)
    void this.#finish()
  }

  async #finish (): Promise<void> {
    if (this.#intake !== 'sealed' || this.#pending > 0) return
    this.#intake = 'ended'
    try {
      this.#registry.checkOverrides()
    } catch (error) {
      return this.fail(error as CodedError)
    }
    if (this.#threads.exiting) await this.#threads.exiting
    if (this.state !== 'starting') return
    this.serving = true
    this.#initialized.resolve()
    this.#scheduler.pool.endReserve()
    if (this.#options.warmUp) {
      this.#expectOneMore()
      await this.#options.warmUp()
        .catch((cause: unknown) => this.fail(errors.warmUpFailed(printable(messageOf(cause)), { cause })))
    }
    if (this.state !== 'starting') return
    this.#enter('ready')
    this.#ready.resolve()
  }
}
