// Records facts, and checks them. A fact is the file system's answer to one question, such as Node asks while it
// resolves a request. An entry is stored with the facts that it depends on, and is valid while they are all still true.
//
// A fact is a string: a letter for the question, a portable path, a NUL and the answer.
//
//     p  What is at this path?         pnode_modules/ms/index.js\0f      a file
//                                      pnode_modules/ms\0d               a folder
//                                      pnode_modules/ms/index\0          nothing
//        Behind a symbolic link, the real path follows the `f` or the `d`.
//     m  Which package.json is here?   mnode_modules/ms\0GmtNlzl5DAuUq5bIzAUH4o
//     s  Which one is the nearest?     snode_modules/yaml/dist\0HGRBcD2CBKI97Q033fV8O25
//        A number follows the digest. Here it is 5, the length of `/dist`, the way down from that package.json.
//     c  What text is in this file?    cnode_modules/ms/index.js\05fC2qUapsrNWooVXcoQQcX
//
// Three more are about what a deferred package reads for itself:
//
//     b  Which bytes are here, if any? bnode_modules/ms/package.json\0GmtNlzl5DAuUq5bIzAUH4o
//     l  Which names does this list?   lnode_modules/yaml/dist\0TZi4Q37ciP2-n8g-_Twma2
//     w  Is this the working folder?   w.\0yes
import { constants } from 'node:fs'
import { basename, dirname, resolve, sep } from 'node:path'
import { digest } from '../digest.js'
import { filling } from '../flags.js'
import { existsSync, lstatSync, readdirSync, readFileSync, readlinkSync } from '../fs.js'
import { absolute, portable, root } from '../paths.js'
import { forgetListings, kindAt } from './listings.js'

export interface Found { isFolder: boolean, real: string }
/** A package.json: the folder that has it, and the digest of its text. */
export interface Manifest { folder: string, digest: string }

// Node reads each package.json and follows each link once in a process, and so does this file.
const found = new Map<string, Found | undefined>([[root, { isFolder: true, real: root }]])
const links = new Set<string>()
const manifests = new Map<string, Manifest | undefined>()
const scopes = new Map<string, Manifest | undefined>()
const confirmed = new Set<string>()
/** The facts that a seal vouches for. They count as true without a look at the disk. */
let trusted: Set<string> | undefined
/** In the command's process, each fact that has been made or found true, for the seal to choose from. */
export const factsSeen = filling ? new Set<string>() : undefined

export function trust (facts: string[]): void {
  trusted = new Set(facts)
}

const NO_LINK = { encoding: 'utf8', flag: constants.O_RDONLY | constants.O_NOFOLLOW } as const

/** Forgets the answers so far, except those that Node caches for good too: each package.json, and each link. */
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
    // `existsSync` is false for a dangling link, and for links that form a loop.
    if (existsSync(path)) result = look(resolve(above!.real, readlinkSync(path)))
    links.add(path)
  } else if (kind) {
    const real = above && above.real !== parent ? above.real + sep + basename(path) : path
    result = { isFolder: kind === 'folder', real }
  }
  // A missing file is not remembered, since the app may yet write it.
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

/** The nearest package.json at or above a folder, which Node calls its package scope. */
export function scopeOf (folder: string): Manifest | undefined {
  if (scopes.has(folder)) return scopes.get(folder)
  const parent = dirname(folder)
  const scope = basename(folder) === 'node_modules'
    ? undefined
    : manifestIn(folder) ?? (parent === folder ? undefined : scopeOf(parent))
  scopes.set(folder, scope)
  return scope
}

/** A file's text, or `undefined` if it is missing or a symbolic link. Windows has no O_NOFOLLOW, and needs `lstat`. */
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

/** The letter that a fact starts with. The head of this file explains each. */
export type Question = keyof typeof ANSWERS

/** Asks the file system a question about an absolute path, and returns the fact to store. */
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

/** The portable path that a fact is about. */
export const pathOf = (fact: string): string => fact.slice(1, fact.indexOf('\0'))

/** Names what a fact is about, for a message such as "the package.json of node_modules/ms has changed". */
export function subjectOf (fact: string): string {
  const path = pathOf(fact)
  if (fact.startsWith('w')) return 'the working folder'
  return /^[pcbl]/.test(fact) ? path : `the package.json of ${path}`
}
