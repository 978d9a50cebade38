// Makes the seal for `cache --seal`, in the app's process, when the boot has ended. See cache/seal/format.ts.
import { isAscii } from 'node:buffer'
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { folderOf, nameOf } from '../../cache/defer/packages.js'
import { digest } from '../../cache/digest.js'
import { digestOfRecord, type Packed } from '../../cache/seal/format.js'
import type { SealerApi } from '../../cache/seal/command-api.js'
import { count } from '../../src/support/text.js'
import { Records } from './records.js'

/** What has been sealed, for the command to report. */
export interface Sealing {
  files: number
  packages: number
  /** The portable paths of the installers' records. */
  records: string[]
  /** The names of the packages that no record has. */
  unrecorded: string[]
}

/**
 * The size of a part. From about 1 MB, Node keeps a string outside V8's heap, where no garbage collection copies it.
 */
const PART_BYTES = 1_100_000

/** The real path, also for a path whose end does not exist. */
function realOf (path: string): string {
  return existsSync(path) ? realpathSync.native(path) : join(realOf(dirname(path)), basename(path))
}

/**
 * Stores the seal. `required` has the paths in `require.cache`. `deferred` files go into parts of their own, which a
 * boot then need not read.
 */
export function sealPackages (cache: SealerApi, required: string[], deferred: ReadonlySet<string>): Sealing {
  const { portable, absolute } = cache
  const records = new Records()
  const unrecorded = new Set<string>()
  const names = [...new Set([...cache.files, ...required.map(portable)])].filter((name) => {
    const file = absolute(name)
    if (!folderOf(file) || !existsSync(file) || realOf(file) !== file) return false
    return records.covers(file) || !unrecorded.add(nameOf(folderOf(file)!))
  })
  const packer = new Packer(cache)
  for (const name of names) if (!deferred.has(name)) packer.add(name)
  packer.endPart()
  for (const name of names) if (deferred.has(name)) packer.add(name)
  packer.endPart()

  // A link in node_modules may lead to a workspace package, which is the app's own.
  const facts = cache.facts.filter(([, path]) => records.covers(path) && records.covers(realOf(path)))
    .map(([fact]) => fact)
  const { files, parts, mode } = packer
  const digests = records.files.map((file): [string, string] => [portable(file), digestOfRecord(file)])
  if (files.length > 0) cache.save({ records: digests, facts, files }, parts, mode)
  return {
    files: files.length,
    packages: new Set(files.map(([name]) => folderOf(name))).size,
    records: digests.filter(([name, known]) => known && basename(name) !== 'node_modules').map(([name]) => name),
    unrecorded: [...unrecorded]
  }
}

class Packer {
  readonly files: Packed[] = []
  readonly parts: Buffer[] = []
  mode = 0o644
  #pending: Buffer[] = []
  #size = 0

  constructor (private readonly cache: SealerApi) {}

  add (name: string): void {
    const file = this.cache.absolute(name)
    const { mode, ctimeMs } = statSync(file)
    const format = this.#formatOf(file)
    // A package that writes one of its files as it loads may write another text next time.
    if (!format || ctimeMs > performance.timeOrigin) return
    const bytes = readFileSync(file)
    const start = this.#size
    this.#size += bytes.length
    this.#pending.push(bytes)
    this.mode &= mode
    const isPlain = isAscii(bytes) ? 1 : 0
    this.files.push([name, digest(bytes.toString()), format, this.parts.length, start, this.#size, isPlain])
    if (this.#size >= PART_BYTES) this.endPart()
  }

  endPart (): void {
    // One byte is added, since the store treats an empty body as no body, and all the files may be empty.
    if (this.#pending.length > 0) this.parts.push(Buffer.concat(this.#pending, this.#size + 1))
    this.#pending = []
    this.#size = 0
  }

  #formatOf (file: string): string | undefined {
    try {
      const format = this.cache.formatOf(file)
      if (format === 'json') JSON.parse(readFileSync(file, 'utf8').replace(/^\uFEFF/, ''))
      return format
    } catch {
      // The file or its package.json is broken. It stays unsealed, so that Node reports the error.
      return undefined
    }
  }
}

/** The lines about the seal in the command's account. A string is the reason why sealing failed. */
export function sealingLines (sealing: Sealing | string): string[] {
  if (typeof sealing === 'string') return [`Nothing is sealed: ${sealing}.`]
  const { files, packages, records, unrecorded } = sealing
  return [
    files > 0
      ? `Sealed: ${count(files, 'file')} of ${count(packages, 'package')}, until a change to ${records.join(' or ')}.`
      : 'Nothing is sealed: the boot loads no package that an installer has recorded.',
    ...unrecorded.length > 0 ? [`Not sealed, since no installer's record has them: ${unrecorded.join(', ')}.`] : []
  ]
}
