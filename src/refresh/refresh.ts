// The first half of a refresh: runs inits again while the old values serve. switch.ts has the second half.
import { ROLLBACK_MS } from '../close/closer.js'
import { type CodedError, errors } from '../errors.js'
import type { Generation } from '../run/generation.js'
import type { Task } from '../run/task.js'
import { Deadline, lastErrors, refreshTimeOutError } from '../run/time-outs.js'
import { withResolvers, endsWithin } from '../support/promises.js'
import type { RefreshParts } from './parts.js'
import { hasRun, planRefresh, putInOrder, rerunOf, tasksTo } from './plan.js'
import type { Preparations } from './preparations.js'
import { attemptsReleased, Retirement } from './retirement.js'
import { closeAfterGrace, handOver, restartUnready, switchValues } from './switch.js'

/** How long a refresh waits for a dependent that had failed before. Its server is likely to be down still. */
const COMEBACK_MS = 1000

/** One refresh. Like a small boot, it either switches to all its new values, or fails and closes them. */
export class Refresh {
  /** The components that `refresh()` was called for. */
  readonly roots = new Set<Task>()
  graceMs = 0
  readonly outcome = withResolvers()
  /** The rerun of each component, by the component's lasting task. */
  readonly #reruns = new Map<Task, Task>()
  /** The reruns that have not settled, and the roots whose first init has not. */
  readonly #pending = new Set<Task>()
  /** The roots that had settled when the refresh began. For the other roots, the first init makes the new value. */
  #settledRoots = new Set<Task>()
  #idle = withResolvers()
  #error: CodedError | undefined
  /** The refresh is still waiting for inits, so more components may join it. */
  #collecting = false

  constructor (private readonly parts: RefreshParts, private readonly preparations: Preparations) {}

  /**
   * Resolves when the next refresh may begin. It does not wait for the old loops, since one may have called `refresh`.
   */
  async run (): Promise<void> {
    const began = performance.now()
    const { startupTimeout } = this.parts.setup.settings
    const deadline = new Deadline(startupTimeout, () =>
      this.#fail(refreshTimeOutError(startupTimeout, [...this.#pending]), true))
    deadline.arm()
    this.#begin()
    while (this.#pending.size > 0) {
      await (this.#idle = withResolvers()).promise
      if (!this.#error) this.#extend()
    }
    this.#collecting = false
    deadline.disarm()
    if (this.#error) await this.#rollBack(this.#error)
    else this.#switch(began)
  }

  /** Call it for each task that settles, rerun or not. */
  noteSettled (task: Task): void {
    if (!this.#collecting) return
    const { origin, error, rerun } = task
    const wasPending = this.#pending.delete(task)
    // A dependent that is optional, or had failed before, fails alone.
    const required = this.roots.has(origin) || (!task.spec.optional && origin.state === 'ready')
    if (wasPending && error && required) this.#fail(error)
    // A deferred component that has just ended its first init used the old values, so it may need a rerun too.
    else if (!rerun && !this.#error) this.#extend()
    if (this.#pending.size === 0) this.#idle.resolve()
  }

  /** Called when the app begins to drain. Rejects at once, because the caller may be a loop that closing waits for. */
  abort (reason: CodedError): void {
    this.#fail(reason)
    this.outcome.reject(this.#error)
  }

  #begin (): void {
    const { runner } = this.parts
    this.#collecting = true
    this.#settledRoots = new Set([...this.roots].filter((root) => root.settled))
    const plan = planRefresh(runner.tasks, this.#settledRoots)
    const blocker = [...this.#settledRoots].flatMap((root) => root.deps).find((dep) => !dep.settled)
    if (blocker) this.#fail(errors.notReady(blocker.label, blocker.state))
    // A root that depends on another root is in the plan as an ordinary dependent, and is not waited for here.
    const unready = blocker ? [] : [...this.roots].filter((root) => !plan.has(root))
    for (const root of unready) this.#pending.add(root)
    for (const root of unready) runner.scheduler.restart(root, errors.superseded(root.label))
    if (!this.#error) this.#extend()
  }

  /** Starts a rerun for each component that needs one and has none yet. */
  #extend (): void {
    const { runner } = this.parts
    const reruns = this.#reruns
    const plan = planRefresh(runner.tasks, this.#settledRoots)
    const added = []
    for (const task of tasksTo('replace', plan)) {
      if (reruns.has(task)) continue
      const rerun = rerunOf(task, reruns)
      reruns.set(task, rerun)
      this.#pending.add(rerun)
      added.push(rerun)
    }
    for (const rerun of added) {
      const { origin } = rerun
      putInOrder(rerun, reruns, plan)
      if (origin.state === 'failed' && hasRun(origin) && !this.roots.has(origin)) void this.#limitComeback(rerun)
    }
    runner.rerun(added)
  }

  /**
   * Fails the rerun of a component that had failed before, unless it succeeds within `COMEBACK_MS`. So an optional
   * cache that is down does not hold up a new database password.
   */
  async #limitComeback (rerun: Task): Promise<void> {
    await Promise.all([...rerun.deps, ...rerun.rerun!.after].map((other) => other.whenSettled()))
    if (await endsWithin(COMEBACK_MS, rerun.whenSettled()) || rerun.settled) return
    const { scheduler } = this.parts.runner
    scheduler.reject(rerun, errors.noComeback(rerun.label, COMEBACK_MS, lastErrors([rerun])))
    scheduler.pool.fill()
  }

  /** Aborts the inits. An uninterruptible one is waited for, unless `force` is set. */
  #fail (error: CodedError, force = false): void {
    if (this.#error && !force) return
    this.#error ??= error
    for (const root of this.roots) this.#pending.delete(root)
    this.parts.runner.scheduler.abort([...this.#pending], error, force)
    if (this.#pending.size === 0) this.#idle.resolve()
  }

  async #rollBack (error: CodedError): Promise<void> {
    const { runner, closer, events, work } = this.parts
    const made = new Map<Task, Generation>()
    for (const [task, { generation }] of this.#reruns) if (generation?.stage === 'pending') made.set(task, generation)
    const retirement = new Retirement(made, runner.tasks, closer)
    events.emit({ type: 'refresh-failed', roots: [...this.roots], error })
    // If the app is closing, it closes the new values along with all the others.
    if (work.signal.aborted) return
    await endsWithin(ROLLBACK_MS, Promise.all([attemptsReleased(this.#reruns.keys()), retirement.drain()])
      .then(() => retirement.close(() => !work.signal.aborted)))
    this.outcome.reject(error)
  }

  #switch (began: number): void {
    const { parts, parts: { events, runner } } = this
    const plan = planRefresh(runner.tasks, this.#settledRoots)
    const switched = switchValues([...this.#reruns.values()], parts)
    const { renewed, failed, old } = switched
    this.outcome.resolve()
    // Each of these three steps may use the old values, which therefore close only after all have ended.
    const users = [this.preparations.run(plan), restartUnready(plan, parts), handOver(switched, parts)]
    for (const task of failed) events.emit({ type: 'failed', task, error: task.error! })
    events.emit({ type: 'refreshed', roots: [...this.roots], renewed: [...renewed], ms: performance.now() - began })
    void Promise.all(users).then(() => closeAfterGrace(old, this.graceMs, parts))
  }
}
