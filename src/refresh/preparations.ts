// The part of a refresh for components with `create`. They keep their object, and only prepare it again.
import { type CodedError, errors } from '../errors.js'
import type { Task } from '../run/task.js'
import { Deadline, refreshTimeOutError } from '../run/time-outs.js'
import type { RefreshParts } from './parts.js'
import { type Plan, putInOrder, rerunOf, tasksTo } from './plan.js'

/** Runs the inits of components with `create` again after a switch. A failure only makes the component unhealthy. */
export class Preparations {
  /** For each component, its latest rerun. The outcome of an earlier one is ignored. */
  readonly #latest = new Map<Task, Task>()

  constructor (private readonly parts: RefreshParts) {
    parts.events.on('reran', ({ task: rerun }) => {
      const { origin: task, error } = rerun
      if (this.#latest.get(task) !== rerun) return
      this.#latest.delete(task)
      parts.events.emit({ type: 'prepared', task, error })
    })
  }

  /** Runs the inits that the plan marks `prepare`, and resolves when they have ended. Never rejects. */
  async run (plan: Plan): Promise<void> {
    const { runner, setup: { settings: { startupTimeout } } } = this.parts
    const reruns = new Map(tasksTo('prepare', plan).map((task) => [task, rerunOf(task)]))
    if (reruns.size === 0) return
    const all = [...reruns.values()]
    // A rerun from an earlier refresh may still be retrying with the password that this refresh has replaced.
    const outdated = [...reruns.keys()].flatMap((task) => this.#latest.get(task) ?? [])
    for (const [task, rerun] of reruns) {
      putInOrder(rerun, reruns, plan)
      this.#latest.set(task, rerun)
    }
    const deadline = new Deadline(startupTimeout, () =>
      runner.scheduler.abort(all, refreshTimeOutError(startupTimeout, all.filter((each) => !each.settled)), true))
    deadline.arm()
    for (const rerun of outdated) runner.scheduler.abort([rerun], errors.superseded(rerun.label))
    runner.rerun(all)
    await Promise.all(all.map((rerun) => rerun.whenSettled()))
    deadline.disarm()
  }

  abort (reason: CodedError): void {
    const reruns = [...this.#latest.values()]
    this.#latest.clear()
    this.parts.runner.scheduler.abort(reruns.filter((rerun) => rerun.origin.reruns?.has(rerun)), reason)
  }
}
