// The profile as it is saved and rendered.
import { round } from '../../src/report.js'
import { formatMs, listNames, quote } from '../../src/text.js'
import type { Report } from '../../src/types.js'
import type { Machine } from './machine.js'
import { type Group, makePlan, type Plan, startsEarly } from './plan.js'
import { ancestry, ownMs, type Step, type Timeline } from './steps.js'

/** Times are a step's own, without those of the plugins that it registered. */
export interface ProfileStep {
  name: string
  kind: Step['kind']
  parent: string | null
  depth: number
  waitMs: number
  cpuMs: number
  /** The stretches in which it had the boot to itself. */
  spans: { startMs: number, endMs: number }[]
  /** The plugins whose decorators it used while loading. */
  uses: string[]
}

export interface Advice {
  kind: 'group' | 'wrap' | 'declare' | 'thread' | 'component'
  steps: string[]
  text: string
}

export interface Profile {
  version: 1
  entry: string
  totalMs: number
  steps: ProfileStep[]
  advice: Advice[]
  /** The best case with all the advice followed; `null` when the boot did not finish. */
  estimateMs: number | null
  error?: string
  /** The app's own report, when it uses this package. */
  report?: Report
}

export function buildProfile (
  entry: string,
  timeline: Timeline,
  machine: Machine,
  outcome: Pick<Profile, 'error' | 'report'>
): Profile {
  const plan = outcome.error ? undefined : makePlan(timeline, machine)
  const steps = timeline.steps.map((step) => ({
    name: step.name,
    kind: step.kind,
    parent: step.parent?.name ?? null,
    depth: ancestry(step.parent).length,
    waitMs: round(ownMs(step, 'waitMs')),
    cpuMs: round(ownMs(step, 'cpuMs')),
    spans: step.slices.map(({ startMs, cpuMs, waitMs }) => ({
      startMs: round(startMs),
      endMs: round(startMs + cpuMs + waitMs)
    })),
    uses: [...step.uses.keys()].map((provider) => provider.name)
  }))
  const advice = plan ? advise(plan, timeline.steps) : []
  return {
    version: 1,
    entry,
    totalMs: round(timeline.totalMs),
    steps,
    advice,
    estimateMs: plan ? round(plan.estimateMs) : null,
    ...outcome
  }
}

function advice (kind: Advice['kind'], steps: Step[], text: string): Advice {
  return { kind, steps: steps.map((step) => step.name), text }
}

function advise ({ groups, threads, hooks }: Plan, steps: Step[]): Advice[] {
  const after = (step: Step): string =>
    step.uses.size > 0 ? ` It needs ${listNames([...step.uses.keys()])} first.` : ''
  return [
    ...groups.flatMap((group) =>
      adviseGroup(
        group,
        steps.filter((step) => startsEarly(group, step) && !threads.includes(step))
      )
    ),
    ...threads.map((step) =>
      advice(
        'thread',
        [step],
        `${quote(step.name)} keeps the main thread busy for ${formatMs(ownMs(step, 'cpuMs'))}. `
        + `Make it a component, and move that work to runInThread().${after(step)}`
      )
    ),
    ...hooks.map((step) =>
      advice(
        'component',
        [step],
        `The onReady hook ${quote(step.name)} waits ${formatMs(ownMs(step, 'waitMs'))} after all plugins have loaded. `
        + `Make it a component, which starts sooner.${after(step)}`
      )
    )
  ]
}

function adviseGroup ({ owner, members, wrappers, slow }: Group, early: Step[]): Advice[] {
  const waitMs = slow.reduce((sum, step) => sum + ownMs(step, 'waitMs'), 0)
  const waits = `${listNames(slow)} wait ${formatMs(waitMs)} in all, one after another.`
  const within = owner ? ` in ${quote(owner.name)}` : ''
  const range = `the registrations from ${quote(members[0]!.name)} to ${quote(members.at(-1)!.name)}${within}`
  const how
    = owner && !owner.encapsulated && !owner.grouped
      ? `Wrap ${quote(owner.name)} in parallel()`
      : `Put ${range} in one parallel() group`
  const plain = wrappers.filter((step) => !step.grouped)
  const undeclared = early.flatMap((step) =>
    [...step.uses]
      .filter(
        ([provider, { declared }]) =>
          !declared && !ancestry(provider).includes(step) && ancestry(provider).some((each) => early.includes(each))
      )
      .map(([provider, { key }]) => ({ step, provider, key }))
  )
  return [
    advice('group', members, `${waits} ${how}, with no await on register().`),
    ...(plain.length > 0
      ? [
          advice(
            'wrap',
            plain,
            `Wrap ${listNames(plain)} in parallel() too: the waiting is in the plugins registered there.`
          )
        ]
      : []),
    ...undeclared.map(({ step, provider, key }) =>
      advice(
        'declare',
        [step, provider],
        `${quote(step.name)} uses ${quote(key)} from ${quote(provider.name)}. `
        + `Declare decorators: { fastify: [${quote(key)}] } in its fastify-plugin metadata.`
      )
    )
  ]
}
