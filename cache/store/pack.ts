// The format of a pack: the entries' bodies, then their index as JSON, then the index's length and checksum.
// A pack is never changed. Its file stays open, so its bodies can be read after another has taken its place.
import { closeSync, fstatSync, openSync, readSync, writeSync } from 'node:fs'
import { crc32 } from 'node:zlib'
import { checkOwner } from './trust.js'

const FOOTER_BYTES = 8

export interface Entry {
  key: string
  /** What tells whether the entry still holds, and all of a small entry. */
  head: unknown
  /** The script whose process last used it. */
  script: string
  /** How many times in a row that script has written a pack without having used it. */
  idle: number
  /** Where its body is, if it has one. */
  pack: Pack | undefined
  offset: number
  length: number
  checksum: number
}

type Row = [key: string, head: unknown, script: number, idle: number, offset: number, length: number, checksum: number]

let scratch = Buffer.alloc(0)

export class Pack {
  constructor (readonly fd: number) {}

  /** Throws for a file that is missing, damaged or not to be trusted. */
  static open (path: string): { pack: Pack, entries: Entry[] } {
    const pack = new Pack(openSync(path, 'r'))
    try {
      const stats = fstatSync(pack.fd)
      checkOwner(path, stats)
      return { pack, entries: pack.#readIndex(stats.size) }
    } catch (error) {
      closeSync(pack.fd)
      throw error
    }
  }

  #readIndex (size: number): Entry[] {
    const end = size - FOOTER_BYTES
    const footer = Buffer.alloc(FOOTER_BYTES)
    if (end >= 0) readSync(this.fd, footer, 0, FOOTER_BYTES, end)
    const length = footer.readUInt32LE(0)
    const index = length > 0 && length <= end && this.read(end - length, length, footer.readUInt32LE(4))
    if (!index) throw new Error('the pack is damaged')
    const { scripts, rows } = JSON.parse(index.toString()) as { scripts: string[], rows: Row[] }
    return rows.map((row) => ({
      key: row[0], head: row[1], script: scripts[row[2]]!, idle: row[3],
      pack: this, offset: row[4], length: row[5], checksum: row[6]
    }))
  }

  /** The bytes, unless they are damaged. The next call overwrites them. */
  read (offset: number, length: number, checksum: number): Buffer | undefined {
    if (scratch.length < length) scratch = Buffer.allocUnsafeSlow(length)
    const bytes = scratch.subarray(0, length)
    try {
      return readSync(this.fd, bytes, 0, length, offset) === length && crc32(bytes) === checksum ? bytes : undefined
    } catch {
      return undefined
    }
  }
}

export class PackWriter {
  readonly pack: Pack
  size = 0
  readonly #scripts = new Map<string, number>()
  readonly #rows: string[] = []

  constructor (path: string) {
    this.pack = new Pack(openSync(path, 'wx+', 0o600))
  }

  /** Returns the entry as it is in the new pack. */
  add (entry: Entry, body: Buffer | undefined): Entry {
    const { key, head, script, idle } = entry
    const place = { offset: body ? this.size : 0, length: body?.length ?? 0, checksum: body ? crc32(body) : 0 }
    if (body) this.#write(body)
    if (!this.#scripts.has(script)) this.#scripts.set(script, this.#scripts.size)
    const row: Row = [key, head, this.#scripts.get(script)!, idle, place.offset, place.length, place.checksum]
    this.#rows.push(JSON.stringify(row))
    return { ...entry, ...place, pack: this.pack }
  }

  end (): void {
    const index = Buffer.from(`{"scripts":${JSON.stringify([...this.#scripts.keys()])},"rows":[${this.#rows.join()}]}`)
    const footer = Buffer.alloc(FOOTER_BYTES)
    footer.writeUInt32LE(index.length, 0)
    footer.writeUInt32LE(crc32(index), 4)
    this.#write(index)
    this.#write(footer)
  }

  #write (bytes: Buffer): void {
    for (let done = 0; done < bytes.length;) done += writeSync(this.pack.fd, bytes, done)
    this.size += bytes.length
  }
}
