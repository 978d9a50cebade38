// The journal of an early member, and its replay. Terms: see group.ts.
import type { ArgumentContents } from './arguments.js'
import type { Member } from './member.js'
import type { Key, Kind } from './methods.js'

/** Something that an early member asked of an instance. */
export interface Read {
  /** What was asked about, such as the kind 'decorator' and the key 'db'. It identifies the provider for an error. */
  kind: Kind
  key: Key
  /** Asks the real instance, and tells whether the answer is the one that the member got. */
  stillTrue: () => boolean
  /** The read found nothing. */
  missed?: boolean
  /** The member made an unpredictable call before this read, and that call may be what changes the answer. */
  afterOwnCall?: boolean
  /** Set by `stillTrue`, if it knows which member changed the answer. */
  changedBy?: Member
}

export interface Call { method: Key, args: unknown[] }

type Entry = { read: Read } | { apply: () => unknown, call?: Call }

/** All that a member did to Fastify's instances before its turn, in order. */
export class Journal {
  hasReads = false
  /** A read has found nothing. */
  hasMisses = false
  #entries: Entry[] = []
  #next = 0
  readonly #watched: ArgumentContents[] = []

  read (read: Read): void {
    this.hasReads = true
    this.hasMisses ||= read.missed === true
    this.#entries.push({ read })
  }

  record (apply: () => unknown, call?: Call): void {
    this.#entries.push({ apply, call })
  }

  watch (contents: ArgumentContents): void {
    this.#watched.push(contents)
  }

  /** Notes what the member has changed in the arguments of its calls. Called when it ends, awaits or gets its turn. */
  findChanges (): void {
    for (const contents of this.#watched.splice(0)) contents.findChanges()
  }

  /** Makes the recorded calls and asks the reads again. Stops at the first whose answer differs, and returns it. */
  replay (): Read | undefined {
    this.findChanges()
    while (this.#next < this.#entries.length) {
      const entry = this.#entries[this.#next++]!
      if ('apply' in entry) entry.apply()
      else if (!entry.read.stillTrue()) return entry.read
    }
    this.#clear()
    return undefined
  }

  /** Removes the calls that have not been made, and returns them. */
  takeCalls (): Call[] {
    const calls = this.#entries.slice(this.#next).flatMap((entry) => 'apply' in entry ? entry.call ?? [] : [])
    this.#clear()
    return calls
  }

  #clear (): void {
    this.#entries = []
    this.#next = 0
  }
}
