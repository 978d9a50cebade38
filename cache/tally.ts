// Counts hits and misses, and explains each miss when ASYNC_INIT_CACHE_DEBUG is set.
import { count, meansOff, printable } from '../src/support/text.js'
import { writeSync } from './fs.js'

export type Part = 'resolutions' | 'modules' | 'linked' | 'schemas'

export interface Count {
  hits: number
  misses: number
  /** For each reason, how many were left out for it, and the first of them. */
  leftOut: Record<string, { count: number, first: string }>
}

export type Tally = Record<Part, Count>

const empty = (): Count => ({ hits: 0, misses: 0, leftOut: {} })
export const tally: Tally = { resolutions: empty(), modules: empty(), linked: empty(), schemas: empty() }
/** The parts of the cache that are off for the whole process, each with the reason. */
export const limits = new Set<string>()

/** The folders of the packages that this boot has deferred. */
export const deferred = new Set<string>()

const explaining = !meansOff(process.env.ASYNC_INIT_CACHE_DEBUG || 'off')

export function explain (text: string): void {
  if (explaining) say(`boot cache: ${text}`)
}

/** Writes a line to stderr synchronously, so that it also works while the process exits. */
export function say (line: string): void {
  try {
    writeSync(2, `${printable(line)}\n`)
  } catch {
    // A pipe that is full or closed loses the line.
  }
}

export function hit (part: Part): void {
  tally[part].hits++
}

export function miss (part: Part, what: string, why: string): void {
  tally[part].misses++
  explain(`miss: ${what}: ${why}`)
}

export function leaveOut (part: Part, what: string, why: string): undefined {
  (tally[part].leftOut[why] ??= { count: 0, first: what }).count++
  explain(`left out: ${what}: ${why}`)
}

/** Records that a part of the cache is off, as in "no seal: its entry is damaged". The boot line shows it. */
export function limit (text: string): void {
  if (!limits.has(text)) explain(text)
  limits.add(text)
}

/** The cache's part of the boot line, as in "hit 835 of 835 resolutions, 872 of 872 modules, 9 of 9 schemas". */
export function summary (sealedFiles: number): string {
  const parts = Object.entries(tally).flatMap(([part, { hits, misses, leftOut }]) => {
    const all = Object.values(leftOut).reduce((sum, left) => sum + left.count, hits + misses)
    return part === 'linked' && all === 0 ? [] : `${hits} of ${all} ${part}`
  })
  const waiting = deferred.size > 0 ? [`${count(deferred.size, 'package')} deferred`] : []
  const trusted = sealedFiles > 0 ? [`${count(sealedFiles, 'file')} sealed`] : []
  return [`hit ${parts.join(', ')}`, ...waiting, ...trusted, ...limits].join('; ')
}
