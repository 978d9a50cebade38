// Advises a scope that begins before the app's imports, where the boot ends in a wait that could overlap them.
import { availableParallelism } from 'node:os'
import { listNames } from '../../../src/support/text.js'
import type { Report } from '../../../src/types.js'
import type { FirstWait } from '../messages.js'
import { phaseOf, type Piece } from '../pieces.js'
import { packageOf } from '../project.js'
import { piecesOf } from '../steps.js'
import { comment, fill, listed, variable } from './code.js'
import type { Findings, Proposal } from './proposal.js'

/** A shorter wait is not worth splitting the entry for. */
const LEAST_WAIT_MS = 150

export function proposeHeadStart (findings: Findings): Proposal[] {
  const { details, made, report, timeline: { slices }, project } = findings
  if (made.scope || !report) return []
  const waits = details.firstWaits.map((wait) => ({ ...wait, ms: unattendedMs(wait, report) }))
    .filter(({ ms }) => ms >= LEAST_WAIT_MS)
  if (waits.length === 0) return []

  const loaded = slices.findLastIndex(({ step }) => step?.kind === 'plugin')
  const afterLoading = slices.slice(loaded + 1).filter(({ step }) => !step || step.exempt)
  const beforeApp = slices.filter((slice) => slice.beforeApp)
  const headStart = {
    imports: new Set(piecesOf({ slices: beforeApp }).filter(movable(waits, findings))),
    idling: new Set(piecesOf({ slices: afterLoading }).filter(({ activity }) => activity === 'idle')),
    mostMs: gainOf(report, new Map(waits.map(({ component, ms }) => [component, ms])))
  }
  const names = waits.map(({ component }, i) => [variable(component, `component${i + 1}`)])
  const isModule = details.scripts.some(({ file, isModule }) => file === project.entry && isModule)
  const lines = [
    `The boot ends by waiting for ${listNames(waits.map(({ component }) => ({ name: component })), 5)}, `
    + 'which could begin before Fastify and the routes are imported. A component that reads "app" cannot.',
    comment('In an entry that imports only these components and this package'),
    ...fill(['const scope = createScope({', ...listed('components: [', names, '] })')]),
    `const { buildApp } = ${isModule ? 'await import' : 'require'}('./app.js')`,
    comment('In buildApp(scope), beside the plugin\'s other options'),
    'app.register(asyncInit, { scope })'
  ]
  return [{ change: { headStart }, suggestions: [{ kind: 'head-start', steps: [], lines }] }]
}

/** How much of an init's time needs no main thread, and so could pass while imports block the event loop. */
function unattendedMs ({ component, idleMs, inThread }: FirstWait, { components }: Report): number {
  const entry = components.find(({ name }) => name === component)
  // On one core, a worker thread slows the imports by as much as it gains.
  if (!entry?.gating || (inThread && availableParallelism() === 1)) return 0
  return inThread && entry.threadMs > 0 ? Math.min(idleMs, entry.threadMs) : idleMs
}

/** Picks the imports that can come after the scope: all but this package and those that the components need. */
function movable (waits: FirstWait[], { project, graph }: Findings): (piece: Piece) => boolean {
  // The file that makes the app imports Fastify and the routes too, so it says nothing of what a component needs.
  const files = new Set(waits.flatMap((wait) => wait.files).filter((file) => !project.mainFiles.has(file)))
  const packages = graph.reach([...files].flatMap((file) => project.owns(file) ? graph.importsOf(file) : []))
  return (piece) => {
    const { file = '' } = piece
    return phaseOf(piece) === 'importMs' && !files.has(file) && !project.isOurs(file)
      && !packages.has(packageOf(file) ?? '')
  }
}

/** How much sooner the last init would end, if each in `sooner` ended that many ms sooner. */
function gainOf ({ components }: Report, sooner: Map<string, number>): number {
  const ends = new Map<string, { was: number, becomes: number }>()
  const latest = (names: Iterable<string>, key: 'was' | 'becomes'): number =>
    [...names].reduce((most, name) => Math.max(most, ends.get(name)?.[key] ?? 0), 0)
  const gating = components.filter(({ gating, endMs }) => gating && endMs !== null)
  for (const { name, dependsOn, endMs } of gating.sort((a, b) => a.endMs! - b.endMs!)) {
    const gainMs = sooner.get(name) ?? latest(dependsOn, 'was') - latest(dependsOn, 'becomes')
    ends.set(name, { was: endMs!, becomes: endMs! - gainMs })
  }
  return latest(ends.keys(), 'was') - latest(ends.keys(), 'becomes')
}
