// Builds the boot report from the tasks' timelines. `Report` in types.ts shows the format.
import type { Task } from '../run/task.js'
import { messageOf } from '../support/text.js'
import type { Report, State, TaskState } from '../types.js'

/** When a boot began and ended, by `performance.now()`. */
export interface BootSpan {
  startedAt: number
  endedAt: number | undefined
}

/** The facts about the whole boot that a report needs beside its tasks. */
interface BootSummary extends BootSpan {
  state: State
  concurrency: number
  saturated: boolean
}

/** A report says `limitedBy: 'pool'` only if waiting for slots cost more than this share of the boot. */
const POOL_SHARE = 0.05

export function round (ms: number): number {
  return Math.round(ms * 100) / 100
}

export function buildReport (
  tasks: readonly Task[],
  { state, startedAt, endedAt, concurrency, saturated }: BootSummary
): Report {
  const now = performance.now()
  const since = (time: number | undefined): number | null => time === undefined ? null : round(time - startedAt)
  const gating = tasks.filter((task) => task.gating)
  const totalMs = (endedAt ?? now) - startedAt
  const { path, end } = criticalPath(gating, now)
  const lastEnd = gating.reduce((last, task) => Math.max(last, task.endedAt ?? now), startedAt)
  return {
    version: 1,
    state,
    totalMs: round(totalMs),
    serialMs: round(serialMs(tasks, now)),
    criticalPath: path.map((task) => task.name),
    limitedBy: saturated && lastEnd - end > POOL_SHARE * totalMs ? 'pool' : 'graph',
    concurrency: concurrency === Infinity ? null : concurrency,
    components: tasks.map((task) => ({
      name: task.name,
      kind: task.spec.role.kind,
      state: stateOf(task),
      dependsOn: needsOf(task).map((needed) => needed.name),
      gating: task.gating,
      addedMs: since(task.addedAt)!,
      startMs: since(task.startedAt),
      endMs: since(task.endedAt),
      durationMs: round(task.msIn('running', now)),
      waitingMs: round(task.msIn('waiting', now)),
      queuedMs: round(task.msIn('queued', now)),
      backoffMs: round(task.msIn('retrying', now)),
      threadMs: round(task.threadMs ?? 0),
      attempts: task.attempts,
      pauses: task.pausesUntil(now).map(({ state, from, to }) => ({ state, startMs: since(from)!, endMs: since(to)! })),
      ...stateOf(task) === 'failed' && { error: reasonOf(task.atBoot ?? task) }
    }))
  }
}

/**
 * The task's state for the report, which describes the boot. A refresh does not rewrite it, even if it has brought a
 * failed component back. `needsOf` does the same for dependencies.
 */
function stateOf ({ state, atBoot }: Task): TaskState {
  return !atBoot || (atBoot.state === 'ready' && state !== 'failed') ? state : atBoot.state
}

function needsOf (task: Task): readonly Task[] {
  return (task.atBoot ?? task).needs
}

function reasonOf ({ error }: Pick<Task, 'error'>): string {
  return messageOf(error!.cause ?? error)
}

export function serialMs (tasks: readonly Task[], now = performance.now()): number {
  return tasks.reduce(
    (sum, task) => (task.gating ? sum + task.msIn('running', now) + task.msIn('retrying', now) : sum),
    0
  )
}

/**
 * Finds the chain of inits that would end last with unlimited slots. It replays the measured durations, and then walks
 * back from the task that ends last.
 */
function criticalPath (tasks: readonly Task[], now: number): { path: Task[], end: number } {
  const ends = new Map<Task, { end: number, after?: Task }>()
  /** Tasks that the host's loading waited for, which delayed every task added after them. */
  const awaitedByLoading: Task[] = []
  let last: Task | undefined
  // A task ends after those that it needs, so sorting by end visits them first.
  const started = tasks.filter((each) => each.attempts > 0)
  for (const task of started.sort((a, b) => (a.endedAt ?? now) - (b.endedAt ?? now))) {
    const own = task.msIn('running', now) + task.msIn('retrying', now)
    const best: { end: number, after?: Task } = {
      end: task.addedAt + own,
      after: awaitedByLoading.findLast((each) => each.endedAt! <= task.addedAt)
    }
    for (const needed of needsOf(task)) {
      // If an init called `wait` midway, only its time after that wait comes after the task that it waited for.
      const rest = Math.min(own, (task.endedAt ?? now) - needed.endedAt!)
      const end = (ends.get(needed)?.end ?? -Infinity) + rest
      if (end > best.end) Object.assign(best, { end, after: needed })
    }
    ends.set(task, best)
    if (task.settled && (task.spec.role.holdsLoading || task.spec.inline)) awaitedByLoading.push(task)
    if (!last || best.end >= ends.get(last)!.end) last = task
  }
  const path = []
  for (let task = last; task; task = ends.get(task)!.after) path.push(task)
  return { path: path.reverse(), end: last ? ends.get(last)!.end : now }
}
