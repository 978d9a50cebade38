// The store's entries for schemas. A key is a digest of all that its entry was made from, so an entry never changes.
// There are three kinds:
//
//     A validator   key  's\0r_T1L1eZuzrJVzyXBJEIXB'
//                   head [['3xZNDQg7owuAv2TAL5zh2u', 'ref', '#', 'id', []], …]      the steps of private/ajv-trace.ts
//                   body const validate10=validate,schema11=values[0],schema12=values[4];return function(data, …
//     A serializer  key  's\0a2wLUrJFsPdWDxN6HevjU7'
//                   head { changes: [[['0', 'type'], 'object']] }                   the `Effects` of serializers.ts
//                   body []\n … function anonymous0 (input) { …                     see private/fastify-stringify.ts
//     A check       key  's\0iP3zjGbiz6qzsE8P_-waGa', head 0 and no body. It says that a schema was found valid.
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
  /** The bodies of new entries, to be read until they are written. The store keeps them alive, off V8's heap. */
  readonly #unwritten = new WeakMap<Entry, WeakRef<Buffer>>()
  /** The keys of checks that have passed. They are stored only when a new entry causes a write anyway. */
  readonly #passed = new Set<string>()
  #count = 0
  #bytes = 0

  constructor (private readonly store: Store) {}

  /** Whether schemas are cached now. Once the apps are ready, schemas may come from requests, without end. */
  get areOpen (): boolean {
    return this.#booting > 0 || !this.#hasBooted
  }

  /** Keeps the entries open while an app boots. Call the result, once or more, when that app is ready. */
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

  /** The entry's stored code, or `undefined` if that is damaged. */
  codeOf (found: Entry): string | undefined {
    // A serializer may first be called after the pack that it was found in has been replaced and closed.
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

  /**
   * Runs `check` unless it has passed before. A new pass alone causes no write, or a schema that contains the time of
   * the boot would rewrite the store at every boot.
   */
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

/** A separate function, so that the closure keeps only the body alive, and not the code's string too. */
const giving = (body: Buffer) => (): Buffer => body

/** Counts a found entry: a hit if it came from the pack, and a miss if this process has just made it. */
export function countUse (entry: Entry, name: () => string): void {
  if (entry.pack) hit('schemas')
  else miss('schemas', name(), 'it shares the code of an equal schema that is new')
}
