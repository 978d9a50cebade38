/**
 * A list that does not keep its members alive. Closing uses it to tell live work from dead: once a promise or a reply
 * has been garbage-collected, no code is left that could settle or send it.
 */
export class WeakList<T extends object, Info = undefined> {
  readonly #entries = new Map<WeakRef<T>, Info>()
  readonly #registry = new FinalizationRegistry<WeakRef<T>>((member) => this.delete(member))

  constructor (private readonly onEmpty: () => void) {}

  /** The number of members, which may still include some that have been collected. */
  get size (): number {
    return this.#entries.size
  }

  set (member: WeakRef<T>, info: Info): void {
    if (!this.#entries.has(member)) this.#registry.register(member.deref()!, member)
    this.#entries.set(member, info)
  }

  delete (member: WeakRef<T>): void {
    if (this.#entries.delete(member) && this.#entries.size === 0) this.onEmpty()
  }

  /** Drops the members that have been collected, and returns the others. */
  alive (): [WeakRef<T>, Info][] {
    for (const member of this.#entries.keys()) if (!member.deref()) this.delete(member)
    return [...this.#entries]
  }
}
