// Renders a report as a trace file, for a viewer such as Perfetto.
import type { Report } from '../../types.js'
import { inStartOrder, spansOf } from './timeline.js'

const micros = (ms: number): number => Math.round(ms * 1000)

/** Chrome's trace-event format: a track for the boot, and one for each entry. */
export function renderTrace (report: Report): string {
  const { components, ...boot } = report
  const critical = new Set(report.criticalPath)
  const track = (tid: number, name: string): object[] => [
    { ph: 'M', pid: 1, tid, name: 'thread_name', args: { name } },
    { ph: 'M', pid: 1, tid, name: 'thread_sort_index', args: { sort_index: tid } }
  ]
  const traceEvents = [
    { ph: 'M', pid: 1, tid: 1, name: 'process_name', args: { name: 'fastify-async-init' } },
    ...track(1, 'boot'),
    { ph: 'X', pid: 1, tid: 1, name: 'boot', cat: 'boot', ts: 0, dur: micros(report.totalMs), args: boot },
    ...inStartOrder(report).flatMap((entry, i) => {
      const { name, kind, state, dependsOn, attempts, threadMs, error } = entry
      const args = { state, dependsOn, attempts, threadMs, error, critical: critical.has(name) }
      return track(i + 2, name).concat(spansOf(entry).map((span) => ({
        ph: 'X',
        pid: 1,
        tid: i + 2,
        ts: micros(span.startMs),
        dur: micros(span.endMs) - micros(span.startMs),
        ...span.state === 'running' ? { name, cat: kind, args } : { name: span.state, cat: span.state }
      })))
    })
  ]
  return JSON.stringify({ traceEvents, displayTimeUnit: 'ms' })
}
