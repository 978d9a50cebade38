// The entries that this process can use, and those that it has made.
import { closeSync, existsSync, fchmodSync, fstatSync, renameSync, rmSync, statSync } from 'node:fs'
import { messageOf } from '../../src/text.js'
import { absolute, mainScript } from '../paths.js'
import { explain } from '../tally.js'
import { type Entry, Pack, PackWriter } from './pack.js'

/** An entry survives this many writes by a script that no longer uses it, as after a change that is undone. */
const MOST_IDLE = 1

/** Makes an entry's body when it is written. With `undefined` the entry is not stored after all. */
export type MakeBody = () => Buffer | undefined

export class Store {
  /** Some entry has changed since the last write began. */
  dirty = false
  /** Who may read the pack. No more than may read the files that it was made from. */
  mode = 0o644
  readonly #entries = new Map<string, Entry>()
  readonly #used = new Set<Entry>()
  readonly #unwritten = new Map<Entry, MakeBody>()
  #packs: Pack[] = []
  #aged = false

  constructor (readonly path: string) {
    this.#takeIn()
  }

  get size (): number {
    return this.#entries.size
  }

  find (key: string): Entry | undefined {
    return this.#entries.get(key)
  }

  /** Keeps the entry in the next pack. Returns whether this is its first use. */
  use (entry: Entry): boolean {
    return this.#used.size < this.#used.add(entry).size
  }

  /** The entry's body, until the next is read. A damaged one is given up. */
  read (entry: Entry): Buffer | undefined {
    const body = entry.pack?.read(entry.offset, entry.length, entry.checksum)
    if (entry.pack && !body && this.#entries.get(entry.key) === entry) {
      this.#entries.delete(entry.key)
      this.dirty = true
    }
    return body
  }

  put (key: string, head: unknown, makeBody?: MakeBody): void {
    const entry = { key, head, script: mainScript, idle: 0, pack: undefined, offset: 0, length: 0, checksum: 0 }
    const old = this.#entries.get(key)
    if (old) this.#unwritten.delete(old)
    if (old && !old.pack) this.#used.delete(old)
    this.#entries.set(key, entry)
    this.#used.add(entry)
    if (makeBody) this.#unwritten.set(entry, makeBody)
    this.dirty = true
  }

  /** Takes the entry out of this process's view, and out of the next pack. */
  remove (key: string): void {
    const entry = this.#entries.get(key)
    if (!entry) return
    this.#entries.delete(key)
    this.#unwritten.delete(entry)
    this.dirty = true
  }

  /**
   * Replaces the pack, pausing after each small step. `booted` says that the process got far enough
   * to have used all that it needs.
   */
  * write (booted: boolean): Generator<void> {
    this.dirty = false
    const temporary = `${this.path}.${process.pid}-${process.hrtime.bigint()}.tmp`
    const writer = new PackWriter(temporary)
    const moves: [Entry, Entry][] = []
    try {
      this.#takeIn()
      yield
      const keeps = this.#keeper(booted)
      for (const entry of [...this.#entries.values()]) {
        if (!keeps(entry)) {
          if (this.#entries.get(entry.key) === entry) this.#entries.delete(entry.key)
          continue
        }
        const makeBody = this.#unwritten.get(entry)
        const body = makeBody ? makeBody() : entry.length > 0 ? this.read(entry) : undefined
        if (body || (!makeBody && entry.length === 0)) moves.push([entry, writer.add(entry, body)])
        yield
      }
      writer.end()
      fchmodSync(writer.pack.fd, this.mode)
      yield
      renameSync(temporary, this.path)
    } catch (error) {
      closeSync(writer.pack.fd)
      rmSync(temporary, { force: true })
      throw error
    }
    yield
    for (const [entry, moved] of moves) this.#unwritten.delete(Object.assign(entry, moved))
    const old = this.#packs
    this.#packs = [writer.pack]
    for (const pack of old) closeSync(pack.fd)
  }

  /** Reads the pack. Another process may have written it since the last time, and its entries are kept too. */
  #takeIn (): void {
    try {
      const stats = statSync(this.path, { throwIfNoEntry: false })
      if (!stats) return explain(`there is no pack at ${this.path} yet`)
      if (this.#packs.some((pack) => fstatSync(pack.fd).ino === stats.ino)) return
      const { pack, entries } = Pack.open(this.path)
      this.#packs.push(pack)
      this.mode &= stats.mode | 0o600
      for (const entry of entries) {
        const own = this.#entries.get(entry.key)
        if (!own || !this.#used.has(own)) this.#entries.set(entry.key, entry)
      }
    } catch (error) {
      explain(`${this.path} is not used: ${messageOf(error)}`)
    }
  }

  /** An entry goes when its script has stopped using it, or is gone. */
  #keeper (booted: boolean): (entry: Entry) => boolean {
    const ages = booted && !this.#aged
    this.#aged ||= booted
    const exists = new Map([[mainScript, true]])
    return (entry) => {
      if (this.#used.has(entry)) Object.assign(entry, { script: mainScript, idle: 0 })
      else if (ages && entry.script === mainScript) entry.idle++
      if (!exists.has(entry.script)) exists.set(entry.script, scriptExists(entry.script))
      return entry.idle <= MOST_IDLE && exists.get(entry.script)!
    }
  }
}

/** `node server` runs server.js. */
function scriptExists (script: string): boolean {
  return ['', '.js'].some((extension) => existsSync(absolute(script) + extension))
}
