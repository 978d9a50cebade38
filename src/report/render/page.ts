// Building blocks for self-contained HTML pages with sortable tables and timelines. The profiler uses them too.
import { formatMs, printable } from '../../support/text.js'
import { SCRIPT, STYLE } from './page-assets.js'
import { extentOf, type Span } from './timeline.js'

const POLICY = `default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:`

export interface Markup { markup: string }

/** A template tag that escapes each value, unless the value is itself `Markup`. */
export function html (strings: TemplateStringsArray, ...values: unknown[]): Markup {
  const show = (value: unknown): string => Array.isArray(value)
    ? value.map(show).join('')
    : ((value as Partial<Markup> | undefined)?.markup
      ?? printable(String(value ?? '')).replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`))
  return { markup: strings.reduce((out, string, i) => out + show(values[i - 1]) + string) }
}

export interface Column<Row> {
  heading: string
  /** A number is shown as a time, unless `show` is given. */
  value: (row: Row) => string | number
  show?: (row: Row) => unknown
}

export interface PageRow {
  id: string
  name: string
  depth?: number
  spans: Span[]
  tone?: 'critical' | 'failed'
}

function cell<Row> (row: Row, { value, show }: Column<Row>): Markup {
  const key = value(row)
  if (typeof key === 'string') return html`<td data-key="${key}"><div>${show?.(row) ?? key}</div></td>`
  return html`<td class="number" data-key="${key}">${show?.(row) ?? (key < 0.05 ? '–' : formatMs(key))}</td>`
}

function heading<Row> (rows: Row[], column: Column<Row>): Markup {
  const numeric = rows[0] && typeof column.value(rows[0]) === 'number' ? 'number' : ''
  return html`<th class="${numeric}" data-numeric="${numeric && 'descending'}"><button>${column.heading}</button></th>`
}

export function listTable<Row extends { name: string }> (rows: Row[], columns: Column<Row>[]): Markup {
  const line = (row: Row): Markup => html`
<tr><th scope="row" data-key="${row.name}"><div>${row.name}</div></th>${columns.map((each) => cell(row, each))}</tr>`
  return html`<table>
<thead><tr><th><button>Name</button></th>${columns.map((column) => heading(rows, column))}</tr></thead>
<tbody>${rows.map(line)}
</tbody></table>`
}

export function timelineTable<Row extends PageRow> (rows: Row[], columns: Column<Row>[], totalMs: number): Markup {
  const extent = extentOf(totalMs, rows)
  const share = (ms: number): string => `${(ms / extent * 100).toFixed(3)}%`
  const bar = ({ state, startMs, endMs }: Span): Markup => {
    const style = `left:${share(startMs)};width:${share(endMs - startMs)}`
    const title = `${formatMs(endMs - startMs)}, from ${formatMs(startMs)}`
    return html`<i class="${state}" style="${style}" title="${title}"></i>`
  }
  const line = (row: Row, i: number): Markup => {
    const name = html`<div style="padding-left:${row.depth ?? 0}em">${row.name}</div>`
    const cells = columns.map((column) => cell(row, column))
    return html`
<tr id="${row.id}" class="${row.tone}"><th scope="row" data-key="${row.name}">${name}</th>
<td class="track" data-key="${i}"><div>${row.spans.map(bar)}</div></td>${cells}</tr>`
  }
  const ticks = [0, 0.25, 0.5, 0.75, 1].map((part) => html`<span>${formatMs(extent * part)}</span>`)
  return html`<table>
<thead><tr><th><button>Name</button></th>
<th class="axis" data-numeric="ascending"><button aria-label="Timeline">${ticks}</button></th>
${columns.map((column) => heading(rows, column))}</tr></thead>
<tbody>${rows.map(line)}
</tbody></table>`
}

/** The legend, and the box that filters the rows. */
export function toolbar (legend: Record<string, string>): Markup {
  const keys = Object.entries(legend).map(([style, label]) => html`<span><i class="${style}"></i>${label}</span>`)
  return html`<div class="toolbar"><p>${keys}</p>
${filterBox()}</div>`
}

/** The script finds this box by position: put it in the element just before the table, or before the table's parent. */
export function filterBox (): Markup {
  return html`<input type="search" placeholder="Filter by name" aria-label="Filter by name">`
}

export function page (title: string, body: Markup, moreStyle = ''): string {
  return html`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${{ markup: POLICY }}">
<link rel="icon" href="data:,">
<title>${title}</title>
<style>${{ markup: STYLE + moreStyle }}</style>
<h1>${title}</h1>
${body}
<script>${{ markup: SCRIPT }}</script>
</html>
`.markup
}
