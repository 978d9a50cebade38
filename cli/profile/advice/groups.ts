// Advises a parallel() group for plugins that wait one after another, as the calls to paste.
import { formatMs, listNames, quote } from '../../../src/support/text.js'
import { sum } from '../pieces.js'
import { groupBy } from '../places.js'
import { ancestry, type Step } from '../steps.js'
import { comment, fill, listed, literal, propertyKey, variable } from './code.js'
import { isHeavy } from './components.js'
import { type Findings, idleOf, isOwn, isOwnCall, named, type Proposal, SLOW_MS, type Suggestion } from './proposal.js'

/** One call of `parallel` to advise. Its options select members by name, so a name covers every member that has it. */
interface Call {
  /** The plugin that registers the members; `undefined` for the app itself. */
  owner: Step | undefined
  /** The call wraps the owner. Otherwise it wraps a new function, around some of the owner's registrations. */
  wraps: boolean
  members: Step[]
  /** The members from the first to the last that is slow or registers a slow plugin. */
  span: Step[]
  /** The members that start early, each with the members that it follows. */
  early: Map<Step, Step[]>
  /** The option `only`. It is `undefined` for an existing group without one, in which every member starts early. */
  only: string[] | undefined
  after: Map<string, readonly string[]>
}

export function proposeGroups (findings: Findings): Proposal[] {
  const slow = findings.timeline.steps.filter((step) =>
    step.kind === 'plugin' && !step.exempt && idleOf(step) >= SLOW_MS && !isHeavy(step, findings))
  // A group adds no encapsulation, so each gathers the slow plugins of one context.
  const contexts = groupBy(slow, (step) => ancestry(step.parent).find((each) => each.encapsulated))
  return [...contexts.values()].flatMap((here) => propose(here, findings) ?? [])
}

function propose (slow: Step[], findings: Findings): Proposal | undefined {
  if (slow.length < (slow[0]?.parent?.group ? 1 : 2)) return undefined
  const owner = ancestry(slow[0]!.parent).find((each) => slow.every((step) => ancestry(step.parent).includes(each)))
  const below = (step: Step): Step[] => ancestry(step).filter((each) => !ancestry(owner).includes(each))
  const leading = new Set(slow.flatMap(below))
  // A plugin whose waiting is in the plugins that it registers needs a call of its own.
  const wrappers = [...new Set(slow.flatMap((step) => below(step).slice(1).reverse()))]
  const canWrap = (step: Step): boolean => isOwn(step, findings) || isOwnCall(step, findings)
  if (!wrappers.every(canWrap)) return propose(slow.filter((step) => below(step).slice(1).every(canWrap)), findings)
  const wraps = owner !== undefined && (!owner.encapsulated || owner.group !== undefined)
  if (owner && !(wraps ? canWrap(owner) : isOwn(owner, findings))) return undefined

  const calls = [owner, ...wrappers].map((each) => callFor(each, wraps || each !== owner, leading, findings))
  // The group needs the `await` on each `register` dropped, which the user cannot do inside a package.
  const stuck = ({ span }: Call): boolean => span.slice(1).some((step) => step.awaited && !isOwnCall(step, findings))
  if (calls.some(stuck)) return undefined
  const change = { early: new Map(calls.flatMap(({ early }) => [...early])), opens: calls.map(firstOf) }
  return { change, suggestions: suggest(calls, slow, findings) }
}

/**
 * The member at which the early ones can start. That is after the last awaited `register`, which delays all later ones.
 */
function firstOf ({ members, span }: Call): Step {
  return members.slice(0, members.indexOf(span[0]!) + 1).findLast((step) => step.awaited) ?? members[0]!
}

function callFor (owner: Step | undefined, wraps: boolean, leading: Set<Step>, { timeline }: Findings): Call {
  const siblings = timeline.steps.filter((step) => step.kind === 'plugin' && step.parent === owner)
  const chosen = siblings.filter((step) => leading.has(step))
  const span = siblings.slice(siblings.indexOf(chosen[0]!), siblings.indexOf(chosen.at(-1)!) + 1)
  const members = wraps ? siblings : span
  const existing = wraps ? owner?.group : undefined
  const providersOf = (member: Step): Step[] =>
    earlyWork(member, leading, timeline.steps).flatMap((step) => [...step.uses.keys()])
      .flatMap((provider) => ancestry(provider).find((each) => each !== member && members.includes(each)) ?? [])
  // If a slow member reads from a provider in the span, the provider has to start early too, or it would delay the
  // reader.
  const needed = new Set(chosen)
  for (const member of needed) for (const each of providersOf(member)) if (span.includes(each)) needed.add(each)
  const names = new Set(span.filter((step) => needed.has(step)).map(({ name }) => name))
  const starting = members.filter(({ name }) => names.has(name))

  const after = new Map(existing?.after)
  for (const member of starting) {
    const earlier = new Set([...after.get(member.name) ?? [], ...providersOf(member).map(({ name }) => name)])
    if (earlier.size > 0) after.set(member.name, [...earlier])
  }
  const early = new Map(starting.map((member) => [
    member,
    members.slice(0, members.indexOf(member)).filter(({ name }) => after.get(member.name)?.includes(name))
  ]))
  const only = existing && !existing.only ? undefined : [...new Set([...existing?.only ?? [], ...names])]
  return { owner, wraps, members, span, early, only, after }
}

/** The member, and the descendants that start early with it because it is wrapped too. The others load on its turn. */
function earlyWork (member: Step, leading: Set<Step>, steps: Step[]): Step[] {
  const children = steps.filter((step) => step.parent === member)
  const names = new Set(children.filter((step) => leading.has(step)).map(({ name }) => name))
  return [member, ...children.filter(({ name }) => names.has(name)).flatMap((step) => earlyWork(step, leading, steps))]
}

function suggest (calls: Call[], slow: Step[], findings: Findings): Suggestion[] {
  const [{ owner, wraps, span, members }, ...inner] = calls as [Call, ...Call[]]
  const nameOf = (step: Step): string => quote(findings.places.nameOf(step))
  const waitMs = formatMs(sum(slow, idleOf))
  const waits = slow.length > 1 ? `wait ${waitMs} in all, one after another` : `waits ${waitMs}`
  const wrap = (step: Step): string =>
    step.group ? 'Change the options of the group' : `Wrap ${nameOf(step)} in parallel()`
  const how = wraps ? wrap(owner!) : 'Put them in one parallel() group'
  const prose = `${listNames(named(slow, findings), 5)} ${waits}. ${how}. `
    + 'Add to `after` any order that does not pass through Fastify.'
  const codeOf = (some: Call[]): string[] => some.flatMap((call) => write(call, findings))
  const suggestions: Suggestion[] = [{ kind: 'group', steps: span, lines: [prose, ...codeOf(calls)] }]

  const plain = inner.filter((call) => !call.owner!.group)
  if (plain.length > 0) {
    const steps = plain.map((call) => call.owner!)
    const text = `Wrap ${listNames(named(steps, findings))} in parallel() too: the waiting is in the plugins below.`
    suggestions.push({ kind: 'wrap', steps, lines: [text, ...codeOf(plain)] })
  }
  for (const step of calls.flatMap(({ early }) => [...early.keys()])) {
    for (const [provider, { key, declared }] of step.uses) {
      const above = ancestry(provider)
      if (declared || above.includes(step) || !above.some((each) => members.includes(each))) continue
      const text = `${nameOf(step)} uses ${quote(key)} from ${nameOf(provider)}. The group's \`after\` declares that.`
      suggestions.push({ kind: 'declare', steps: [step, provider], lines: [text] })
    }
  }
  return suggestions
}

function write ({ owner, wraps, span, only, after }: Call, findings: Findings): string[] {
  const { places } = findings
  const list = (open: string, names: readonly string[]): string[] =>
    listed(open, names.map((name) => [literal(name)]), ']')
  const order = [...after].map(([name, earlier]) => list(`${propertyKey(name)}: [`, earlier))
  const options = [only ? list('only: [', only) : [], order.length > 0 ? listed('after: { ', order, ' }') : []]
    .filter((words) => words.length > 0)
  const kept = span.slice(1).flatMap((step, i) => step.joined ? span[i]! : [])
  const but = kept.length > 0 ? ` but that of ${listNames(named(kept, findings))}` : ''
  const drops = span.slice(1).some((step) => step.awaited && !step.joined)
  const awaits = drops ? [comment(`Drop the await on each register()${but}`)] : []
  if (wraps) {
    const place = places.show(isOwnCall(owner!, findings) ? owner!.site : places.definitionOf(owner!))
    const plugin = variable(['anonymous', 'default'].includes(owner!.name) ? '' : owner!.name, 'plugin')
    return [
      comment(`In place of ${owner!.group ? 'the group' : 'the plugin'} ${quote(owner!.name)} at ${place}`),
      ...awaits,
      ...fill(listed(`parallel(${plugin}, { `, options, ' })'))
    ]
  }
  const at = (step: Step): string =>
    `${quote(step.name)}${isOwnCall(step, findings) ? ` at ${places.show(step.site)}` : ''}`
  return [
    // Code below the group may count on an `await` that the group drops.
    `${span.some((step) => step.awaited) ? 'await ' : ''}app.register(parallel(async (app) => {`,
    ...[comment(`Move here all from ${at(span[0]!)}`), comment(`to ${at(span.at(-1)!)}`), ...awaits]
      .map((line) => `  ${line}`),
    ...fill(listed('}, { ', options, ' }))'))
  ]
}
