// Renders the profile for a terminal, on about one screen. The lists are shortened first, and the advice only after
// them.
import { renderText } from '../../src/report/render/text.js'
import { headline as reportHeadline } from '../../src/report/render/timeline.js'
import { Sheet } from '../../src/report/render/waterfall.js'
import { formatMs } from '../../src/support/text.js'
import type { Phases } from './pieces.js'
import type { Profile } from './profile.js'
import {
  brief, changesOf, headline, notes, origin, percent, PHASE_NAMES, type Row, rowsOf, SETUP, verdict
} from './wording.js'

const SCREEN_LINES = 40
/** An app with no more plugins and hooks than this has them all listed, and its own report, even past one screen. */
const FEW_STEPS = 12
/** A list leaves out what took a smaller share of the boot. */
const LEAST_SHARE = 0.002

/** How much of each part is shown. */
interface Extent { packages: number, routes: number, steps: number, changes: number }

export function profileAsText (profile: Profile): string {
  const rows = rowsOf(profile).filter(({ kind }) => kind === 'plugin' || kind === 'onReady')
  const extent = { packages: 6, routes: 4, steps: FEW_STEPS, changes: changesOf(profile).length }
  const least = { packages: 3, routes: 2, steps: 3, changes: 1 }
  const few = rows.length <= FEW_STEPS
  for (;;) {
    const text = layOut(profile, rows, extent)
    const lists = (['steps', 'packages', 'routes'] as const).filter((part) => extent[part] > least[part])
    const part = lists.sort((a, b) => extent[b] - extent[a])[0] ?? 'changes'
    if (few || text.split('\n').length - 1 <= SCREEN_LINES || extent[part] <= least[part]) return text
    extent[part]--
  }
}

function layOut (profile: Profile, rows: Row[], extent: Extent): string {
  const { totalMs, report } = profile
  const sheet = new Sheet({}).say(headline(profile))
  for (const note of notes(profile)) sheet.say(note, 'dim')
  sheet.bars((Object.keys(PHASE_NAMES) as (keyof Phases)[]).map((key) => {
    const ms = profile.phases[key]
    return { name: PHASE_NAMES[key], cells: [formatMs(ms), percent(ms, totalMs)], share: ms / totalMs }
  }))

  const notable = ({ ms }: { ms: number }): boolean => ms >= Math.max(LEAST_SHARE * totalMs, 2)
  const title = (what: string, shown: unknown[], all: unknown[]): string =>
    shown.length < all.length ? `${what}, ${shown.length} of ${all.length}` : what
  const packages = profile.packages.filter(notable).slice(0, extent.packages)
  if (packages.length > 0) {
    sheet.say().list(
      [title('Packages', packages, profile.packages), 'import', 'files'],
      packages.map(({ name, ms, files }) => [name, formatMs(ms), String(files)]),
      { heading: 'imported by', texts: packages.map((each) => [origin(each), brief(each.importedBy ?? origin(each))]) }
    )
  }
  const routes = profile.routes.filter(notable).slice(0, extent.routes)
  if (routes.length > 0) {
    sheet.say().list([title('Routes', routes, profile.routes), 'schemas'],
      routes.map(({ name, ms }) => [name, formatMs(ms)]))
  }
  const whole = rows.length <= FEW_STEPS
  const steps = whole ? rows : rows.filter(notable).sort((a, b) => b.ms - a.ms).slice(0, extent.steps)
  if (steps.length > 0) {
    sheet.say().list([title('Plugins and hooks', steps, rows), 'waiting', 'CPU', 'imports', 'schemas'],
      steps.map(({ name, depth, phases: { waitMs, cpuMs, importMs, schemaMs } }) => [
        `${'  '.repeat(whole ? depth : 0)}${name}`,
        ...[waitMs, cpuMs, importMs, schemaMs].map((ms) => ms < 0.05 ? '-' : formatMs(ms))
      ]))
  }

  const changes = changesOf(profile)
  if (profile.estimateMs !== null) sheet.say()
  for (const [i, { gain, prose, code }] of changes.slice(0, extent.changes).entries()) {
    sheet.say(`${i + 1}. ${gain} ${prose}`).code(code)
  }
  const more = changes.length - extent.changes
  if (more > 0) sheet.say(`There ${more > 1 ? 'are' : 'is'} ${more} more, on the page and in the JSON.`)
  if (profile.setup.length > 0) sheet.say(SETUP).code(profile.setup)
  if (profile.estimateMs !== null) sheet.say(verdict(profile))
  if (report && whole && report.components.length <= FEW_STEPS) {
    return `${sheet}\nThe app's own report:\n${renderText(report, {})}`
  }
  if (report) sheet.say(`The app's own report: ${reportHeadline(report)}`)
  if (!whole || report) sheet.say('--html FILE writes a page with every row.', 'dim')
  return sheet.toString()
}
