// The sentences, labels and rows that the terminal and the HTML page share.
import type { Span } from '../../src/report/render/timeline.js'
import { formatMs } from '../../src/support/text.js'
import { LEAST_SHARE } from './advice/index.js'
import type { Package } from './packages.js'
import type { Phases } from './pieces.js'
import { NAMELESS } from './places.js'
import type { Profile, ProfileStep } from './profile.js'

export const PHASE_NAMES: Record<keyof Phases, string> = {
  nodeMs: 'Node\'s start',
  importMs: 'Imports',
  schemaMs: 'Schema compilation',
  cpuMs: 'The app\'s own CPU time',
  waitMs: 'Waiting'
}

export const SETUP = 'Groups and components need these lines, before any other plugin.'

const ORDER = [
  '(Node\'s start)', 'import', '(before the app)', 'plugin', '(route schemas)', 'onReady', '(outside plugins)'
]

export type Row = Omit<ProfileStep, 'spans'> & { id: string, ms: number, spans: Span[], tone?: 'critical' }

export function percent (ms: number, totalMs: number): string {
  return `${Math.round(100 * ms / totalMs)}%`
}

export function headline ({ entry, totalMs, error }: Profile): string {
  return error
    ? `${entry} did not finish booting. These are its first ${formatMs(totalMs)}.`
    : `${entry} was ready in ${formatMs(totalMs)}.`
}

/** Caveats for comparing the figures with another run's: a busy machine, or the cache being on. */
export function notes ({ totalMs, queuedMs, cache }: Profile): string[] {
  const busy = queuedMs !== null && queuedMs > totalMs / 10
  return [
    ...busy ? [`That leaves out ${formatMs(queuedMs)} spent queued on a busy machine.`] : [],
    ...cache === undefined ? [] : [`Boot cache: ${cache}`]
  ]
}

/** Shortens a label: drops `node_modules/`, and turns `anonymous (app.js:3)` into `app.js:3`. */
export function brief (text: string): string {
  const [, name = '', place, rest] = /^(\w+) \((.+:\d+.*)\)(.*)$/.exec(text) ?? []
  return (NAMELESS.includes(name) ? `${place}${rest}` : text).replace(/(^|\()node_modules\//, '$1')
}

export function origin ({ importedBy, via }: Pick<Package, 'importedBy' | 'via'>): string {
  return [importedBy && brief(importedBy), via && `via ${via}`].filter(Boolean).join(', ')
}

/** The advice to show, without the entries that only spell out a part of a group. */
export function changesOf ({ advice, totalMs }: Profile): { gain: string, prose: string, code: string[] }[] {
  return advice.filter(({ kind }) => kind !== 'wrap' && kind !== 'declare').map(({ text, savesMs }) => {
    const [prose, ...code] = text.split('\n')
    const gain = `Saves about ${formatMs(savesMs)} (${percent(savesMs, totalMs)}).`
    return { gain, prose: prose!, code }
  })
}

export function verdict (profile: Profile): string {
  const { advice, estimateMs, totalMs } = profile
  if (estimateMs === null) return ''
  if (advice.length === 0) return `No change that the profiler knows would save ${LEAST_SHARE * 100}% of this boot.`
  const changes = changesOf(profile).length > 1 ? 'all these changes' : 'this change'
  return `Estimate: about ${formatMs(estimateMs)} with ${changes}, against ${formatMs(totalMs)} now.`
}

/** The steps as rows for display, in the order of the boot's stages. */
export function rowsOf ({ steps, advice, totalMs }: Profile): Row[] {
  const advised = new Set(advice.flatMap((each) => each.steps))
  const rank = ({ name, kind }: ProfileStep): number => ORDER.indexOf(kind === 'other' ? name : kind)
  return steps.map((step, i): Row => {
    // The time outside plugins is many slivers, which would draw as one long bar.
    const longest = step.spans.reduce((most, { startMs, endMs }) => Math.max(most, endMs - startMs), 0)
    const spans = step.spans.filter(({ startMs, endMs }) => endMs - startMs >= Math.min(totalMs / 300, longest))
    return {
      ...step,
      id: `step-${i}`,
      name: `${step.kind === 'onReady' ? 'onReady ' : ''}${brief(step.name)}`,
      ms: step.waitMs + step.cpuMs,
      spans: spans.map((span) => ({ ...span, state: 'running' })),
      tone: advised.has(step.name) ? 'critical' : undefined
    }
  }).sort((a, b) => rank(a) - rank(b))
}
