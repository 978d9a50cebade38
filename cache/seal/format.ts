// A seal, as `cache --seal` stores it for one entry. While the installer's records are as they were, a boot takes the
// installed packages' sources from the store, and checks nothing about them.
import { digest } from '../digest.js'
import { existsSync, readFileSync } from '../fs.js'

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

export const digestOfRecord = (file: string): string => existsSync(file) ? digest(readFileSync(file)) : ''
