// A member, its place in the serial order and its stages. Terms: see group.ts.
import { quote } from '../../src/support/text.js'
import { displayNameOf, isEncapsulated, metaOf, type Plugin } from '../private/plugin-shape.js'

/** A member's registration: all that the group knows of it before it runs. */
export interface Seat {
  plugin: Plugin
  options: unknown
  name: string
  /** The member's position among the registrations of its own group. */
  index: number
  /** The nested group that registered the member, if any. */
  parent: Member | undefined
  /** The members that it has to wait for, mostly because the option `after` says so. */
  waitsFor: Member[]
  /** The option `only` names the member. */
  named: boolean
}

/**
 * | stage   | meaning                                              | next                    |
 * | ------- | ---------------------------------------------------- | ----------------------- |
 * | ahead   | Its turn has not come                                | parked, loading, failed |
 * | parked  | Fastify waits for an early plugin's function         | loading, failed         |
 * | loading | Fastify loads the member, or what it registered      | parked, loaded, failed  |
 * | loaded  | Its turn is over                                     |                         |
 * | failed  | The boot failed before its turn was over             |                         |
 */
export type Stage = 'ahead' | 'parked' | 'loading' | 'loaded' | 'failed'

/** One plugin of a group. A plain `Member` is loaded by Fastify on its turn; the subclasses start early. */
export class Member {
  stage: Stage = 'ahead'
  readonly name: string
  readonly encapsulated: boolean
  /** The member's position in each group around it, outermost first: [2, 0] is the first member of the third. */
  readonly place: readonly number[]
  /** The member has made a call whose effects the forecast may not know in full, such as adding a route. */
  unpredictable = false
  /** The member found something missing and then registered a plugin, as @fastify/oauth2 does with cookies. */
  registersIfAbsent = false
  /** If the member's options are a function, the group calls that function, so Fastify must not. */
  callsOptions = false
  /** The member may start before its turn, and has not started yet. */
  startable = false
  /** While an early plugin's function runs: resolves when it has ended, in whatever way. */
  running: Promise<void> | undefined
  /** The `prefix` that the member was registered with. Set when it starts early. */
  prefixOption: string | undefined
  /** The members that were still running when this one read a function or an object that they had decorated. */
  takenFrom: Set<Member> | undefined
  /**
   * The part of `takenFrom` whose code this member may be calling right now: since the read, it has neither awaited nor
   * made a registering call.
   */
  justTakenFrom: Set<Member> | undefined

  constructor (readonly seat: Seat) {
    this.name = seat.name
    this.encapsulated = isEncapsulated(seat.plugin)
    this.place = [...seat.parent?.place ?? [], seat.index]
  }

  get label (): string {
    return `Plugin ${quote(this.name)}`
  }

  /** The name in the plugin's metadata, which `dependencies` and `hasPlugin` go by. */
  get declaredName (): string | undefined {
    return metaOf(this.seat.plugin).name
  }

  get displayName (): string {
    return displayNameOf(this.seat.plugin)
  }

  /**
   * The member's calls go into the journal. After a failed boot they stay there, since Fastify would throw for them.
   */
  get recordsCalls (): boolean {
    return this.stage === 'ahead' || this.stage === 'failed'
  }

  /** The member's own function has ended. */
  get finished (): boolean {
    return this.stage === 'loaded'
  }

  /** The member has ended, and has registered nothing that has yet to load. */
  get delivered (): boolean {
    return this.stage === 'loaded'
  }

  /** Tells whether this member loads before `other` in serial order. A nested group comes before its own members. */
  precedes (other: Member): boolean {
    const at = this.place.findIndex((step, i) => step !== other.place[i])
    return at === -1 ? this !== other : at < other.place.length && this.place[at]! < other.place[at]!
  }

  /** Tells whether `other` is this member, or is nested in it. */
  contains (other: Member): boolean {
    return this.place.every((step, i) => step === other.place[i])
  }

  /** Tells whether `after` has made this member, or a group around it, wait for `other`. */
  waitedFor (other: Member): boolean {
    return this.seat.waitsFor.some((each) => each.contains(other)) || this.seat.parent?.waitedFor(other) === true
  }

  takeFrom (provider: Member): void {
    if (!this.justTakenFrom) queueMicrotask(() => { this.justTakenFrom = undefined })
    for (const members of [this.takenFrom ??= new Set(), this.justTakenFrom ??= new Set()]) members.add(provider)
  }

  /** Starts a member that is `startable`. `awaited` are the members that it had to wait for. */
  start (_awaited: readonly Member[]): void {}

  /** Runs the member's close hooks after a failed boot. For a plain member, Fastify does that. */
  async rollBack (): Promise<void> {}

  /** Returns the plugin that Fastify is to load. */
  beginTurn (): unknown {
    this.stage = 'loading'
    return this.seat.plugin
  }

  /** Fastify has loaded the member and all below it, or has failed to. */
  endTurn (_cause: Error | null): void {
    if (this.stage !== 'failed') this.stage = 'loaded'
  }

  /** Called when the boot has failed. */
  abandon (): void {
    if (this.stage !== 'loaded') this.stage = 'failed'
  }
}
