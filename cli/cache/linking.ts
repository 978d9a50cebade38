// Updates the linked graph as a boot of the command exits. The plain boot links the modules. A linked boot approves the
// graph, or links again without the modules that differed.
import { realpathSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { CacheHandle } from '../../cache/handle.js'
import type { BeforeBootApi, AfterBootApi } from '../../cache/link/command-api.js'
import { messageOf } from '../../src/support/text.js'
import type { Job } from '../link/index.js'
import type { FillSettings, Result } from './messages.js'
import { differencesOf, type KindOf, listingOf, type Notes } from './notes.js'

type LinkBundle = typeof import('../link/index.js')
type LinkOutcome = Pick<Result, 'linkError' | 'candidates' | 'relinked'>

/** How a boot has ended, and what it has loaded. */
export interface Ending extends Job {
  /** The boot has stopped before the place that the plain one reached. */
  fellShort: boolean
  notes: Notes | undefined
  /** The paths in `require.cache`, without this package's own files. */
  required: string[]
}

const UNLINKED = 'the linked boot was not the plain one'

/** Never throws. If linking fails, the graph is dropped, and the rest of what the boot has loaded is still stored. */
export function settleLinks (cache: CacheHandle, { step, findsCandidates }: FillSettings, ending: Ending): LinkOutcome {
  try {
    ending.progress(0, 0)
    const afterBoot = cache.afterBoot!()
    if (step === 'trial' || ending.fellShort) return {}
    const job = { ...ending, entry: realpathSync(ending.entry) }
    if (step === 'plain') return link(afterBoot, job, findsCandidates)
    if (step === 'linked' && relink(afterBoot, cache.beforeBoot!(), job)) return { relinked: true }
    if (step === 'unlinked' && !afterBoot.obstacle) linkBundle().linkWithout(afterBoot, job, UNLINKED)
    afterBoot.approve()
    if (step === 'unlinked' && afterBoot.obstacle) cache.unlink!()
    if (!job.booted && !afterBoot.obstacle) linkBundle().storeTheRest(afterBoot, job)
    return {}
  } catch (error) {
    cache.unlink!()
    return { linkError: messageOf(error) }
  }
}

/** Loads cli/link/. That waits until the boot has ended, so that the app boots with nothing that a real boot lacks. */
const linkBundle = (): LinkBundle => require(join(__dirname, 'link.js')) as LinkBundle

function link (afterBoot: AfterBootApi, job: Ending, findsCandidates: boolean): LinkOutcome {
  const notes = job.notes!
  if (!afterBoot.obstacle) {
    linkBundle().linkAnew(afterBoot, job)
    noteCommonJs(afterBoot, notes)
  }
  afterBoot.saveNotes(JSON.stringify(notes))
  if (!findsCandidates || !job.booted) return {}
  return { candidates: linkBundle().findCandidates(afterBoot, job.required, job.entry, job.progress) }
}

/**
 * Adds to the notes the exports of the CommonJS that ES modules import. Node copies those at the first import, so
 * importing a module again shows what the app was given.
 */
function noteCommonJs ({ graph, absolute, tryImport }: AfterBootApi, { exports }: Notes): void {
  const rows = graph?.rows ?? []
  const imported = new Set(rows.flatMap(({ file, needs }) => file in exports ? needs.map((id) => rows[id]!) : []))
  for (const { kind, file } of imported) {
    const namespace = kind === 'commonjs' && tryImport(pathToFileURL(absolute(file)).href)
    if (namespace) exports[file] = listingOf(namespace)
  }
}

/** Leaves to Node each module that differs from the plain boot's notes. Returns whether there was one. */
function relink (afterBoot: AfterBootApi, beforeBoot: BeforeBootApi, job: Ending): boolean {
  const plain = afterBoot.readNotes()
  const units = beforeBoot.units()
  if (!plain || !units) return false
  const kindOf: KindOf = (file) => {
    const unit = units.find(file.startsWith('node:') ? file : beforeBoot.absolute(file))
    return unit?.isLinked ? unit.row.kind : undefined
  }
  const isLinked = (file: string): boolean => kindOf(file) !== undefined
  const found = differencesOf(JSON.parse(plain) as Notes, job.notes!, kindOf)
  const refused = Object.fromEntries([...found].filter(([file]) => isLinked(file)))
  // A module that Node ran itself can differ only through its re-exports, so its linked imports are refused.
  for (const file of found.keys()) {
    if (isLinked(file)) continue
    const imports = linkBundle().importsOf(afterBoot, beforeBoot.absolute(file))
    for (const source of imports.map(beforeBoot.portable).filter(isLinked)) {
      refused[source] ??= `linked, it changes what ${file} exports`
    }
  }
  if (Object.keys(refused).length === 0) return false
  linkBundle().linkWithout(afterBoot, job, refused)
  return true
}
