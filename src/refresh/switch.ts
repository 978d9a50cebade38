// The second half of a refresh: the switch to the new values, and then the end of the old ones.
import { errors } from '../errors.js'
import type { Generation } from '../run/generation.js'
import type { Task } from '../run/task.js'
import { takesWork } from '../start/starter.js'
import { endsWithin } from '../support/promises.js'
import { listNames } from '../support/text.js'
import type { RefreshParts } from './parts.js'
import { type Plan, tasksTo } from './plan.js'
import { attemptsReleased, Retirement } from './retirement.js'

export interface Switch {
  /** The components that have a new value. */
  renewed: Set<Task>
  /** The components whose rerun failed without failing the refresh, such as optional ones. */
  failed: Task[]
  old: Retirement
}

/** Moves each rerun's outcome to its component. This is synchronous and calls no user code, so it is atomic. */
export function switchValues (reruns: readonly Task[], { runner, closer }: RefreshParts): Switch {
  const changes = reruns.filter((rerun) => rerun.state === 'failed' || rerun.generation !== rerun.origin.generation)
  const retiring = new Map<Task, Generation>()
  for (const { origin: task, state } of changes) {
    const { generation } = task
    // An object from `create` stays open after a failure, as in a boot.
    if (!generation || (task.created && state === 'failed')) continue
    generation.stage = 'retired'
    generation.deps = task.deps.map((dep) => dep.result)
    task.keepSpare(generation)
    retiring.set(task, generation)
  }
  const result: Switch = { renewed: new Set(), failed: [], old: new Retirement(retiring, runner.tasks, closer) }
  for (const { origin: task, state, error, generation, value, created } of changes) {
    task.error = error
    task.move(state)
    if (state === 'ready') result.renewed.add(task)
    else result.failed.push(task)
    if (task.created && state === 'failed') continue
    Object.assign(task, { generation, value, created })
    if (!generation) continue
    generation.stage = 'current'
    task.spares!.delete(generation)
  }
  return result
}

/** Drains the old values and starts the new ones. Resolves when the old ones have drained, and never rejects. */
export function handOver ({ old, renewed, failed }: Switch, { starter, setup, events }: RefreshParts): Promise<void> {
  const drained = old.drain()
  // Failed components are included: a later refresh may give one a value, whose start must wait for this drain too.
  const workers = [...renewed, ...failed].filter(takesWork)
  async function waitForDrains (): Promise<void> {
    const ms = setup.settings.startupTimeout
    if (await endsWithin(ms, drained, { background: true })) return
    const message = `The old values have not drained ${ms} ms after a refresh, and ${listNames(workers)} may start `
      + 'without waiting for that. Have each loop end when its signal aborts, and give each drain a time limit'
    events.emit({ type: 'abandoned', message })
  }
  if (workers.length > 0) starter.startRenewed(new Set(workers), waitForDrains())
  return drained
}

/** Restarts the first inits that are still running with old values. Resolves when no attempt uses the old values. */
export async function restartUnready (plan: Plan, { runner }: RefreshParts): Promise<void> {
  for (const task of tasksTo('restart', plan)) runner.scheduler.restart(task, errors.superseded(task.label))
  const migrations = [...plan.keys()].filter((task) => task.uninterruptible)
  await Promise.all([attemptsReleased(plan.keys()), ...migrations.map((task) => task.whenUninterrupted())])
}

/**
 * Closes the old values after `graceMs`, which lets requests finish with them. While a job of `run` is running they
 * stay open, since it may hold one and has no time limit.
 */
export function closeAfterGrace (old: Retirement, graceMs: number, { work }: RefreshParts): void {
  const mayClose = (): boolean => !work.signal.aborted && !work.jobRunning
  if (mayClose()) setTimeout(() => void old.close(mayClose), graceMs).unref()
}
