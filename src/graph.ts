// Walks over the dependency graph. None recurses, since a chain may be 100,000 long.
import type { Task } from './task.js'

/** Maps each task reachable from `start` to the one that led to it. */
export function reach (start: Task, next: (task: Task) => Iterable<Task>): Map<Task, Task | undefined> {
  const via = new Map<Task, Task | undefined>([[start, undefined]])
  for (const task of via.keys()) {
    for (const other of next(task)) if (!via.has(other)) via.set(other, task)
  }
  return via
}

/** The unfinished tasks that depend on `task`, directly or not. */
export function blockedBy (task: Task): Task[] {
  return [...reach(task, (each) => each.dependents.filter((other) => !other.settled)).keys()].slice(1)
}

/** The circle that would close if `waiter` waited for `target`, from `waiter` back to it. */
export function findCircle (waiter: Task, target: Task): Task[] | undefined {
  if (waiter !== target && !waiter.outcome && waiter.dependents.length === 0) return undefined
  const via = reach(target, (task) => [...task.deps, ...task.attempt?.awaited ?? []].filter((other) => !other.settled))
  if (!via.has(waiter)) return undefined
  const path = []
  for (let task: Task | undefined = waiter; task; task = via.get(task)) path.push(task)
  return [waiter, ...path.reverse()]
}

/** Sets each task's rank: the weight of the longest chain that starts with it. `tasks` has dependencies first. */
export function rank (tasks: readonly Task[], weigh: (task: Task) => number): void {
  for (let i = tasks.length - 1; i >= 0; i--) {
    const task = tasks[i]!
    if (task.settled) continue
    let longest = 0
    for (let j = 0; j < task.dependents.length; j++) {
      const other = task.dependents[j]!
      if (other.rank > longest && other.gating === task.gating) longest = other.rank
    }
    task.rank = longest + weigh(task)
    task.fanOut = task.dependents.length
  }
}
