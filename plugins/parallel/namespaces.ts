// Namespaces: the one case in which two members may both add a decorator that they found missing. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import type { Member } from './member.js'
import type { Key } from './methods.js'
import { sizeOf } from './snapshots.js'

export interface Namespace {
  key: Key
  value: unknown
  /** The member that created the collection. */
  maker: Member
  /** An earlier member that was lent it on its turn. In serial loading that one would have created its own. */
  borrower?: Member
  /** The members that were seen adding to it. */
  users: Set<Member>
  /** The collection's size when each earlier member first read it. */
  sizeSeenBy: Map<Member, number>
}

/**
 * A namespace is an empty collection that a member adds as a decorator because it is missing, as in
 * `if (!app.redis) app.decorate('redis', {})` for named clients. Whichever member gets there first creates it, and the
 * others share that one, whether they come earlier or later in serial order.
 */
export class Namespaces {
  readonly #all = new Map<Key, Namespace>()

  constructor (private readonly base: FastifyInstance) {}

  find (key: Key): Namespace | undefined {
    return this.#all.get(key)
  }

  /** Called when `maker` has decorated `key` after finding it missing. An empty collection becomes a namespace. */
  offer (maker: Member, key: Key, value: unknown): void {
    if (sizeOf(value) !== 0 || this.#all.has(key)) return
    this.#all.set(key, { key, value, maker, users: new Set(), sizeSeenBy: new Map() })
  }

  /** The namespace that a later member than `reader` has made, and the app does not have yet. */
  madeAfter (reader: Member, key: Key): Namespace | undefined {
    const namespace = this.#all.get(key)
    return namespace && !reader.encapsulated && reader.precedes(namespace.maker) ? namespace : undefined
  }

  /**
   * Called when the member on turn finds `key` missing. Puts a later member's namespace on the app, if there is one.
   */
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
   * A namespace that `member` may only have tested for, as in `if (!app.trusted) app.addHook('onRequest', deny)`. In
   * serial loading it would have found nothing, and taken the other branch.
   */
  wronglyLentTo (member: Member): Namespace | undefined {
    const { plugin } = member.seat
    return this.#unusedBy(member).find(({ value, maker, sizeSeenBy }) => {
      if (plugin === maker.seat.plugin) return false
      // Plugins from one factory, such as `client('a')` and `client('b')`, have the same source text, and may add their
      // entries after an await. But so have unrelated plugins in one wrapper, such as `timed(auth)` and `timed(trust)`.
      // So the namespace also has to have grown.
      const hasGrown = sizeOf(value)! > (sizeSeenBy.get(member) ?? Infinity)
      return !hasGrown || String(plugin) !== String(maker.seat.plugin)
    })
  }

  #unusedBy (member: Member): Namespace[] {
    return [...this.#all.values()].filter(({ borrower, users }) => borrower === member && !users.has(member))
  }
}
