// Tells what kind of thing is at a path. `require('./a')` asks about both `a` and `a.js`, so where an installed folder
// gets many such questions, one listing of it answers them all.
import { lstatSync, NO_THROW, readdirSync } from '../fs.js'
import { isInstalled } from './installed.js'

type Kind = 'file' | 'folder' | 'link'
interface Typed { isSymbolicLink (): boolean, isDirectory (): boolean }
/**
 * A folder's entries by lower-case name, since a file system may ignore case. `null` if two names differ only in case.
 */
type Listing = Map<string, (Typed & { name: string }) | null>

/** A folder is listed after this many questions, since a listing costs about as much as that many `lstat` calls. */
const QUESTIONS = 6
/** The names that a listing can answer for. A file system may match others, with accents or as `PROGRA~1`, loosely. */
const PLAIN = /^[\w@+.-]*\w$/

/** For each folder, how often it has been asked about, and then its listing. */
const folders = new Map<string, number | Listing>()

export function forgetListings (): void {
  folders.clear()
}

const kindOf = (found: Typed | undefined): Kind | undefined => (
  found && (found.isSymbolicLink() ? 'link' : found.isDirectory() ? 'folder' : 'file')
)

/** What is at `path`, whose parent is `folder`. A symbolic link is not followed. */
export function kindAt (path: string, folder: string): Kind | undefined {
  const listing = isInstalled(folder) ? listingOf(folder) : undefined
  const name = path.slice(folder.length + 1)
  if (listing && PLAIN.test(name)) {
    const entry = listing.get(name.toLowerCase())
    if (entry === undefined || entry?.name === name) return kindOf(entry)
  }
  return kindOf(lstatSync(path, NO_THROW))
}

function listingOf (folder: string): Listing | undefined {
  const known = folders.get(folder) ?? 0
  if (typeof known !== 'number') return known
  folders.set(folder, known + 1)
  if (known !== QUESTIONS) return undefined
  try {
    const listing: Listing = new Map()
    for (const entry of readdirSync(folder, { withFileTypes: true })) {
      const key = entry.name.toLowerCase()
      listing.set(key, listing.has(key) ? null : entry)
    }
    folders.set(folder, listing)
    return listing
  } catch {
    // A folder's mode may allow opening its files, but not listing them.
    return undefined
  }
}
