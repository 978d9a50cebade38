import { reportBody } from '../../src/render/html.js'
import { html, page, timelineTable, toolbar } from '../../src/render/page.js'
import { renderText } from '../../src/render/text.js'
import type { Span } from '../../src/render/timeline.js'
import { Sheet } from '../../src/render/waterfall.js'
import { formatMs } from '../../src/text.js'
import type { Profile, ProfileStep } from './profile.js'

/** The terminal leaves out shorter steps when there are many. */
const BRIEF_MS = 5
const FEW_STEPS = 30

function headline ({ entry, totalMs, error }: Profile): string {
  return error
    ? `${entry} did not finish booting. These are its first ${formatMs(totalMs)}.`
    : `${entry} was ready in ${formatMs(totalMs)}.`
}

function verdict ({ advice, estimateMs, totalMs, report }: Profile): string {
  if (estimateMs === null) return ''
  if (advice.length === 0) return 'No plugin or hook would gain from a parallel() group or a thread.'
  const first = report ? '' : 'Each change needs app.register(asyncInit), from fastify-async-init, ahead of it. '
  return `${first}Estimate: about ${formatMs(estimateMs)} at best with these changes, `
    + `against ${formatMs(totalMs)} now. It comes from this one run.`
}

function rowsOf ({
  steps,
  advice
}: Profile): (Omit<ProfileStep, 'spans'> & { id: string, spans: Span[], tone?: 'critical' })[] {
  const advised = new Set(advice.flatMap((each) => each.steps))
  return steps.map((step, i) => ({
    ...step,
    id: `step-${i}`,
    // The time outside plugins is many slivers, which would draw as one long bar.
    spans: step.spans
      .filter((span, at) => at === 0 || span.endMs - span.startMs >= BRIEF_MS)
      .map((span) => ({ ...span, state: 'running' })),
    tone: advised.has(step.name) ? 'critical' : undefined
  }))
}

export function profileAsText (profile: Profile): string {
  const all = rowsOf(profile)
  const wanted = new Set<string | null>()
  const rows = all.toReversed().filter((row) => {
    const shown = all.length <= FEW_STEPS || row.waitMs + row.cpuMs >= BRIEF_MS || wanted.has(row.name)
    return shown && wanted.add(row.parent)
  }).reverse()
  const sheet = new Sheet({}).say(headline(profile)).say().table(['waiting', 'CPU'], rows.map((row) => ({
    ...row,
    name: `${'  '.repeat(row.depth)}${row.kind === 'onReady' ? 'onReady ' : ''}${row.name}`,
    cells: [formatMs(row.waitMs), formatMs(row.cpuMs)]
  })), profile.totalMs).say()
  if (rows.length < all.length) sheet.say(`${all.length - rows.length} more took under ${BRIEF_MS} ms each.`, 'dim')
  for (const [i, { text }] of profile.advice.entries()) sheet.say(`${i + 1}. ${text}`)
  if (profile.advice.length > 0) sheet.say()
  sheet.say(verdict(profile))
  return profile.report ? `${sheet}\nThe app's own report:\n${renderText(profile.report, {})}` : sheet.toString()
}

export function profileAsHtml (profile: Profile): string {
  const table = timelineTable(rowsOf(profile), [
    { heading: 'Waiting', value: (row) => row.waitMs },
    { heading: 'CPU', value: (row) => row.cpuMs },
    { heading: 'Kind', value: (row) => row.kind },
    { heading: 'Uses', value: (row) => row.uses.join(', ') }
  ], profile.totalMs)
  return page('Boot profile', html`<p>${headline(profile)}</p>
<p class="warning">${profile.error}</p>
<ol>${profile.advice.map(({ text }) => html`<li>${text}</li>`)}</ol>
<p>${verdict(profile)}</p>
${toolbar({ running: 'its own time', critical: 'named in the advice' })}${table}
${profile.report && html`<h2>The app's own report</h2>${reportBody(profile.report)}`}`)
}
