import { Backlog } from './backlog.js'
import type { Spec } from './component.js'
import { type CodedError, errors } from './errors.js'
import { Events, type Observable } from './events.js'
import { PluginTask } from './plugin-task.js'
import { Registry } from './registry.js'
import { Scheduler } from './scheduler.js'
import type { Owner, Task, TaskInfo } from './task.js'
import { listNames, quote } from './text.js'
import { Threads } from './threads.js'
import type { BootError } from './types.js'
import { Values } from './values.js'

export interface EngineOptions {
  concurrency: number
  threads: number
  startupTimeout: number
  overrides: ReadonlyMap<string, unknown>
  durations: ReadonlyMap<string, number>
  /** What an init sees as `app`, unless `add` is given another. */
  app: unknown
  logFor: (task: TaskInfo) => unknown
  /** May refuse a component before anything is added. */
  vet: (spec: Spec) => void
}

const isLost = (task: Task): boolean => task.settled && !task.usable

/**
 * Takes an app's components in, runs their inits and hands out their values. What their outcomes mean for the
 * app is left to the subclass, `Boot`. A task is gating if readiness waits for it.
 */
export abstract class Engine {
  /** Every gating init has finished, and the components are still open. */
  serving = false
  error: BootError | undefined

  protected readonly startedAt = performance.now()
  protected readonly bus = new Events()
  protected readonly registry: Registry
  protected readonly tasks: readonly Task[]
  protected readonly threads: Threads
  protected readonly scheduler: Scheduler
  protected readonly backlog: Backlog
  protected readonly values: Values
  /** Who may add components. 'loading': anyone. 'sealed': only inits. 'ended': nobody. */
  protected intake: 'loading' | 'sealed' | 'ended' = 'loading'
  readonly #options: EngineOptions

  constructor (options: EngineOptions) {
    this.#options = options
    this.registry = new Registry(options.overrides)
    this.tasks = this.registry.tasks
    this.threads = new Threads(options.threads)
    this.scheduler = new Scheduler({
      ...options,
      tasks: this.tasks,
      threads: this.threads,
      emit: this.bus.emit,
      onSettled: (task) => this.#onSettled(task)
    })
    this.values = new Values(this.scheduler)
    this.backlog = new Backlog({
      pool: this.scheduler.pool,
      deadline: this.startedAt + options.startupTimeout,
      onDeadline: () => this.timeOut(`the startupTimeout of ${options.startupTimeout} ms`),
      onLost: (error) => this.fail(error)
    })
  }

  /** Resolves when the gating inits have finished. Rejects once a failed boot has closed its components. */
  abstract get initialized (): Promise<void>
  abstract fail (cause: CodedError): void
  /** Called whenever the last gating task has settled. More may be added until the intake is sealed. */
  protected abstract finish (): Promise<void>

  get events (): Observable {
    return this.bus
  }

  /** How many tasks have been added, which is the index that the next one gets. */
  get size (): number {
    return this.tasks.length
  }

  /** On whose behalf the calling code runs: `undefined` outside every init. */
  get caller (): { readonly owner: Owner | undefined } | undefined {
    return this.scheduler.caller?.task
  }

  /** The tasks that readiness still waits for. */
  pending (): TaskInfo[] {
    return this.pendingTasks()
  }

  progress (): Record<'done' | 'running' | 'waiting', TaskInfo[]> {
    return {
      done: this.tasks.filter((task) => task.settled),
      running: this.tasks.filter((task) => task.state === 'running'),
      waiting: this.tasks.filter((task) => !task.settled && task.state !== 'running')
    }
  }

  /** Adds components with their dependencies, and starts those that can start. */
  add (specs: readonly Spec[], app = this.#options.app, owner?: Owner): void {
    const { registry, scheduler } = this
    if (this.intake === 'ended') {
      const late = specs.find((spec) => !registry.find(spec))
      if (late) throw this.error ?? errors.addedLate(quote(late.name))
      return
    }
    const { overrides } = registry
    const tasks = registry.add(specs, app, this.#options.vet)
    if (owner) for (const task of tasks) task.owner = owner
    tasks.forEach((task) => scheduler.admit(task))
    this.bus.emit({ type: 'added', tasks })
    tasks.forEach((task) => task.spec.deferred || this.backlog.promote(task, true))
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
    const task = this.registry.addPlugin({ ...plugin, kind: 'plugin', keys: [], deps: [] })
    task.owner = owner
    this.scheduler.admit(task)
    this.backlog.promote(task, true)
    return new PluginTask(task, this.scheduler)
  }

  get (spec: Spec): unknown {
    return this.values.get(this.#taskOf(spec))
  }

  /** The component's value if it is ready, else `undefined`. */
  peek (spec: Spec): unknown {
    const task = this.registry.find(spec)
    return task?.state === 'ready' ? this.values.get(task) : undefined
  }

  async wait (spec: Spec): Promise<unknown> {
    if (this.intake !== 'ended' && !this.registry.find(spec)) this.add([spec])
    const task = this.#taskOf(spec)
    this.backlog.promote(task, false)
    if (task.settled || this.scheduler.caller) return this.values.wait(task)
    // Plugin loading waits once for each inline component, so one such wait is not an init's.
    const byLoading = spec.inline && this.intake === 'loading' && !task.outcome
    return this.values.wait(task, byLoading).catch(async (error: unknown) => {
      // A plugin that awaits this fails listen() with it, which must not happen before the components have closed.
      if (this.error) await this.initialized
      throw error
    })
  }

  /** Fails the boot for having run past `limit`, which words the deadline. */
  timeOut (limit: string): void {
    const pending = this.pending()
    const running = this.serving ? 'warmUp' : listNames(pending.filter((task) => task.attempts > 0))
    this.fail(errors.startupTimeout(limit, running, listNames(pending.filter((task) => task.attempts === 0))))
  }

  protected pendingTasks (): Task[] {
    return this.tasks.filter((task) => task.gating && !task.settled)
  }

  #taskOf (spec: Spec): Task {
    const task = this.registry.find(spec)
    if (!task) throw errors.notRegistered(quote(spec.name))
    return task
  }

  #onSettled (task: Task): void {
    if (task.state === 'aborted') return
    this.bus.emit(task.error ? { type: 'failed', task, error: task.error } : { type: 'ready', task })
    if (!task.gating) return
    if (!task.usable) return this.fail(task.error!)
    this.backlog.removeOne()
    if (this.backlog.size === 0) void this.finish()
  }
}
