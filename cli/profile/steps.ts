// Turns the messages into steps. Fastify loads one plugin at a time, so each moment belongs to the innermost open one.
import type { Clock, Stamped, StepFacts } from './messages.js'

export interface Step extends Omit<StepFacts, 'id' | 'parent' | 'kind'> {
  /** 'import' is the time before the app exists; 'other' is that in no plugin or hook. */
  kind: StepFacts['kind'] | 'import' | 'other'
  parent: Step | undefined
  slices: Slice[]
  /** The steps whose decorators it used, and whether it had declared that. */
  uses: Map<Step, { key: string, declared: boolean }>
}

export interface Slice { step: Step, startMs: number, waitMs: number, cpuMs: number, importMs: number }

export interface Timeline {
  steps: Step[]
  /** In order, without gaps. */
  slices: Slice[]
  /** Started and not ended, outermost first. */
  open: Step[]
  totalMs: number
}

export function ownMs (step: Step, part: 'waitMs' | 'cpuMs' | 'importMs'): number {
  return step.slices.reduce((sum, slice) => sum + slice[part], 0)
}

/** `step`, then those that registered it. */
export function ancestry (step: Step | undefined): Step[] {
  const chain = []
  for (; step; step = step.parent) chain.push(step)
  return chain
}

export function readTimeline (messages: readonly Stamped[]): Timeline {
  const make = (kind: Step['kind'], name: string, facts?: StepFacts, parent?: Step): Step => ({
    encapsulated: false,
    exempt: true,
    grouped: false,
    declares: [],
    ...facts,
    kind,
    name,
    parent,
    slices: [],
    uses: new Map()
  })
  const [imports, other] = [make('import', '(imports)'), make('other', '(outside plugins)')]
  const timeline: Timeline = { steps: [imports], slices: [], open: [], totalMs: 0 }
  const { steps, slices, open } = timeline
  const byId = new Map<number, Step>()
  const counts = new Map<string, number>()
  let outside = imports
  let last: Clock = { at: 0, cpu: 0, imports: 0 }

  for (const message of messages) {
    if (message.type === 'use') {
      const [user, provider] = [open.at(-1), byId.get(message.provider)!]
      if (user && !user.uses.get(provider)?.declared) user.uses.set(provider, message)
      continue
    }
    const step = open.at(-1) ?? outside
    const cpuMs = Math.min(Math.max(message.cpu - last.cpu, 0), message.at - last.at)
    const slice = {
      step,
      startMs: last.at,
      cpuMs,
      waitMs: message.at - last.at - cpuMs,
      importMs: message.imports - last.imports
    }
    slices.push(slice)
    step.slices.push(slice)
    last = message

    if (message.type === 'app') {
      outside = other
    } else if (message.type === 'start') {
      const facts = message.step
      // This package's gate is a run of like hooks, which counts as one.
      let started
        = facts.exempt && facts.kind === 'onReady' ? steps.find((each) => each.name === facts.name) : undefined
      if (!started) {
        const count = (counts.get(facts.name) ?? 0) + 1
        counts.set(facts.name, count)
        steps.push(
          (started = make(
            facts.kind,
            count > 1 ? `${facts.name} #${count}` : facts.name,
            facts,
            byId.get(facts.parent ?? -1)
          ))
        )
      }
      byId.set(facts.id, started)
      open.push(started)
    } else if (message.type === 'end') {
      open.splice(open.lastIndexOf(byId.get(message.id)!), 1)
    } else {
      break
    }
  }
  if (other.slices.length > 0) steps.push(other)
  timeline.totalMs = last.at
  return timeline
}
