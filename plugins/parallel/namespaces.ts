// The one case in which two members may both add what they found absent. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import type { Member } from './member.js'
import type { Key } from './methods.js'
import { sizeOf } from './snapshots.js'

export interface Namespace {
  key: Key
  value: unknown
  /** The member that made it. */
  maker: Member
  /** An earlier member that found it on its turn. In series that one would have found nothing, and made its own. */
  borrower?: Member
  /** The members that were seen adding to it. */
  users: Set<Member>
  /** Its size when each earlier member first read it. */
  sizeSeenBy: Map<Member, number>
}

/**
 * A namespace is an empty collection that a member adds as a decorator because it is absent, as named database
 * clients do. Whichever member gets there first makes it, and the others share that one, in either direction.
 */
export class Namespaces {
  readonly #all = new Map<Key, Namespace>()

  constructor (private readonly base: FastifyInstance) {}

  find (key: Key): Namespace | undefined {
    return this.#all.get(key)
  }

  /** `maker` has decorated `key` after looking for it in vain. */
  offer (maker: Member, key: Key, value: unknown): void {
    if (sizeOf(value) !== 0 || this.#all.has(key)) return
    this.#all.set(key, { key, value, maker, users: new Set(), sizeSeenBy: new Map() })
  }

  /** The namespace that a later member than `reader` has made, and the app does not have yet. */
  madeAfter (reader: Member, key: Key): Namespace | undefined {
    const namespace = this.#all.get(key)
    return namespace && !reader.encapsulated && reader.precedes(namespace.maker) ? namespace : undefined
  }

  /** The member on turn has looked for `key` in vain. Puts a later member's namespace on the app, if there is one. */
  lend (borrower: Member, key: Key): boolean {
    const namespace = this.madeAfter(borrower, key)
    if (!namespace || namespace.borrower) return false
    namespace.borrower = borrower
    this.base.decorate<unknown>(key, namespace.value)
    return true
  }

  /** Counts `reader` as a user if the namespace grows right after its read, as with `app.redis[name] = client`. */
  observe (reader: Member, key: Key): void {
    const namespace = this.madeAfter(reader, key)
    if (!namespace) return
    const size = sizeOf(namespace.value)!
    if (!namespace.sizeSeenBy.has(reader)) namespace.sizeSeenBy.set(reader, size)
    queueMicrotask(() => sizeOf(namespace.value)! > size && namespace.users.add(reader))
  }

  /** A namespace that `member` borrowed, and was not seen adding to. */
  unusedBy (member: Member): Namespace | undefined {
    return this.#unusedBy(member)[0]
  }

  /**
   * A namespace that `member` may only have tested for, as in `if (!app.trusted) app.addHook('onRequest', deny)`.
   * In series it would have found nothing, and taken the other branch.
   */
  wronglyLentTo (member: Member): Namespace | undefined {
    const { plugin } = member.seat
    return this.#unusedBy(member).find(({ value, maker, sizeSeenBy }) => {
      if (plugin === maker.seat.plugin) return false
      // `client('a')` and `client('b')` have one source, and may add their entries after an await. But `timed(auth)`
      // and `timed(trust)` have one source too, so the namespace also has to have grown.
      const hasGrown = sizeOf(value)! > (sizeSeenBy.get(member) ?? Infinity)
      return !hasGrown || String(plugin) !== String(maker.seat.plugin)
    })
  }

  #unusedBy (member: Member): Namespace[] {
    return [...this.#all.values()].filter(({ borrower, users }) => borrower === member && !users.has(member))
  }
}
