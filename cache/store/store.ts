// This process's view of the store: the entries of the pack on disk, and those that it has made or removed since.
// `write` merges them into a new pack. pack.ts describes entries and their kinds.
import { messageOf } from '../../src/support/text.js'
import { filling, isPlainBoot } from '../flags.js'
import { fchmodSync, fstatSync, NO_THROW, statSync } from '../fs.js'
import { mainScript } from '../paths.js'
import { explain } from '../tally.js'
import { type Claim, renewer } from './claims.js'
import { type Entry, Index, type Pack, PackWriter } from './pack.js'
import { removeFile, replaceFile } from './remove.js'

const NEW: Claim = { script: mainScript, idle: 0, served: false, filledFor: [], shareable: filling }
// Taken now, before a test can put fake timers in its place.
const now = process.hrtime.bigint

/** Makes an entry's body when it is written. With `undefined` the entry is not stored after all. */
export type MakeBody = () => Buffer | undefined

export class Store {
  /** Some entry has changed since the last write began. The command always writes, to drop what it did not use. */
  dirty = filling
  /** The file mode of the pack that the command writes. It is narrowed to that of the files that it is made from. */
  mode = 0o644
  /** The entries that have been asked for or made since the last write. One that was removed is `undefined`. */
  readonly #entries = new Map<string, Entry | undefined>()
  /** The keys of the entries that this process has used, in the order of their first use. */
  readonly #used = new Set<string>()
  readonly #unwritten = new Map<Entry, MakeBody>()
  #index: Index | undefined
  /**
   * The pack that this process wrote last, with a 1 for each row that it has used. Its index is read only on demand.
   */
  #written: { pack: Pack, used: Uint8Array } | undefined
  #packs: Pack[] = []
  /** The mode that the command last gave the pack, which a boot only passes on. */
  #filledMode = 0o644
  #aged = false

  constructor (readonly path: string) {
    this.#index = this.#open()
  }

  find (key: string): Entry | undefined {
    const known = this.#entries.get(key)
    if (known || this.#entries.has(key)) return known
    this.#reopenWritten()
    const entry = this.#index?.entry(key)
    if (!entry || !isUsable(entry)) return undefined
    this.#entries.set(key, entry)
    return entry
  }

  /** Keeps the entry in the next pack. */
  use ({ key }: Entry): void {
    this.#used.add(key)
  }

  /** The entry's body, valid until the next read. A damaged entry is removed, and gives `undefined`. */
  read (entry: Entry): Buffer | undefined {
    const body = entry.pack?.read(entry.offset, entry.length, entry.checksum)
    if (body || !entry.pack) return body
    const current = this.find(entry.key)
    if (current?.pack === entry.pack && current.offset === entry.offset) this.remove(entry.key)
    return undefined
  }

  put (key: string, head: unknown, makeBody?: MakeBody): void {
    const old = this.find(key)
    const claim = old?.claim.filledFor.length ? { ...NEW, filledFor: old.claim.filledFor } : NEW
    const entry = { key, head, claim, pack: undefined, offset: 0, length: 0, checksum: 0 }
    this.remove(key)
    this.#entries.set(key, entry)
    this.#used.add(key)
    if (makeBody) this.#unwritten.set(entry, makeBody)
    this.dirty = true
  }

  /** Takes the entry out of this process's view, and out of the next pack. */
  remove (key: string): void {
    const entry = this.find(key)
    if (!entry) return
    this.#entries.set(key, undefined)
    this.#used.delete(key)
    this.#unwritten.delete(entry)
    this.dirty = true
  }

  /**
   * Replaces the pack, and yields after each small step. `booted` says that the process got far enough to have used all
   * that it needs. `bodiesMade` is called once all bodies exist, as the last chance to narrow `mode`.
   */
  * write (booted: boolean, bodiesMade?: () => void): Generator<void> {
    this.dirty = false
    const temporary = this.#temporaryName()
    const writer = new PackWriter(temporary)
    const moves: [Entry, Entry][] = []
    try {
      yield* this.#mergeWithDisk()
      // The command's plain boot uses no stored entry, and so leaves it to the next boot to drop those of no use.
      const renew = renewer(filling && !isPlainBoot, booted, !this.#aged && !isPlainBoot)
      this.#aged = true
      // In the order of their use, which is how the next boot will read them.
      for (const key of new Set([...this.#used, ...this.#entries.keys()])) {
        const entry = this.#entries.get(key)
        if (!entry) continue
        const claim = renew(entry.claim, this.#used.has(key))
        const makeBody = this.#unwritten.get(entry)
        const hasBody = makeBody !== undefined || entry.length > 0
        const body = claim && hasBody ? (makeBody ? makeBody() : this.read(entry)) : undefined
        if (claim && (body || !hasBody)) moves.push([entry, writer.add({ ...entry, claim }, body)])
        else if (!makeBody) this.#entries.delete(key)
        yield
      }
      bodiesMade?.()
      writer.end(filling ? this.mode : this.#filledMode)
      // Only the command's pack is shared. A real boot has the service's secrets, and a schema may contain one.
      if (filling) fchmodSync(writer.pack.fd, this.mode)
      yield
      replaceFile(this.path, temporary, this.#temporaryName())
    } catch (error) {
      writer.pack.close()
      removeFile(temporary)
      throw error
    }
    yield
    this.#releaseWritten(moves, writer.pack)
  }

  /** Frees the memory of the entries that are now in the new pack. Most processes never ask for one again. */
  #releaseWritten (moves: [Entry, Entry][], pack: Pack): void {
    const used = new Uint8Array(moves.length)
    for (const [row, [entry, moved]] of moves.entries()) {
      this.#unwritten.delete(Object.assign(entry, moved))
      if (this.#entries.get(entry.key) !== entry) continue
      this.#entries.delete(entry.key)
      used[row] = Number(this.#used.delete(entry.key))
    }
    this.#written = { pack, used }
    for (const old of this.#packs.splice(0, Infinity, pack)) old.close()
  }

  /** Reads the index of the pack that this process wrote last, when an entry is needed after all. */
  #reopenWritten (): void {
    if (!this.#written) return
    const { pack, used } = this.#written
    this.#written = undefined
    try {
      this.#index = new Index(pack, fstatSync(pack.fd).size)
    } catch (error) {
      return explain(`${this.path} is no longer used: ${messageOf(error)}`)
    }
    const since = [...this.#used]
    this.#used.clear()
    for (const key of [...this.#index.keys.filter((_, row) => used[row]), ...since]) this.#used.add(key)
  }

  #temporaryName (): string {
    return `${this.path}.${process.pid}-${now()}.tmp`
  }

  /** The pack's index, unless this process has that pack open already. */
  #open (): Index | undefined {
    try {
      const stats = statSync(this.path, NO_THROW)
      if (!stats) return void explain(`there is no pack at ${this.path} yet`)
      if (this.#packs.some((pack) => fstatSync(pack.fd).ino === stats.ino)) return undefined
      const index = Index.open(this.path)
      this.#packs.push(index.pack)
      this.mode &= index.mode
      this.#filledMode &= index.mode
      return index
    } catch (error) {
      return void explain(`${this.path} is not used: ${messageOf(error)}`)
    }
  }

  /**
   * Loads every entry before a write. If another process has replaced the pack since, its entries are kept, except
   * where this process has used its own.
   */
  * #mergeWithDisk (): Generator<void> {
    this.#reopenWritten()
    for (const key of this.#used) {
      if (!this.#entries.has(key) && this.find(key)) yield
    }
    const index = this.#index = this.#open() ?? this.#index
    for (const key of index?.keys ?? []) {
      const own = this.find(key)
      if (own && own.pack !== index!.pack) {
        const theirs = index!.entry(key)!
        if (this.#used.has(key)) own.claim = { ...own.claim, filledFor: theirs.claim.filledFor }
        else if (isUsable(theirs)) this.#entries.set(key, theirs)
      }
      yield
    }
    this.#index = undefined
  }
}

/** Other users will read what the command writes, so the command reuses no entry that a real boot has made. */
function isUsable ({ claim }: Entry): boolean {
  return claim.shareable || !filling
}
