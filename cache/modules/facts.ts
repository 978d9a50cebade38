// A fact is what the file system says to one question that Node asks while it resolves a request.
// It is stored as text: a letter for the question, a path, a NUL and the answer.
import { constants } from 'node:fs'
import { basename, dirname, resolve, sep } from 'node:path'
import { digest } from '../digest.js'
import { filling } from '../flags.js'
import { existsSync, lstatSync, readdirSync, readFileSync, readlinkSync } from '../fs.js'
import { absolute, portable, root } from '../paths.js'
import { forgetListings, kindAt } from './listings.js'

export interface Found { isFolder: boolean, real: string }
export interface Manifest { folder: string, digest: string }

// Node reads each package.json and follows each link once in a process, and so does this file.
const found = new Map<string, Found | undefined>([[root, { isFolder: true, real: root }]])
const links = new Set<string>()
const manifests = new Map<string, Manifest | undefined>()
const scopes = new Map<string, Manifest | undefined>()
const confirmed = new Set<string>()
/** Those that a seal vouches for. */
let trusted: Set<string> | undefined
/** In the command's process, each fact that has been made or found true, for the seal to choose from. */
export const factsSeen = filling ? new Set<string>() : undefined

export function trust (facts: string[]): void {
  trusted = new Set(facts)
}

const NO_LINK = { encoding: 'utf8', flag: constants.O_RDONLY | constants.O_NOFOLLOW } as const

/** Drops what can be asked again. What Node goes on remembering stays: each package.json, and where each link led. */
export function forgetFacts (): void {
  for (const path of found.keys()) if (path !== root && !links.has(path)) found.delete(path)
  scopes.clear()
  confirmed.clear()
  forgetListings()
}

/** What is at a path, with its links followed. */
export function look (path: string): Found | undefined {
  if (found.has(path)) return found.get(path)
  const parent = dirname(path)
  const above = parent === path ? undefined : look(parent)
  const kind = parent === path || above?.isFolder ? kindAt(path, parent) : undefined
  let result: Found | undefined
  if (kind === 'link') {
    // Links in a loop do not exist either.
    if (existsSync(path)) result = look(resolve(above!.real, readlinkSync(path)))
    links.add(path)
  } else if (kind) {
    const real = above && above.real !== parent ? above.real + sep + basename(path) : path
    result = { isFolder: kind === 'folder', real }
  }
  // A file that is missing may yet be written by the app.
  if (result || path.endsWith('node_modules')) found.set(path, result)
  return result
}

/** The package.json in a folder. */
export function manifestIn (folder: string): Manifest | undefined {
  if (manifests.has(folder)) return manifests.get(folder)
  const path = `${folder}${sep}package.json`
  const manifest = existsSync(path) ? { folder, digest: digest(readFileSync(path, 'utf8')) } : undefined
  manifests.set(folder, manifest)
  return manifest
}

/** The package.json that governs the files of a folder. */
export function scopeOf (folder: string): Manifest | undefined {
  if (scopes.has(folder)) return scopes.get(folder)
  const parent = dirname(folder)
  const scope = basename(folder) === 'node_modules'
    ? undefined
    : manifestIn(folder) ?? (parent === folder ? undefined : scopeOf(parent))
  scopes.set(folder, scope)
  return scope
}

/** The text of a file that is no link, which one call can tell. Windows has no such flag, and is asked apart. */
export function readPlainFile (path: string): string | undefined {
  try {
    if (!constants.O_NOFOLLOW) return lstatSync(path).isFile() ? readFileSync(path, 'utf8') : undefined
    return readFileSync(path, NO_LINK)
  } catch {
    return undefined
  }
}

const ANSWERS = {
  p (path: string): string {
    const there = look(path)
    return there ? (there.isFolder ? 'd' : 'f') + (there.real === path ? '' : portable(there.real)) : ''
  },
  m: (folder: string): string => manifestIn(folder)?.digest ?? '',
  c: (file: string): string => digest(readFileSync(file, 'utf8')),
  b: (file: string): string => look(file) ? digest(look(file)!.isFolder ? '' : readFileSync(file)) : '',
  l: (folder: string): string => look(folder)?.isFolder ? digest(readdirSync(folder).sort().join('/')) : '',
  w: (folder: string): string => folder === process.cwd() ? 'yes' : '',
  s (folder: string): string {
    const scope = scopeOf(folder)
    return scope ? scope.digest + (folder.length - scope.folder.length) : ''
  }
}

/**
 * 'p': what is at this path? 'c': what text is in this file? 'm': which package.json is here? 's': which one governs?
 * For a deferred package, 'b': which bytes are in this file, if it is there? 'l': which names are in this folder?
 * 'w': is this the working folder?
 */
export type Question = keyof typeof ANSWERS

export function recordFact (question: Question, path: string): string {
  const fact = `${question}${portable(path)}\0${ANSWERS[question](path)}`
  factsSeen?.add(fact)
  return fact
}

export function isStillTrue (fact: string): boolean {
  return trusted?.has(fact) || isTrueOnDisk(fact)
}

export function isTrueOnDisk (fact: string): boolean {
  if (confirmed.has(fact)) return true
  const end = fact.indexOf('\0')
  try {
    const answer = ANSWERS[fact[0] as Question](absolute(fact.slice(1, end)))
    if (answer !== fact.slice(end + 1)) return false
    if (answer) confirmed.add(fact)
    factsSeen?.add(fact)
    return true
  } catch {
    return false
  }
}

/** Its portable path. */
export const pathOf = (fact: string): string => fact.slice(1, fact.indexOf('\0'))

export function subjectOf (fact: string): string {
  const path = pathOf(fact)
  if (fact.startsWith('w')) return 'the working folder'
  return /^[pcbl]/.test(fact) ? path : `the package.json of ${path}`
}
