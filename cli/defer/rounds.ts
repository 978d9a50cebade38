// Runs trials in rounds, dropping the packages that fail, until a choice passes. It also words the result for the user.
import type { Choice } from '../../cache/defer/format.js'
import { nameOf } from '../../cache/defer/packages.js'
import { formatMs, quote } from '../../src/support/text.js'
import { FOR_EFFECTS, USED } from '../syntax/reasons.js'
import type { Candidates } from './candidates.js'
import { narrowed } from './choice.js'
import type { Verdict } from './trial.js'

export interface Deferring extends Verdict {
  /** Why nothing is deferred. */
  failure?: string
}

/** Once a package turns out to be eager, the boot reaches its own imports. So each round may go one level deeper. */
const MOST_BOOTS = 10
/**
 * The output explains why a package stays eager if its sources are at least this long, even if the boot simply uses it.
 */
const HEAVY = 300_000

/** `boot` runs one trial. The trial itself stores the choice, if its boot finishes and no package has to be eager. */
export async function choose (
  { choice }: Candidates,
  names: string[],
  boot: (choice: Choice) => Promise<{ verdict?: Verdict, stopped?: string }>
): Promise<Deferring> {
  const eager = Object.fromEntries(Object.keys(choice.packages).filter((id) => names.includes(nameOf(id)))
    .map((id) => [id, '--eager names it']))
  for (let boots = 0; boots < MOST_BOOTS; boots++) {
    const packages = Object.fromEntries(Object.entries(choice.packages).filter(([id]) => !(id in eager)))
    const { verdict, stopped } = await boot(narrowed(choice, packages))
    if (verdict && Object.keys(verdict.eager).length > 0) Object.assign(eager, verdict.eager)
    else if (verdict && !stopped) return { ...verdict, eager }
    else return { eager, deferred: {}, loaded: [], failure: `the boot stops without the unused packages: ${stopped}` }
  }
  return { eager, deferred: {}, loaded: [], failure: `the choice had not settled after ${MOST_BOOTS} boots` }
}

export function deferringLines (
  { eager, deferred, loaded, failure }: Deferring,
  { reasons, sizes }: Candidates,
  names: string[]
): string[] {
  const saved = Object.entries(deferred).sort((a, b) => b[1] - a[1])
    .map(([id, ms]) => `${formatMs(ms).padStart(9)} ${nameOf(id)}`)
  const kept = loaded.filter((id) => id in sizes).sort((a, b) => sizes[b]! - sizes[a]!).flatMap((id) => {
    // A trial's finding, such as a side effect, is listed however small the package is.
    const found = eager[id] === USED ? undefined : eager[id]
    const why = found ?? (sizes[id]! >= HEAVY || reasons[id] === FOR_EFFECTS ? reasons[id] ?? eager[id] : undefined)
    return why ? `  ${nameOf(id)}: ${why}` : []
  })
  const known = new Set(Object.keys(sizes).map(nameOf))
  return [
    ...saved.length > 0
      ? ['Deferred until their first use, with the time saved:', ...saved]
      : [`Nothing is deferred: ${failure ?? 'no package can wait for its first use'}.`],
    ...kept.length > 0 ? ['Loaded during the boot:', ...kept] : [],
    ...names.filter((name) => !known.has(name))
      .map((name) => `--eager names ${quote(name)}, which the boot does not load.`)
  ]
}
