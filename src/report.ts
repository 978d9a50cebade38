import type { State } from './events.js'
import type { Task, TaskState } from './task.js'
import { messageOf } from './text.js'

/** Times are in ms; points in time count from the moment the plugin loaded. */
export interface ReportEntry {
  name: string
  kind: 'component' | 'plugin'
  state: TaskState
  /** Declared dependencies, and those that its init took through `get`, `wait` or `proxy`. */
  dependsOn: string[]
  /** Readiness waits for it. */
  gating: boolean
  addedMs: number
  /** `null` until it has started. */
  startMs: number | null
  /** `null` until it has ended. */
  endMs: number | null
  /** Time spent running, over all attempts. */
  durationMs: number
  /** Time spent waiting for dependencies, or for its turn in a group. */
  waitingMs: number
  /** Time spent waiting for a slot. */
  queuedMs: number
  /** Time spent between attempts. */
  backoffMs: number
  /** Time in `runInThread`, summed over its calls. */
  threadMs: number
  attempts: number
  /** The stretches between `startMs` and `endMs` in which it did not run. */
  pauses: { state: 'waiting' | 'queued' | 'retrying', startMs: number, endMs: number }[]
  /** The message of its failure. */
  error?: string
}

export interface Report {
  /** The format's version. */
  version: 1
  state: State
  totalMs: number
  /** What the gating inits would take one after another. */
  serialMs: number
  /** The chain of inits that would end last however many slots there were. */
  criticalPath: string[]
  /** 'pool' when more slots would have shortened the boot. */
  limitedBy: 'graph' | 'pool'
  concurrency: number | null
  components: ReportEntry[]
}

interface BootFacts {
  state: State
  startedAt: number
  endedAt: number | undefined
  concurrency: number
  saturated: boolean
}

/** Below this share of the boot, time lost in the queue is noise. */
const POOL_SHARE = 0.05

export function round (ms: number): number {
  return Math.round(ms * 100) / 100
}

export function buildReport (tasks: readonly Task[], { state, startedAt, endedAt, concurrency, saturated }: BootFacts): Report {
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
      kind: task.spec.kind,
      state: task.state,
      dependsOn: task.needs.map((needed) => needed.name),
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
      ...task.state === 'failed' && { error: messageOf(task.error!.cause ?? task.error) }
    }))
  }
}

export function serialMs (tasks: readonly Task[], now = performance.now()): number {
  return tasks.reduce((sum, task) => task.gating ? sum + task.msIn('running', now) + task.msIn('retrying', now) : sum, 0)
}

/** Replays the measured durations with no bound on the pool, and follows the last task back. */
function criticalPath (tasks: readonly Task[], now: number): { path: Task[], end: number } {
  const ends = new Map<Task, { end: number, after?: Task }>()
  /** Those that held plugin loading, and with it whatever was added later. */
  const holders: Task[] = []
  let last: Task | undefined
  // A task ends after all that it needs, so this order has those first.
  for (const task of tasks.filter((each) => each.attempts > 0).sort((a, b) => (a.endedAt ?? now) - (b.endedAt ?? now))) {
    const own = task.msIn('running', now) + task.msIn('retrying', now)
    const best: { end: number, after?: Task } = { end: task.addedAt + own, after: holders.findLast((each) => each.endedAt! <= task.addedAt) }
    for (const needed of task.needs) {
      // Of an init that waited midway, only the part after the wait follows what it waited for.
      const rest = Math.min(own, (task.endedAt ?? now) - needed.endedAt!)
      const end = (ends.get(needed)?.end ?? -Infinity) + rest
      if (end > best.end) Object.assign(best, { end, after: needed })
    }
    ends.set(task, best)
    if (task.settled && (task.spec.kind === 'plugin' || task.spec.inline)) holders.push(task)
    if (!last || best.end >= ends.get(last)!.end) last = task
  }
  const path = []
  for (let task = last; task; task = ends.get(task)!.after) path.push(task)
  return { path: path.reverse(), end: last ? ends.get(last)!.end : now }
}
