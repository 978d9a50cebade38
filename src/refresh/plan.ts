// Decides what a refresh does with each component that it reaches, and makes the reruns.
import { Task } from '../run/task.js'

/**
 * What a refresh does with one component. The switch is the moment at which the new values replace the old.
 * - `replace`: the init runs again before the switch, and the refresh spreads to the component's dependents.
 * - `pass`: an uninterruptible init, such as a migration. It does not run again, but the refresh spreads through it.
 * - `prepare`: the component keeps its object from `create`, and its init runs again after the switch.
 * - `restart`: its first init has not ended. A running attempt is aborted at the switch, and begun again.
 * - `leave`: nothing happens to it.
 */
export type Treatment = 'replace' | 'pass' | 'prepare' | 'restart' | 'leave'
export type Plan = ReadonlyMap<Task, Treatment>

/** `roots` are the components that `refresh()` was called for. */
export function planRefresh (tasks: readonly Task[], roots: ReadonlySet<Task>): Plan {
  const dependents = tasks.map((): Task[] => [])
  for (const task of tasks) {
    // A plugin of a parallel group may have read a value, and cannot be loaded again.
    if (task.spec.role.hasValue) for (const needed of task.needs) dependents[needed.index]!.push(task)
  }
  const plan = new Map(Array.from(roots, (task) => [task, treatmentOf(task, true)]))
  for (const [task, treatment] of plan) {
    if (treatment !== 'replace' && treatment !== 'pass') continue
    for (const other of dependents[task.index]!) if (!plan.has(other)) plan.set(other, treatmentOf(other, false))
  }
  return plan
}

/** Tells whether the task's init has ever been called. It has not if the task failed only because a dependency did. */
export function hasRun (task: Task): boolean {
  return task.attempts > 0 || task.initialized
}

function treatmentOf (task: Task, isRoot: boolean): Treatment {
  if (!task.settled) return 'restart'
  // A settled task with an unsettled dependency has failed because of another dependency. It cannot run again until the
  // unsettled one has ended its first init.
  if (task.overridden || task.deps.some((dep) => !dep.settled)) return 'leave'
  if (task.spec.interruptible === false && !isRoot && hasRun(task)) return task.created ? 'leave' : 'pass'
  return task.created && task.generation!.sound ? 'prepare' : 'replace'
}

/** The tasks with this treatment, in the order in which they were added, so each comes after its `dependsOn`. */
export function tasksTo (treatment: Treatment, plan: Plan): Task[] {
  return [...plan.keys()].filter((task) => plan.get(task) === treatment).sort((a, b) => a.index - b.index)
}

/**
 * Makes a task that runs the init of `origin` again. It sees the new values of `peers` in place of the current ones.
 */
export function rerunOf (origin: Task, peers: ReadonlyMap<Task, Task> = new Map()): Task {
  const { spec, index, app, state, error, needs, created } = origin
  origin.atBoot ??= { state, error, needs }
  const deps = origin.deps.map((dep) => peers.get(dep) ?? dep)
  const rerun = new Task(spec, deps, index, app, performance.now(), { origin, peers, after: [] })
  rerun.rank = origin.rank
  rerun.created = created
  if (created) rerun.value = origin.value
  return rerun
}

/**
 * Makes a rerun wait for the other `reruns` that its component needs without declaring them: those that it read with
 * `get` or `wait`, and those behind a migration, which does not run again itself.
 */
export function putInOrder (rerun: Task, reruns: ReadonlyMap<Task, Task>, plan: Plan): void {
  const needs = new Set(rerun.origin.needs)
  for (const needed of needs) if (plan.get(needed) === 'pass') for (const other of needed.needs) needs.add(other)
  const declared = new Set(rerun.deps)
  rerun.rerun!.after = [...needs].flatMap((needed) => reruns.get(needed) ?? []).filter((each) => !declared.has(each))
}
