// Makes the seal, at the end of a boot of the command.
import { isAscii } from 'node:buffer'
import { existsSync, readFileSync, realpathSync, statSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { folderOf, nameOf } from '../../cache/defer/packages.js'
import { digest } from '../../cache/digest.js'
import { digestOfRecord, type Packed } from '../../cache/seal/format.js'
import type { SealerApi } from '../../cache/seal/command-api.js'
import { Records } from './records.js'

export interface Sealing {
  files: number
  packages: number
  /** The portable paths of the installers' records. */
  records: string[]
  /** The names of the packages that no record has. */
  unrecorded: string[]
}

/** From about 1 MB, Node keeps a string's bytes outside V8's heap, where no garbage collection has to copy them. */
const PART_BYTES = 1_100_000

/** With the links followed, as far as it exists. */
function realOf (path: string): string {
  return existsSync(path) ? realpathSync.native(path) : join(realOf(dirname(path)), basename(path))
}

/** `required` has the paths of what Node has loaded. `deferred` files come last, so that a boot need not read them. */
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
    // The store takes an empty body for none.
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
      // It is broken, or its package.json is, and Node has to say so.
      return undefined
    }
  }
}

/** For the command's account. */
export function sealingLines (sealing: Sealing | string): string[] {
  if (typeof sealing === 'string') return [`Nothing is sealed: ${sealing}.`]
  const { files, packages, records, unrecorded } = sealing
  const count = (n: number, noun: string): string => `${n} ${noun}${n === 1 ? '' : 's'}`
  return [
    files > 0
      ? `Sealed: ${count(files, 'file')} of ${count(packages, 'package')}, until a change to ${records.join(' or ')}.`
      : 'Nothing is sealed: the boot loads no package that an installer has recorded.',
    ...unrecorded.length > 0 ? [`Not sealed, since no installer's record has them: ${unrecorded.join(', ')}.`] : []
  ]
}
