// Decides what is worth changing, and replays the measured times with those changes made.
import type { Machine } from './machine.js'
import { ancestry, ownMs, type Slice, type Step, type Timeline } from './steps.js'

/** The least waiting, and the least CPU time, that is worth a change. */
const SLOW_MS = 25
const HEAVY_MS = 150
/** The advice assumes this, so that it does not change with the machine's load. The estimate uses the measured time. */
const THREAD_START_MS = 60

export interface Group {
  /** The plugin that registers the members; `undefined` for the app itself. */
  owner: Step | undefined
  /** From the first that leads to waiting to the last. */
  members: Step[]
  /** Members, or plugins below them, whose waiting is in the plugins that they register. */
  wrappers: Step[]
  slow: Step[]
}

export interface Plan {
  groups: Group[]
  /** Steps to turn into components: CPU-bound ones, and `onReady` hooks that wait. */
  threads: Step[]
  hooks: Step[]
  estimateMs: number
}

export function makePlan (timeline: Timeline, machine: Machine): Plan {
  const candidates = timeline.steps.filter((step) => !step.exempt)
  const threads = candidates.filter((step) => ownMs(step, 'cpuMs') - ownMs(step, 'importMs') >= HEAVY_MS)
  const slow = candidates.filter((step) => !threads.includes(step) && ownMs(step, 'waitMs') >= SLOW_MS)
  const hooks = slow.filter((step) => step.kind === 'onReady')
  let plan = {
    groups: findGroups(
      timeline.steps,
      slow.filter((step) => step.kind === 'plugin')
    ),
    threads,
    hooks
  }
  const estimate = (changes: typeof plan): number =>
    replay(timeline.slices, changes, { ...machine, threadStartMs: THREAD_START_MS })

  // Only a change that shortens the boot stays.
  for (const kind of ['groups', 'threads', 'hooks'] as const) {
    for (const change of plan[kind]) {
      const without = { ...plan, [kind]: plan[kind].filter((each) => each !== change) }
      if (estimate(without) - estimate(plan) < SLOW_MS / 2) plan = without
    }
  }
  return { ...plan, estimateMs: Math.min(replay(timeline.slices, plan, machine), timeline.totalMs) }
}

/** A group adds no encapsulation, so each gathers the slow plugins of one context. */
function findGroups (steps: Step[], slow: Step[]): Group[] {
  const contextOf = (step: Step): Step | undefined => ancestry(step.parent).find((each) => each.encapsulated)
  return [...new Set(slow.map(contextOf))].flatMap((context) => {
    const here = slow.filter((step) => contextOf(step) === context)
    if (here.length < 2) return []
    const owner = ancestry(here[0]!.parent).find((each) => here.every((step) => ancestry(step.parent).includes(each)))
    const paths = here.map((step) => ancestry(step).filter((each) => !ancestry(owner).includes(each)))
    const siblings = steps.filter((step) => step.kind === 'plugin' && step.parent === owner)
    const members = siblings.slice(siblings.indexOf(paths[0]!.at(-1)!), siblings.indexOf(paths.at(-1)!.at(-1)!) + 1)
    return { owner, members, wrappers: [...new Set(paths.flatMap((path) => path.slice(1).reverse()))], slow: here }
  })
}

/** Tells whether the group starts `step` ahead of its turn. */
export function startsEarly ({ members, wrappers }: Group, step: Step): boolean {
  return members.includes(step) || wrappers.includes(step.parent!)
}

/** The end of the boot if each slice began as soon as the plan lets it, with one main thread. */
function replay (
  slices: readonly Slice[],
  { groups, threads, hooks }: Omit<Plan, 'estimateMs'>,
  { cores, threadStartMs }: Machine
): number {
  const main = new Agenda()
  const workers = new Array<number>(cores).fill(0)
  /** When a step's own work, and that of all it registered, has ended so far. */
  const own = new Map<Step | undefined, number>()
  const whole = new Map<Step, number>()
  const groupStarts = new Map<Group, number>()
  let appMade = 0
  let turn = 0
  let end = 0

  for (const { step, cpuMs, waitMs } of slices) {
    const component = threads.includes(step) || hooks.includes(step)
    const group = own.has(step) ? undefined : groups.find((each) => startsEarly(each, step))
    if (group && !groupStarts.has(group)) groupStarts.set(group, turn)
    let time = component
      ? (own.get(step) ?? appMade)
      : group
        ? Math.max(groupStarts.get(group)!, group.members.includes(step) ? 0 : own.get(step.parent)!)
        : turn
    for (const provider of step.uses.keys()) time = Math.max(time, whole.get(provider) ?? 0)

    if (threads.includes(step)) {
      const free = workers.indexOf(Math.min(...workers))
      // Starting a thread needs the main thread, which other plugins may be keeping busy.
      if (workers[free] === 0) time = main.book(time, threadStartMs)
      time = workers[free] = Math.max(time, workers[free]!) + cpuMs
    } else {
      time = main.book(time, cpuMs)
    }
    time += waitMs
    own.set(step, time)
    for (const each of component ? [step] : ancestry(step)) whole.set(each, Math.max(whole.get(each) ?? 0, time))
    if (step.kind === 'import') appMade = time
    if (!component) turn = Math.max(turn, time)
    end = Math.max(end, time)
  }
  return end
}

/** The times at which the main thread is taken. */
class Agenda {
  readonly #taken: { from: number, to: number }[] = []

  /** Fits `ms` of work into the gaps from `time` on, and returns when it is done. */
  book (time: number, ms: number): number {
    const taken = this.#taken
    let first = taken.findIndex((each) => each.to >= time)
    if (first < 0) first = taken.length
    const merged = { from: Math.min(time, taken[first]?.from ?? time), to: time + ms }
    let next = first
    for (; next < taken.length && taken[next]!.from <= merged.to; next++) {
      merged.to += taken[next]!.to - Math.max(taken[next]!.from, time)
    }
    taken.splice(first, next - first, merged)
    return merged.to
  }
}
