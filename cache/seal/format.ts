// The stored form of a seal, which `cache --seal` makes for one entry script.
//
// - A seal is a copy of the installed packages' sources in the store. While its records are unchanged, a boot takes
//   those sources from the store, and checks neither the files nor the facts about them.
// - A record is a file in which the installer lists what it has installed, such as node_modules/.package-lock.json.
// - A part is one entry with about 1 MB of those sources, end to end.
// - The audit (audit.ts) compares the seal with the disk after the boot.
import { basename, join } from 'node:path'
import { digest } from '../digest.js'
import { NO_THROW, readdirSync, readFileSync, statSync } from '../fs.js'

/**
 * A sealed file, and its byte range in a part. The format is 'commonjs', 'module', 'json', or 'untyped' for a .js file
 * whose package.json has no `type`.
 */
export type Packed = [
  name: string, digest: string, format: string, part: number, start: number, end: number, isAscii: 0 | 1
]

/**
 * The body of the entry 'seal\0server.js', as JSON. Each part has that key, a NUL and its number.
 *
 *     { records: [['node_modules/.package-lock.json', 'UQTYXHMT2BmbjnUBYy3MSx'], ['patches', ''], …],
 *       facts: ['pnode_modules/ms\0d', 'mnode_modules/ms\0GmtNlzl5DAuUq5bIzAUH4o', …],
 *       files: [['node_modules/fastify/fastify.js', 'nwOrwBMoysyBtcOVpzUzoa', 'commonjs', 0, 0, 36119, 1], …] }
 */
export interface Contents {
  /** The digest is empty for a record that was not there, and has to stay absent. */
  records: [file: string, digest: string][]
  /** The facts about installed packages that were true when the command ran. */
  facts: string[]
  /** The sealed files, in the order in which a boot loads them. */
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
