// Renders the whole profile as an HTML page, for `--html`.
import { reportBody } from '../../src/report/render/html.js'
import { filterBox, html, listTable, type Markup, page, timelineTable, toolbar } from '../../src/report/render/page.js'
import { formatMs } from '../../src/support/text.js'
import type { Phases } from './pieces.js'
import type { Profile } from './profile.js'
import { brief, changesOf, headline, notes, origin, percent, PHASE_NAMES, rowsOf, SETUP, verdict } from './wording.js'

const STYLE = `
.phases { display: grid; grid-template-columns: max-content max-content max-content minmax(0, 40em); gap: 2px 14px;
  align-items: center; margin: 12px 0 }
.phases i { display: block; height: 12px }
ol { margin: 4px 0; padding-left: 22px; max-width: 70em; overflow-wrap: anywhere } li { margin-bottom: 8px }
pre { margin: 4px 0; padding: 8px 10px; background: var(--mark); border-radius: 4px; overflow: auto; font-size: 13px }
.lists { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(34em, 100%), 1fr)); gap: 0 32px }
.lists .toolbar { align-items: baseline } .lists h2 { margin: 0; color: var(--text) }
.scrolls { max-height: 24em; overflow: auto }
.scrolls tbody div { width: auto; min-width: 9em; max-width: none }
.steps table { table-layout: fixed; min-width: 800px }
.steps thead th { width: 16% } .steps thead th:first-child { width: 21% } .steps thead th:last-child { width: 11% }
.steps thead .number { width: 5.2em } .steps thead .axis { width: auto; min-width: 0 }
.steps tbody div { width: auto; max-width: none; max-height: none }
.line { white-space: nowrap }
.steps .axis span:nth-child(even) { display: none }
`

export function profileAsHtml (profile: Profile): string {
  const { totalMs, packages, routes, report } = profile
  const phases = (Object.keys(PHASE_NAMES) as (keyof Phases)[]).map((key) => {
    const ms = profile.phases[key]
    return html`<span>${PHASE_NAMES[key]}</span><span class="number">${formatMs(ms)}</span>
<span class="number">${percent(ms, totalMs)}</span><i class="running" style="width:${100 * ms / totalMs}%"></i>`
  })
  const advice = changesOf(profile).map(({ gain, prose, code }) =>
    html`<li><b>${gain}</b> ${prose}${block(code)}</li>`)
  const setup = profile.setup.length > 0 ? html`<p>${SETUP}</p>${block(profile.setup)}` : ''
  const steps = timelineTable(rowsOf(profile), [
    { heading: 'Waiting', value: (row) => row.phases.waitMs },
    { heading: 'CPU', value: (row) => row.phases.cpuMs + row.phases.nodeMs },
    { heading: 'Imports', value: (row) => row.phases.importMs },
    { heading: 'Schemas', value: (row) => row.phases.schemaMs },
    { heading: 'Source', value: (row) => brief(row.source ?? '') },
    { heading: 'Uses', value: (row) => row.uses.map(brief).join(', ') }
  ], totalMs)

  return page('Boot profile', html`<p>${headline(profile)}</p>
<p class="warning">${profile.error}</p>
${notes(profile).map((note) => html`<p>${note}</p>`)}
<div class="phases">${phases}</div>
${profile.error ? '' : html`<h2>Advice</h2><ol>${advice}</ol>${setup}<p>${verdict(profile)}</p>`}
<div class="lists">
${section('Packages', packages, listTable(packages, [
  { heading: 'Import', value: (row) => row.ms },
  { heading: 'Files', value: (row) => row.files, show: (row) => row.files },
  { heading: 'Imported by', value: origin }
]))}
${section('Routes with schemas', routes, listTable(routes, [{ heading: 'Compilation', value: (row) => row.ms }]))}
</div>
<h2>Plugins and hooks</h2>
${toolbar({ running: 'its own time', critical: 'named in the advice' })}<div class="steps">${breakable(steps)}</div>
${report && html`<h2>The app's own report</h2>${reportBody(report)}`}`, STYLE)
}

function block (lines: string[]): Markup {
  return html`<pre>${lines.map((line) => html`${line}\n`)}</pre>`
}

function section (title: string, rows: unknown[], table: Markup): Markup | undefined {
  if (rows.length === 0) return undefined
  return html`<section><div class="toolbar"><h2>${title}: ${rows.length}</h2>${filterBox()}</div>
<div class="scrolls">${breakable(table)}</div></section>`
}

/** Lets a path in a cell break after a slash, and keeps a line's number with the end of its file's name. */
function breakable ({ markup }: Markup): Markup {
  const inCell = (text: string): string => text.replaceAll('/', '/<wbr>')
    .replace(/[\w.]{1,8}:\d+/g, '<span class="line">$&</span>')
  return { markup: markup.replace(/(<div[^>]*>)([^<]+)/g, (_, tag: string, text: string) => tag + inCell(text)) }
}
