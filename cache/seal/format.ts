// A seal, as `cache --seal` stores it for one entry. While the installer's records are as they were, a boot takes the
// installed packages' sources from the store, and checks nothing about them.
import { basename, join } from 'node:path'
import { digest } from '../digest.js'
import { NO_THROW, readdirSync, readFileSync, statSync } from '../fs.js'

/**
 * A file, and where its bytes are. The format is 'commonjs', 'module', 'json', or 'untyped' for a .js file whose
 * package.json has no type: `['node_modules/ms/index.js', 'Kx3…', 'untyped', 0, 81920, 84944, 1]`.
 */
export type Packed = [
  name: string, digest: string, format: string, part: number, start: number, end: number, isAscii: 0 | 1
]

export interface Contents {
  /** Such as `['node_modules/.package-lock.json', 'q9B…']`. The digest is empty for one that was not there. */
  records: [file: string, digest: string][]
  /** Those about installed packages that were true when the command ran. */
  facts: string[]
  /** In the order in which a boot loads them. */
  files: Packed[]
}

export const sealKey = (script: string): string => `seal\0${script}`
export const partKey = (script: string, part: number): string => `seal\0${script}\0${part}`

/** A record is a file, a folder of patches, or a `node_modules` folder, which stands for the links in it. */
export function digestOfRecord (path: string): string {
  const stats = statSync(path, NO_THROW)
  if (!stats?.isDirectory()) return stats ? digest(readFileSync(path)) : ''
  const parts = basename(path) === 'node_modules'
    ? linksIn(path)
    : readdirSync(path).map((name) => name + digestOfRecord(join(path, name)))
  return digest(parts.sort().join('/'))
}

function linksIn (folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    if (entry.isSymbolicLink()) return entry.name
    return entry.isDirectory() && entry.name.startsWith('@') ? linksIn(join(folder, entry.name)) : []
  })
}
