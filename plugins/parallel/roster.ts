import { endsWithin } from '../../src/promises.js'
import type { Host } from '../host.js'
import { type Kind, present } from './ledger.js'
import type { Member } from './member.js'

/** Something that a member's fastify-plugin metadata calls for. */
export interface Need { kind: Kind, key: string | symbol }

/** The members of a group and of the groups nested in it: who comes before whom, and who may start. */
export class Roster {
  /** In the order of serial loading. */
  readonly #members: Member[] = []
  readonly #blocked = new Map<Member, Need[]>()

  constructor (readonly host: Host) {
    const { boot } = host
    boot.events.on('state', () => {
      if (boot.error) for (const member of this.#members) member.abandon()
    })
    boot.closer.before.push((graceEnd) => this.#close(graceEnd))
  }

  add (member: Member, needs: Need[]): void {
    this.#members.splice(this.#members.findLastIndex((other) => precedes(other.place, member.place)) + 1, 0, member)
    this.#blocked.set(member, needs)
    this.#startIfMet(member, true)
  }

  beside (member: Member, side: 'earlier' | 'later'): Member[] {
    const at = this.#members.indexOf(member)
    return side === 'earlier' ? this.#members.slice(0, at) : this.#members.slice(at + 1)
  }

  /** `betweenTurns`: no plugin is halfway through loading, so all that the app has is complete. */
  startThoseMet (betweenTurns: boolean): void {
    for (const member of [...this.#blocked.keys()]) this.#startIfMet(member, betweenTurns)
  }

  start (member: Member): void {
    if (!this.#blocked.delete(member)) return
    const { scheduler } = this.host.boot
    scheduler.unblock(member.task)
    scheduler.pool.fill()
  }

  #startIfMet (member: Member, betweenTurns: boolean): void {
    const open = this.#blocked.get(member)?.filter((need) => !this.#isMet(member, need, betweenTurns))
    if (open?.length) this.#blocked.set(member, open)
    else this.start(member)
  }

  #isMet (member: Member, { kind, key }: Need, betweenTurns: boolean): boolean {
    const earlier = this.beside(member, 'earlier')
    const providers = earlier.filter((other) => kind === 'plugin' && other.declaredName === key ? true : !other.encapsulated && other.ledger.own(kind, key))
    if (providers.length === 0) return betweenTurns && present[kind](member.base, key) && !member.ledger.provided('later', kind, key)?.applied
    // Any earlier member may still add to a namespace.
    const awaited = providers.some((other) => other.ledger.own(kind, key)?.namespace) ? earlier : providers
    if (!awaited.every((other) => other.delivered || other.contains(member))) return false
    for (const other of awaited) member.follows(other)
    return true
  }

  /** Members cannot be aborted. Those that still run get until `graceEnd`, and are closed again when they end. */
  async #close (graceEnd: number): Promise<void> {
    const running = this.#members.flatMap((member) => member.running ?? [])
    if (running.length > 0) await endsWithin(graceEnd - performance.now(), Promise.all(running))
    for (const member of this.#members.toReversed()) {
      void member.running?.then(() => member.closeHooks.run())
      await member.closeHooks.run(member.running !== undefined)
    }
  }
}

function precedes (a: readonly number[], b: readonly number[]): boolean {
  const at = a.findIndex((step, i) => step !== b[i])
  return at === -1 || (at < b.length && a[at]! < b[at]!)
}
