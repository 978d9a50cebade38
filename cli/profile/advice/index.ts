// Gathers the proposals, keeps those that save enough, and orders them by what they save.
import { round } from '../../../src/report/build.js'
import { sum } from '../pieces.js'
import { piecesOf } from '../steps.js'
import { proposeCache, warmCache } from './cache.js'
import { proposeHooks, proposeThreads, proposeWaits } from './components.js'
import { proposeGroups } from './groups.js'
import { proposeHeadStart } from './head-start.js'
import { proposeLazyImports } from './lazy.js'
import type { Change, Findings, Proposal, Suggestion } from './proposal.js'
import { replay } from './replay.js'
import { setupFor } from './setup.js'

export const LEAST_SHARE = 0.03
/** Importing and registering this package, which groups and components need. */
const PLUGIN_MS = 10

export interface Advice {
  kind: Suggestion['kind']
  steps: string[]
  /** The first line says what to change. The other lines are code or commands to paste. */
  text: string
  /**
   * The saving of this change alone. A `wrap` or `declare` is part of the `group` before it, and repeats its figure.
   */
  savesMs: number
}

export function advise (findings: Findings): { advice: Advice[], setup: string[], estimateMs: number } {
  const { timeline, places } = findings
  const hasPlugin = timeline.steps.some(({ name }) => name === 'fastify-async-init')
  const estimate = (changes: Change[]): number =>
    replay(timeline, changes) + (hasPlugin || changes.every(({ spares }) => spares) ? 0 : PLUGIN_MS)
  // Outside Linux, time queued for a core counts as blocked. Leave that out, or a busy machine would raise the
  // threshold.
  const busy = piecesOf(timeline).filter(({ activity }) => activity !== 'idle')
  const unsureMs = timeline.queuedMs === undefined ? sum(busy, ({ blockedMs }) => blockedMs) : 0
  const leastMs = LEAST_SHARE * (timeline.totalMs - unsureMs)
  const savedBy = (changes: Change[]): number => timeline.totalMs - estimate(changes)

  const cache = warmCache(findings)
  const forApp = [proposeWaits, proposeGroups, proposeThreads, proposeHooks, proposeHeadStart]
  const kept = [proposeCache, proposeLazyImports, ...findings.made.app ? forApp : []]
    .flatMap((propose) => propose(findings, cache))
    .map((proposal) => ({ ...proposal, savesMs: savedBy(changesIn([proposal])) }))
    .filter(({ savesMs, basis }) => savesMs - (basis ? savedBy([basis]) : 0) >= leastMs)
    .sort((a, b) => b.savesMs - a.savesMs)
  const advice = kept.flatMap(({ suggestions, savesMs }) => suggestions.map(({ kind, steps, lines }) =>
    ({ kind, steps: steps.map((step) => places.nameOf(step)), text: lines.join('\n'), savesMs: round(savesMs) })))
  const bestAlone = timeline.totalMs - (kept[0]?.savesMs ?? 0)
  const setup = hasPlugin ? [] : setupFor(advice.map(({ kind }) => kind), findings)
  return { advice, setup, estimateMs: Math.min(estimate(changesIn(kept)), bestAlone) }
}

function changesIn (proposals: Proposal[]): Change[] {
  return [...new Set(proposals.flatMap(({ change, basis }) => basis ? [basis, change] : [change]))]
}
