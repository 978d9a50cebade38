// Walks over the dependency graph. None recurses, since a chain may be 100,000 long.
import { withResolvers } from '../support/promises.js'
import type { Task } from './task.js'

/** A breadth-first search. Maps each task reachable from `start` to the task from which it was reached. */
function reach (start: Task, next: (task: Task) => Iterable<Task>): Map<Task, Task | undefined> {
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

/** Tells whether `task` is `other` or needs it, directly or not. */
export function reliesOn (task: Task, other: Task): boolean {
  return reach(task, (each) => each.needs).has(other)
}

/** The unfinished tasks that `task` depends on, or that its init is waiting for. */
function waitsFor (task: Task): Task[] {
  return [...task.deps, ...task.rerun?.after ?? [], ...task.attempt?.awaited ?? []].filter((other) => !other.settled)
}

/** All unsettled tasks that have to end before `task` can settle, itself included. */
export function unfinishedNeeds (task: Task): Task[] {
  return task.settled ? [] : [...reach(task, waitsFor).keys()]
}

/** The cycle that would form if `waiter` waited for `target`, as a path from `waiter` back to itself, if any. */
export function findCycle (waiter: Task, target: Task): Task[] | undefined {
  if (waiter !== target && !waiter.outcome && waiter.dependents.length === 0) return undefined
  const via = reach(target, waitsFor)
  if (!via.has(waiter)) return undefined
  const path = []
  for (let task: Task | undefined = waiter; task; task = via.get(task)) path.push(task)
  return [waiter, ...path.reverse()]
}

/**
 * Visits each task from index `first` on, after all tasks that need it have been visited. Unrelated tasks are visited
 * concurrently. A task is skipped if one before `first` needs it. `visit` must not reject.
 */
export function dependentsFirst (
  tasks: readonly Task[],
  first: number,
  visit: (task: Task) => Promise<void>
): Promise<void> {
  const finished = withResolvers()
  // A snapshot, since an init that still runs may gain dependencies during the walk.
  const needs = tasks.map((task) => task.needs)
  const users = new Uint32Array(tasks.length)
  for (const list of needs) for (const needed of list) users[needed.index]!++
  const isDue = (task: Task): boolean => task.index >= first && users[task.index] === 0
  let open = 0

  async function enter (task: Task): Promise<void> {
    open++
    await visit(task)
    for (const needed of needs[task.index]!) {
      users[needed.index]!--
      if (isDue(needed)) void enter(needed)
    }
    if (--open === 0) finished.resolve()
  }

  for (const task of tasks.toReversed()) if (isDue(task)) void enter(task)
  if (open === 0) finished.resolve()
  return finished.promise
}

/** Sorts the tasks topologically: each comes after all that it needs. */
export function dependenciesFirst (tasks: readonly Task[]): Task[] {
  const users = new Uint32Array(tasks.length)
  for (const task of tasks) for (const needed of task.needs) users[needed.index]!++
  const order = tasks.filter((task) => users[task.index] === 0).reverse()
  for (const task of order) for (const needed of task.needs) if (--users[needed.index]! === 0) order.push(needed)
  return order.reverse()
}

/** Sets each task's rank: its weight plus that of its longest chain of dependents. `tasks` lists dependencies first. */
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
