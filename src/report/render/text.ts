// Renders a report as text, with a waterfall chart for a terminal.
import { formatMs } from '../../support/text.js'
import type { Report, ReportEntry, TextOptions } from '../../types.js'
import { headline, inStartOrder, poolNote, spansOf } from './timeline.js'
import { Sheet } from './waterfall.js'

const SETTLED_WELL = ['ready', 'closing', 'closed']

/** The table's columns. One is shown only when some entry has a value for it. */
const COLUMNS: Record<string, (entry: ReportEntry) => string> = {
  running: (entry) => (entry.startMs === null ? '-' : formatMs(entry.durationMs)),
  state: (entry) =>
    SETTLED_WELL.includes(entry.state) ? (entry.gating ? '' : 'deferred') : entry.state.replace(/\W/g, ''),
  queued: (entry) => (entry.queuedMs >= 10 ? formatMs(entry.queuedMs) : ''),
  tries: (entry) => (entry.attempts > 1 ? String(entry.attempts) : ''),
  thread: (entry) => (entry.threadMs > 0 ? formatMs(entry.threadMs) : '')
}

export function renderText (report: Report, options: TextOptions): string {
  const sheet = new Sheet(options).say(headline(report))
  const entries = inStartOrder(report)
  if (entries.length === 0) return sheet.say('There are no components.').toString()

  const critical = new Set(report.criticalPath)
  const columns = Object.entries(COLUMNS).filter(([, cell]) => entries.some(cell))
  sheet.say().table(columns.map(([heading]) => heading), entries.map((entry) => ({
    name: entry.name,
    cells: columns.map(([, cell]) => cell(entry)),
    spans: spansOf(entry),
    tone: entry.state === 'failed' ? 'failed' : critical.has(entry.name) ? 'critical' : undefined
  })), report.totalMs)

  sheet.say().say('█ running  ░ queued  · waiting  ~ back-off  * critical path  ! failed', 'dim')
  if (critical.size > 0) sheet.say(`Critical path: ${report.criticalPath.join(' -> ')}`)
  const note = poolNote(report)
  if (note) sheet.say(note, 'critical')
  for (const { name, error } of entries) if (error !== undefined) sheet.say(`Failed: ${name}: ${error}`, 'failed')
  return sheet.toString()
}
