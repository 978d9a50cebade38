// Writes the account, the command's summary of what it has stored and what it has left out.
import { readdirSync } from 'node:fs'
import Module from 'node:module'
import { isAbsolute, relative } from 'node:path'
import type { Outcome } from '../../cache/handle.js'
import type { Count } from '../../cache/tally.js'
import { ENDED_AT_SCOPE, placeholderAdvice } from '../harness/notices.js'
import type { Result } from './messages.js'

/** The result of a boot that has written the store. */
export type Pass = Result & { outcome: Outcome }

const TITLES: Record<string, string> = {
  resolutions: 'resolutions',
  modules: 'compiled modules',
  linked: 'linked ES modules',
  schemas: 'schemas'
}
const MOST_NAMED = 20

const row = (count: number | '', text: string): string => `${String(count).padStart(7)} ${text}`
const countsOf = ({ outcome }: Pass): Record<string, Count> => outcome.tally
const section = (title: string, lines: string[]): string[] => lines.length > 0 ? [title, ...lines] : []

/**
 * The account's lines. The totals are the last pass's, which is what a real boot will ask for, and an entry counts as
 * new if any pass made it. `givesAdvice` adds the advice on placeholders, if the boot stopped early.
 */
export function account (passes: Pass[], written: string[], givesAdvice: boolean): string[] {
  const last = passes.at(-1)!
  const { folder, limits, bytes, hasEsModules } = last.outcome
  const stored: string[] = []
  const leftOut = limits.map((limit) => `  ${limit}`)
  for (const [part, { hits, misses, leftOut: reasons }] of Object.entries(countsOf(last))) {
    const title = TITLES[part] ?? part
    const made = passes.reduce((sum, pass) => sum + (countsOf(pass)[part]?.misses ?? 0), 0)
    stored.push(row(hits + misses, `${title}, ${Math.min(made, hits + misses)} of them new`))
    for (const [why, { count, first }] of Object.entries(reasons)) {
      leftOut.push(row(count, `${title}: ${why} (${count > 1 ? 'the first: ' : ''}${first})`))
    }
  }
  const compiled = hasEsModules ? countFiles(last.compileCache) : 0
  if (compiled > 0) stored.push(row(compiled, 'files of Node\'s own, with the code of ES modules and the like'))
  if (!('enableCompileCache' in Module)) leftOut.push('  the code of unlinked ES modules, which need Node 22 or later')
  const linkError = passes.find((pass) => pass.linkError)?.linkError
  if (linkError) leftOut.push(`  linking, which failed: ${linkError}`)

  return [
    `Stored in ${folder} (${(bytes / 1e6).toFixed(1)} MB), for Node ${process.versions.node}:`,
    ...stored,
    ...section('Left out:', leftOut),
    ...section('Written while the app booted, and so part of an image that is built now:', named(written)),
    ...stoppedEarly(last, passes.length > 1 && !linkError),
    ...last.stopped && givesAdvice ? placeholderAdvice(last.blanks) : []
  ]
}

/**
 * Counts the files of Node's compile cache. Only the command can: Node writes them as the app's process exits, and the
 * cache may have cleared some out.
 */
function countFiles (folder: string | undefined): number {
  try {
    return folder ? readdirSync(folder).length : 0
  } catch {
    return 0
  }
}

function named (files: string[]): string[] {
  const lines = files.slice(0, MOST_NAMED).map((file) => {
    const path = relative('.', file)
    return `  ${path.startsWith('..') || isAbsolute(path) ? file : path}`
  })
  return files.length > MOST_NAMED ? [...lines, `  and ${files.length - MOST_NAMED} more`] : lines
}

function stoppedEarly ({ stopped, madeApp, usesComponents }: Pass, linked: boolean): string[] {
  if (!stopped) return madeApp ? [] : ['', ENDED_AT_SCOPE]
  return [
    '',
    `The boot stopped early: ${stopped}`,
    `What had loaded is stored${linked ? ', with the packages that could be found by following imports' : ''}.`,
    'Route schemas compile only after every plugin has loaded.',
    ...usesComponents ? ['This command starts no component, so wait() gives undefined or its placeholder.'] : []
  ]
}
