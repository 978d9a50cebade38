// The store's entries for schemas. A key stands for all that its entry was made from, so an entry never changes.
import { isPlainBoot } from '../flags.js'
import type { Entry } from '../store/pack.js'
import type { Store } from '../store/store.js'
import { hit, limit, miss } from '../tally.js'

/** A process that compiles without end, and never has an app that is ready, stops storing here. */
const MOST_ENTRIES = 50_000
const MOST_BYTES = 256 * 2 ** 20

export class Entries {
  #booting = 0
  #hasBooted = false
  /** The store keeps a body until it is written, off the heap. Until then it is read from here. */
  readonly #unwritten = new WeakMap<Entry, WeakRef<Buffer>>()
  /** Checks that passed, and wait for a write that is due anyway. */
  readonly #passed = new Set<string>()
  #count = 0
  #bytes = 0

  constructor (private readonly store: Store) {}

  /** What is compiled once the apps are ready may come from requests, without end, and is not kept. */
  get areOpen (): boolean {
    return this.#booting > 0 || !this.#hasBooted
  }

  /** Returns what to call, once or more, when that app is ready. */
  openForBoot (): () => void {
    let booting = 1
    this.#booting++
    return () => {
      this.#booting -= booting
      this.#hasBooted = true
      booting = 0
    }
  }

  find (key: string): Entry | undefined {
    const entry = this.store.find(`s\0${key}`)
    if (!entry || (entry.pack && isPlainBoot)) return undefined
    this.store.use(entry)
    return entry
  }

  /** Counts code that has just been generated. The command's plain boot also generates what the store has. */
  countNew (key: string, name: () => string): void {
    if (this.store.find(`s\0${key}`)?.pack) hit('schemas')
    else miss('schemas', name(), 'the schema, one that it refers to, an option or the compiler is new')
  }

  /** `undefined` if it is damaged. */
  codeOf (found: Entry): string | undefined {
    // A serializer may be first called several writes after it was found.
    const entry = found.pack?.isClosed ? this.store.find(found.key) ?? found : found
    return (entry.pack ? this.store.read(entry) : this.#unwritten.get(entry)?.deref())?.toString()
  }

  put (key: string, head: unknown, code: string): void {
    if (this.#isFull(code.length)) return
    const body = Buffer.from(code)
    // UTF-8 has no form for half a surrogate pair, which a property's name may contain.
    if (body.length !== code.length && body.toString() !== code) return
    this.store.put(`s\0${key}`, head, giving(body))
    this.#unwritten.set(this.store.find(`s\0${key}`)!, new WeakRef(body))
    for (const passed of this.#passed) this.store.put(`s\0${passed}`, 0)
    this.#passed.clear()
  }

  /** Runs `check` unless it has passed before. That alone causes no write: a schema may contain the boot's time. */
  passes (key: string, check: () => boolean): boolean {
    if (this.find(key) || this.#passed.has(key)) return true
    if (!check()) return false
    if (this.#isFull(0)) return true
    if (this.#bytes > 0) this.store.put(`s\0${key}`, 0)
    else this.#passed.add(key)
    return true
  }

  #isFull (bytes: number): boolean {
    const full = ++this.#count > MOST_ENTRIES || (this.#bytes += bytes) > MOST_BYTES
    if (full) limit('no more schemas, after too many new ones')
    return full
  }
}

/** On its own, so that the closure keeps the body alone. */
const giving = (body: Buffer) => (): Buffer => body

export function countUse (entry: Entry, name: () => string): void {
  if (entry.pack) hit('schemas')
  else miss('schemas', name(), 'it shares the code of an equal schema that is new')
}
