// Helpers that all renderers share: an entry's time spans, the order of entries, and the summary lines.
import { MOST_PAUSES } from '../../run/timeline.js'
import { formatMs } from '../../support/text.js'
import type { Report, ReportEntry } from '../../types.js'

export interface Span { state: 'waiting' | 'queued' | 'running' | 'retrying', startMs: number, endMs: number }

/** Splits an entry's life into spans of waiting, queueing, running and retrying, in order and without gaps. */
export function spansOf (entry: ReportEntry): Span[] {
  const { addedMs, startMs, endMs, waitingMs, queuedMs, backoffMs, durationMs, pauses } = entry
  const end = endMs ?? addedMs + waitingMs + queuedMs + backoffMs + durationMs
  const start = startMs ?? end
  const queuedAtFirst = pauses.reduce(
    (ms, pause) => (pause.state === 'queued' ? ms - (pause.endMs - pause.startMs) : ms),
    queuedMs
  )
  const queuedFrom = Math.min(Math.max(start - queuedAtFirst, addedMs), start)
  const spans: Span[] = [
    { state: 'waiting', startMs: addedMs, endMs: queuedFrom },
    { state: 'queued', startMs: queuedFrom, endMs: start }
  ]
  if (startMs !== null) {
    let from = start
    for (const pause of pauses) {
      spans.push({ state: 'running', startMs: from, endMs: pause.startMs }, pause)
      from = pause.endMs
    }
    // A report lists only `MOST_PAUSES` pauses. The time after them is drawn as whichever took longer in all.
    const unlisted = pauses.length >= MOST_PAUSES && backoffMs > durationMs
    spans.push({ state: unlisted ? 'retrying' : 'running', startMs: from, endMs: Math.max(end, from) })
  }
  return spans.filter((span) => span.endMs > span.startMs || (span.state === 'running' && span.startMs === start))
}

/** The entries, sorted by start time. Those that never started come last. */
export function inStartOrder (report: Report): ReportEntry[] {
  return report.components.toSorted((a, b) => (a.startMs ?? Number.MAX_VALUE) - (b.startMs ?? Number.MAX_VALUE))
}

/** The end of the time axis, in ms. It may be after `totalMs`, since a deferred init can outlast the boot. */
export function extentOf (totalMs: number, rows: readonly { spans: readonly Span[] }[]): number {
  return rows.reduce((end, row) => Math.max(end, row.spans.at(-1)?.endMs ?? 0), Math.max(totalMs, 0.01))
}

export function headline ({ state, totalMs, serialMs }: Report): string {
  const outcomes = new Map([
    ['starting', 'Still starting after'], ['failed', 'Boot failed after'], ['ready', 'Ready in']
  ])
  const outcome = outcomes.get(state) ?? `Now ${state}; boot ran for`
  return `${outcome} ${formatMs(totalMs)}. One after another, the inits take ${formatMs(serialMs)}.`
}

export function poolNote ({ limitedBy, concurrency }: Report): string | undefined {
  return limitedBy === 'pool'
    ? `The pool's bound of ${concurrency}, not the graph, set the time. Raise "concurrency".`
    : undefined
}
