// Renders a report as a self-contained HTML page.
import type { Report } from '../../types.js'
import { html, type Markup, page, timelineTable, toolbar } from './page.js'
import { headline, inStartOrder, poolNote, spansOf } from './timeline.js'

export function renderHtml (report: Report): string {
  return page('Boot report', reportBody(report))
}

export function reportBody (report: Report): Markup {
  const critical = new Set(report.criticalPath)
  const rows = inStartOrder(report).map((entry, i) => ({
    ...entry,
    id: `entry-${i}`,
    spans: spansOf(entry),
    tone: entry.state === 'failed' ? 'failed' as const : critical.has(entry.name) ? 'critical' as const : undefined
  }))
  const ids = new Map(rows.map((row) => [row.name, row.id]))
  const links = (names: string[], separator: string): Markup[] =>
    names.map((name, i) => html`${i > 0 ? separator : ''}<a href="#${ids.get(name)}">${name}</a>`)
  const failures = rows
    .filter((row) => row.error !== undefined)
    .map((row) => html`<li>${links([row.name], '')}: ${row.error}</li>`)
  const note = poolNote(report)

  const table = timelineTable(rows, [
    { heading: 'Running', value: (row) => row.durationMs },
    { heading: 'Waiting', value: (row) => row.waitingMs },
    { heading: 'Queued', value: (row) => row.queuedMs },
    { heading: 'Thread', value: (row) => row.threadMs },
    { heading: 'Tries', value: (row) => row.attempts, show: (row) => row.attempts },
    { heading: 'Kind', value: (row) => row.gating ? row.kind : 'deferred' },
    { heading: 'State', value: (row) => row.state },
    { heading: 'Depends on', value: (row) => row.dependsOn.join(', '), show: (row) => links(row.dependsOn, ', ') }
  ], report.totalMs)
  const legend = {
    running: 'running',
    critical: 'critical path',
    failed: 'failed',
    queued: 'queued',
    retrying: 'back-off',
    waiting: 'waiting'
  }

  return html`<p>${headline(report)}</p>
${note && html`<p class="warning">${note}</p>`}
${failures.length > 0 ? html`<h2>Failures</h2><ul class="failures">${failures}</ul>` : ''}
${critical.size > 0 ? html`<h2>Critical path</h2><p class="path">${links(report.criticalPath, ' → ')}</p>` : ''}
${rows.length > 0 ? [toolbar(legend), table] : html`<p>There are no components.</p>`}`
}
