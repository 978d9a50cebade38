// What each boot of the command does about the links as it exits: it makes them, proves them, or takes some back.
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

export interface Ending extends Job {
  /** The boot has stopped before the place that the plain one reached. */
  fellShort: boolean
  notes: Notes | undefined
  /** The paths in `require.cache`, without this package's own files. */
  required: string[]
}

const UNLINKED = 'the linked boot was not the plain one'

/** If it fails, what the boot has loaded is still worth storing. */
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

/** Not before the boot has ended, so that the app boots with nothing loaded that a real boot lacks. */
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

/** Node copies what CommonJS exports at its first import, so importing it again shows what the app was given. */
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
  // One that Node has run differs only by what it passes on.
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
