// The forecast, from which early members get their answers. Terms: see group.ts.
import type { Member } from './member.js'
import type { Effect, Key, Kind } from './methods.js'

/** An effect, as one member provides it. */
export interface Provision {
  member: Member
  value: unknown
  /** The name of the plugin inside the member that made the call, if the member itself did not. */
  by: string | undefined
}

/** A map with two levels of keys: an effect's kind, then its key. */
export class EffectMap<T> {
  readonly #kinds = new Map<Kind, Map<Key, T>>()

  of (kind: Kind): Map<Key, T> {
    let keys = this.#kinds.get(kind)
    if (!keys) this.#kinds.set(kind, keys = new Map())
    return keys
  }
}

/** The effects that each member provides to later members, whether or not the app has them yet. */
export class Forecast {
  /** Each list is in the order of serial loading. */
  readonly #provisions = new EffectMap<Provision[]>()
  readonly #routeFillers: (() => void)[] = []

  /**
   * Delays `fill`, which adds effects of the kind 'route', until one is looked up. They are many, and rarely needed.
   */
  deferRoutes (fill: () => void): void {
    this.#routeFillers.push(fill)
  }

  /** Has to be called before an effect of the kind 'route' is looked up. */
  fillRoutes (): void {
    for (const fill of this.#routeFillers.splice(0)) fill()
  }

  add (member: Member, [kind, key, value]: Effect, by?: string): void {
    const keys = this.#provisions.of(kind)
    const list = keys.get(key)
    const provision = { member, value, by }
    if (!list) return void keys.set(key, [provision])
    const at = list.findLastIndex((other) => !member.precedes(other.member))
    if (list[at]?.member === member) list[at] = provision
    else list.splice(at + 1, 0, provision)
  }

  allBefore (reader: Member, kind: Kind, key: Key): Provision[] {
    return this.#provisions.of(kind).get(key)?.filter(({ member }) => member.precedes(reader)) ?? []
  }

  lastBefore (reader: Member, kind: Kind, key: Key): Provision | undefined {
    return this.#provisions.of(kind).get(key)?.findLast(({ member }) => member.precedes(reader))
  }

  /** The provision that `reader` would find on its turn, if the app does not have it yet. */
  pending (reader: Member, kind: Kind, key: Key): Provision | undefined {
    const provision = this.lastBefore(reader, kind, key)
    return provision?.member.stage === 'ahead' ? provision : undefined
  }

  /** All pending effects of one kind, in the order of serial loading. */
  allPending (reader: Member, kind: Kind): [Key, unknown][] {
    return [...this.#provisions.of(kind).keys()]
      .flatMap((key) => {
        const provision = this.pending(reader, kind, key)
        return provision ? { key, ...provision } : []
      })
      .sort((a, b) => a.member === b.member ? 0 : a.member.precedes(b.member) ? -1 : 1)
      .map(({ key, value }) => [key, value])
  }
}
