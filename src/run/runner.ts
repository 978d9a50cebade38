// The entry to this folder: adds components to a scope, hands them to the scheduler, and reads their values.
import type { Releasing } from '../close/release.js'
import { findCommand } from '../commands.js'
import type { HostTaskSpec, Spec } from '../define/spec.js'
import { type CodedError, errors, initThrew } from '../errors.js'
import type { HostTask } from '../host.js'
import { quote } from '../support/text.js'
import { Threads } from '../threads/threads.js'
import { create, usePlaceholder } from './create.js'
import { HostTaskHandle } from './host-task.js'
import type { SlotPool } from './pool.js'
import { Registry } from './registry.js'
import { dependencyError, Scheduler } from './scheduler.js'
import type { Owner, Task } from './task.js'
import { Values } from './values.js'

/** How the runner tells the boot about its gating tasks, the ones that readiness waits for. */
interface Outcomes {
  /** The number of unsettled gating tasks has risen from 0. */
  onBusy: () => void
  /** The last gating task has settled. More may still be added. */
  onIdle: () => void
  /** A gating task that is not optional has failed. */
  onLost: (error: CodedError) => void
}

const isLost = (task: Task): boolean => task.settled && !task.usable

/** The promises that a rerun has to await first, since an uninterruptible init never runs twice at once. */
function earlierRuns (task: Task): Promise<void>[] {
  if (task.spec.interruptible !== false) return []
  return [task.whenUninterrupted(), ...Array.from(task.strays ?? [], async (stray) => stray.ended)]
}

/** In a dry run, tells the command that the app got `undefined` where a real boot has a value. */
function noteBlank ({ name, spec, created }: Task): void {
  if (!spec.placeholder && !created) findCommand()?.noteBlank(name)
}

/** Adds a scope's components, and counts those that readiness waits for. It knows nothing of the boot's phases. */
export class Runner {
  /** Dependencies come before their dependents. */
  readonly tasks: readonly Task[]
  readonly threads: Threads
  readonly pool: SlotPool
  readonly scheduler: Scheduler
  readonly values: Values
  readonly #registry: Registry
  #unsettledGating = 0

  constructor (private readonly releasing: Releasing, private readonly outcomes: Outcomes) {
    const { overrides, threads, concurrency, durations, dryRun } = releasing.setup.settings
    this.#registry = new Registry(overrides)
    this.tasks = this.#registry.tasks
    this.threads = new Threads(threads)
    this.scheduler = new Scheduler({
      concurrency,
      durations,
      tasks: this.tasks,
      threads: this.threads,
      ...releasing,
      onSettled: (task) => this.#onSettled(task)
    })
    this.pool = this.scheduler.pool
    this.values = new Values(this.scheduler, dryRun ? noteBlank : undefined)
  }

  get busy (): boolean {
    return this.#unsettledGating > 0
  }

  /** The task whose running init is calling, if any. */
  get caller (): Task | undefined {
    return this.scheduler.caller?.task
  }

  pending (): Task[] {
    return this.tasks.filter((task) => task.gating && !task.settled)
  }

  has (spec: Spec): boolean {
    return this.#registry.find(spec) !== undefined
  }

  add (specs: readonly Spec[], app: unknown, owner?: Owner): void {
    const { scheduler } = this
    const { settings: { overrides, dryRun }, host } = this.releasing.setup
    const tasks = this.#registry.add(specs, app, host.vet)
    if (owner) for (const task of tasks) task.owner = owner
    tasks.forEach((task) => scheduler.admit(task))
    this.releasing.emit({ type: 'added', tasks })
    tasks.forEach((task) => task.spec.deferred || this.#promote(task, true))
    tasks.forEach((task) => {
      if (task.settled) return
      if (overrides.size > 0 && overrides.has(task.name)) {
        task.value = overrides.get(task.name)
        task.overridden = true
        scheduler.settle(task, 'ready')
      } else if (dryRun && task.spec.placeholder) {
        this.#make(task, () => usePlaceholder(task))
      } else if (task.spec.create) {
        this.#create(task)
      }
    })
    tasks.forEach((task) => {
      if (task.settled) return
      const failed = task.deps.find(isLost)
      if (failed) {
        scheduler.failDependents(failed)
      } else if (dryRun) {
        task.overridden = true
        scheduler.settle(task, 'ready')
      } else {
        scheduler.unblock(task, task.addedAt)
      }
    })
    this.releasing.emit({ type: 'queued' })
    this.pool.fill()
  }

  addHostTask (spec: HostTaskSpec, owner: Owner): HostTask {
    const task = this.#registry.addHostTask({ ...spec, keys: [], deps: [] })
    task.owner = owner
    this.scheduler.admit(task)
    this.#promote(task, true)
    return new HostTaskHandle(task, this.scheduler)
  }

  /** Runs inits again, for a refresh. Dependencies come first in `reruns`, and each ends with the event `reran`. */
  rerun (reruns: readonly Task[]): void {
    const { scheduler } = this
    for (const task of reruns) {
      const { origin } = task
      const earlier = [...task.rerun!.after.map((other) => other.whenSettled()), ...earlierRuns(origin)]
      scheduler.admit(task)
      task.wanted = true
      origin.reruns = (origin.reruns ?? new Set<Task>()).add(task)
      this.releasing.emit({ type: 'rerun', task })
      if (earlier.length === 0) continue
      task.blockers++
      void Promise.all(earlier).then(() => {
        scheduler.unblock(task)
        this.pool.fill()
      })
    }
    for (const task of reruns) if (task.spec.create && !task.created && !task.settled) this.#create(task)
    for (const task of reruns) {
      const failed = !task.settled && task.deps.find(isLost)
      if (failed) scheduler.settle(task, 'failed', dependencyError(task, failed, failed.error))
      else scheduler.unblock(task)
    }
    this.pool.fill()
  }

  taskOf (spec: Spec): Task {
    const task = this.#registry.find(spec)
    if (task) return task
    const { name, words } = this.releasing.setup.host
    throw errors.notRegistered(quote(spec.name), name, words.whenToAdd)
  }

  get (spec: Spec): unknown {
    return this.values.get(this.taskOf(spec))
  }

  /** The component's value if it is ready, else `undefined`. */
  peek (spec: Spec): unknown {
    const task = this.#registry.find(spec)
    return task && this.values.peek(task)
  }

  /**
   * Returns the value, or a promise of it. If the caller has to wait and is not an init, a rejection is delayed until
   * `beforeRejecting` has settled.
   */
  wait (spec: Spec, loading: boolean, beforeRejecting: () => Promise<void> | undefined): unknown {
    const task = this.taskOf(spec)
    // Every call through a proxy comes here, so a ready value is returned directly, which saves a promise.
    if (task.state === 'ready' && !this.caller) return this.values.get(task)
    this.#promote(task, false)
    if (task.settled || this.caller) return this.values.wait(task)
    // The first wait for an inline component during loading is the host's own, so its caller holds no slot.
    const byLoading = spec.inline && loading && !task.outcome
    return this.values.wait(task, byLoading).catch(async (error: unknown) => {
      await beforeRejecting()
      throw error
    })
  }

  checkOverrides (): void {
    if (this.releasing.setup.settings.overridesByName) this.#registry.checkOverrides()
  }

  /** Aborts the tasks that have not settled, except for uninterruptible attempts that are running. */
  abortAll (reason: CodedError): void {
    this.scheduler.abort(this.tasks, reason)
  }

  /** Keeps uninterruptible inits from beginning. With `force`, aborts those that run too. */
  abortUninterruptible (reason: CodedError, force = false): void {
    const tasks = this.tasks.filter((task) => task.spec.interruptible === false)
    this.scheduler.abort(tasks.flatMap((task) => [task, ...task.reruns ?? []]), reason, force)
  }

  #create (task: Task): void {
    this.#make(task, () => create(task, this.values.liveDeps(task), this.releasing))
  }

  /** Calls `make`, which gives the task its value, and fails the task if that throws. */
  #make (task: Task, make: () => void): void {
    try {
      this.values.onBehalfOf(task, make)
    } catch (cause) {
      const error = initThrew(task.label, cause)
      const fail = (): void => void (task.settled || this.scheduler.settle(task, 'failed', error))
      const { dryRun } = this.releasing.setup.settings
      const delay = !task.spec.optional && !dryRun && task.owner?.beforeFailure(cause)
      if (!delay) return fail()
      // Block the task, so that its init does not start while the failure is delayed.
      task.blockers++
      delay.then(fail, fail)
    }
  }

  /** Marks a task and its dependencies as wanted, ahead of deferred tasks. With `gating`, readiness waits for them. */
  #promote (first: Task, gating: boolean): void {
    const stack: Task[] = []
    for (let task: Task | undefined = first; task; task = stack.pop()) {
      if (gating ? task.gating : task.wanted) continue
      const queued = task.state === 'queued' && !task.wanted
      task.wanted = true
      if (queued) this.pool.push(task)
      for (let i = 0; i < task.deps.length; i++) if (!task.deps[i]!.gating) stack.push(task.deps[i]!)
      if (!gating) continue
      task.gating = true
      if (isLost(task)) this.outcomes.onLost(task.error!)
      else if (!task.settled && this.#unsettledGating++ === 0) this.outcomes.onBusy()
    }
  }

  #onSettled (task: Task): void {
    if (task.origin.reruns?.delete(task)) return this.releasing.emit({ type: 'reran', task })
    if (task.state === 'aborted') return this.releasing.emit({ type: 'aborted', task })
    this.releasing.emit(task.error ? { type: 'failed', task, error: task.error } : { type: 'ready', task })
    if (!task.gating) return
    if (!task.usable) this.outcomes.onLost(task.error!)
    else if (--this.#unsettledGating === 0) this.outcomes.onIdle()
  }
}
