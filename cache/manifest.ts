// Reads which package is installed in a folder, so that the cache can check its version against those it knows.
import { join } from 'node:path'
import { readFileSync } from './fs.js'

/** Throws if the folder's package.json is missing or is not JSON. */
export function nameAndVersionIn (folder: string): { name?: string, version?: string } {
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
}
