// Reads and writes a pack: the store's one file for a build of Node, such as `cr2Rl7QK0Lk9zUizV1VMn8.pack`.
//
// A pack holds entries. An entry has a key, a head and maybe a body. The head is a small JSON value that tells whether
// the entry is still valid, or is all of a small entry. The body is bytes, read only on demand. The file has, in order:
//
//     bodies   each aligned to 8 bytes
//     table    five 32-bit numbers for each entry (see COLUMNS), as in  24 0 0 305232 1051126713
//     a line   {"mode":420,"claims":[{"script":"server.js",…}],"keys":["self","graph",…]}
//     heads    each head's JSON, end to end, parsed on demand, as in  "Z_BHY8Jsq_qqhc0PklSp-j"0[[…
//     footer   three 32-bit numbers (see FOOTER_BYTES)
//
// The table, the line and the heads are the index. These are the kinds of entry, each with the file that explains it:
//
//     key                           head               body
//     self                          a digest           the cache's own code cache   open.ts
//     c\0node_modules/ms/index.js   a digest           a module's code cache        modules/scripts.ts
//     r\0node_modules/yaml/dist     facts and answers                               modules/resolutions.ts
//     i\0.\0./counter.js            facts and answers                               modules/resolutions.ts
//     graph                         0, once proven     the linked graph             link/format.ts
//     notes                         "server.js"        the plain boot's notes       cli/cache/notes.ts
//     defer\0server.js              0                  the deferred packages        defer/format.ts
//     seal\0server.js               0                  the seal's contents          seal/format.ts
//     s\0r_T1L1eZuzrJVzyXBJEIXB     side effects       a validator or a serializer  schemas/entries.ts
//
// A pack is never changed. Its file stays open, so its bodies can still be read after a new pack has replaced it.
import { closeSync, fstatSync, openSync, readSync, writeSync } from '../fs.js'
import { checksumOf } from './checksum.js'
import type { Claim } from './claims.js'
import { checkOwner } from './trust.js'

/** The footer has the length of the table, the length of the whole index, and the index's checksum. */
const FOOTER_BYTES = 12
/** A row of the table has where the head ends, the claim's index, and the body's offset, length and checksum. */
const COLUMNS = 5
/** V8 would copy a code cache that is not aligned to a machine word. */
const ALIGNMENT = 8
/** How much is read at once. Bodies lie in the order in which a boot used them, so one read serves many. */
const WINDOW_BYTES = 128 * 1024

export interface Entry {
  key: string
  /** The JSON value that tells whether the entry is still valid. For a resolution it is the whole entry. */
  head: unknown
  claim: Claim
  /** The pack that the entry was read from or written to. It is `undefined` for one that is not written yet. */
  pack: Pack | undefined
  offset: number
  length: number
  checksum: number
}

interface Contents { mode: number, claims: Claim[], keys: string[] }

/** An open pack file, from which bodies are read. */
export class Pack {
  #window: Buffer | undefined
  #from = 0
  #to = 0

  constructor (public fd: number) {}

  /** A body's bytes, or `undefined` if they are damaged. The next call may overwrite them. */
  read (offset: number, length: number, checksum: number): Buffer | undefined {
    try {
      const bytes = length > WINDOW_BYTES ? this.readApart(offset, length) : this.#throughWindow(offset, length)
      return bytes.length === length && checksumOf(bytes) === checksum ? bytes : undefined
    } catch {
      return undefined
    }
  }

  /** Reads into a buffer of its own, which no later read overwrites. */
  readApart (offset: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafeSlow(length)
    return bytes.subarray(0, readSync(this.fd, bytes, 0, length, offset))
  }

  #throughWindow (offset: number, length: number): Buffer {
    const window = this.#window ??= Buffer.allocUnsafeSlow(WINDOW_BYTES)
    if (offset < this.#from || offset + length > this.#to) {
      const inOrder = offset >= this.#from && offset < this.#to + WINDOW_BYTES
      this.#from = this.#to = offset
      this.#to += readSync(this.fd, window, 0, inOrder ? WINDOW_BYTES : length, offset)
    }
    return window.subarray(offset - this.#from, Math.min(offset + length, this.#to) - this.#from)
  }

  get isClosed (): boolean {
    return this.fd < 0
  }

  close (): void {
    closeSync(this.fd)
    // The descriptor's number may soon be reused for another file.
    this.fd = -1
  }
}

export class Index {
  /** The file mode that the command allowed for the pack, such as 0o644. */
  readonly mode: number
  readonly keys: string[]
  readonly #claims: Claim[]
  readonly #rows = new Map<string, number>()
  readonly #table: Uint32Array
  readonly #heads: string

  /** Throws for a file that is missing, damaged or not to be trusted. */
  static open (path: string): Index {
    const pack = new Pack(openSync(path, 'r'))
    try {
      const stats = fstatSync(pack.fd)
      checkOwner(path, stats)
      return new Index(pack, stats.size)
    } catch (error) {
      pack.close()
      throw error
    }
  }

  /** Throws if the pack is damaged. */
  constructor (readonly pack: Pack, size: number) {
    const end = size - FOOTER_BYTES
    const footer = end > 0 ? pack.readApart(end, FOOTER_BYTES) : Buffer.alloc(FOOTER_BYTES)
    const tableBytes = footer.readUInt32LE(0)
    const length = footer.readUInt32LE(4)
    const index = length > tableBytes && length <= end && pack.readApart(end - length, length)
    if (!index || (checksumOf(index) ^ tableBytes) !== footer.readInt32LE(8)) throw new Error('the pack is damaged')
    const lineEnd = index.indexOf('\n', tableBytes)
    const { mode, claims, keys } = JSON.parse(index.toString('utf8', tableBytes, lineEnd)) as Contents
    this.mode = mode
    this.keys = keys
    this.#claims = claims
    this.#table = new Uint32Array(index.buffer.slice(0, tableBytes))
    this.#heads = index.toString('utf8', lineEnd + 1)
    for (let row = 0; row < keys.length; row++) this.#rows.set(keys[row]!, row)
  }

  entry (key: string): Entry | undefined {
    const row = this.#rows.get(key)
    if (row === undefined) return undefined
    const table = this.#table
    const at = row * COLUMNS
    return {
      key,
      head: JSON.parse(this.#heads.slice(row && table[at - COLUMNS], table[at])),
      claim: this.#claims[table[at + 1]!]!,
      pack: this.pack,
      offset: table[at + 2]!,
      length: table[at + 3]!,
      checksum: table[at + 4]!
    }
  }
}

export class PackWriter {
  readonly pack: Pack
  #size = 0
  #heads = ''
  readonly #keys: string[] = []
  readonly #claims = new Map<string, number>()
  readonly #table: number[] = []

  constructor (path: string) {
    this.pack = new Pack(openSync(path, 'wx+', 0o600))
  }

  /** Returns the entry as it is in the new pack. */
  add (entry: Entry, body: Buffer | undefined): Entry {
    const place = { offset: body ? this.#size : 0, length: body?.length ?? 0, checksum: body ? checksumOf(body) : 0 }
    if (body) this.#write(body)
    this.#size = Math.ceil(this.#size / ALIGNMENT) * ALIGNMENT
    const claim = JSON.stringify(entry.claim)
    if (!this.#claims.has(claim)) this.#claims.set(claim, this.#claims.size)
    this.#keys.push(entry.key)
    this.#heads += JSON.stringify(entry.head ?? null)
    this.#table.push(this.#heads.length, this.#claims.get(claim)!, place.offset, place.length, place.checksum)
    return { ...entry, ...place, pack: this.pack }
  }

  end (mode: number): void {
    const table = Buffer.from(Uint32Array.from(this.#table).buffer)
    const line = `{"mode":${mode},"claims":[${[...this.#claims.keys()].join()}],"keys":${JSON.stringify(this.#keys)}}\n`
    const index = Buffer.concat([table, Buffer.from(line + this.#heads)])
    const footer = Buffer.alloc(FOOTER_BYTES)
    footer.writeUInt32LE(table.length, 0)
    footer.writeUInt32LE(index.length, 4)
    footer.writeInt32LE(checksumOf(index) ^ table.length, 8)
    this.#write(index)
    this.#write(footer)
  }

  #write (bytes: Buffer): void {
    for (let done = 0; done < bytes.length;) {
      done += writeSync(this.pack.fd, bytes, done, bytes.length - done, this.#size + done)
    }
    this.#size += bytes.length
  }
}
