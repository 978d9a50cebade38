// A member, its place in the serial order and its stages. Terms: see group.ts.
import { quote } from '../../src/support/text.js'
import { displayNameOf, isEncapsulated, metaOf, type Plugin } from '../private/plugin-shape.js'

/** What the group knows of a member when it is registered. */
export interface Seat {
  plugin: Plugin
  options: unknown
  name: string
  /** Its position among the registrations of its own group. */
  index: number
  /** The nested group that registered it, if any. */
  parent: Member | undefined
  /** The members that `after` puts before it. */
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

/** One plugin of a group. This class leaves it to Fastify; its subclasses start it early. */
export class Member {
  stage: Stage = 'ahead'
  readonly name: string
  readonly encapsulated: boolean
  /** Its position in its group, after that of each group around it. */
  readonly place: readonly number[]
  /** It has made a call that may change answers in ways that the forecast does not know, as a new route does. */
  unpredictable = false
  /** It looked for something in vain and then registered a plugin, as @fastify/oauth2 does with cookies. */
  registersIfAbsent = false
  /** If its options are a function, the group calls that, and Fastify must not. */
  callsOptions = false
  /** It may start before its turn, and has not. */
  startable = false
  /** While an early plugin's function runs: resolves when it has ended, in whatever way. */
  running: Promise<void> | undefined
  /** Once it has started early: the `prefix` that it was registered with. */
  prefixOption: string | undefined
  /** The members of which it has read a decorator, a function or an object, while they were still running. */
  takenFrom: Set<Member> | undefined
  /** Those of them that it may be calling into right now: since the read, it has neither waited nor made a call. */
  justTakenFrom: Set<Member> | undefined

  constructor (readonly seat: Seat) {
    this.name = seat.name
    this.encapsulated = isEncapsulated(seat.plugin)
    this.place = [...seat.parent?.place ?? [], seat.index]
  }

  get label (): string {
    return `Plugin ${quote(this.name)}`
  }

  /** The name by which `dependencies` and `hasPlugin` know it. */
  get declaredName (): string | undefined {
    return metaOf(this.seat.plugin).name
  }

  get displayName (): string {
    return displayNameOf(this.seat.plugin)
  }

  /** Its calls go into the journal. After a failed boot they stay there: Fastify would throw at them. */
  get recordsCalls (): boolean {
    return this.stage === 'ahead' || this.stage === 'failed'
  }

  /** Its own function has ended. */
  get finished (): boolean {
    return this.stage === 'loaded'
  }

  /** It has ended, and registered nothing that has yet to load. */
  get delivered (): boolean {
    return this.stage === 'loaded'
  }

  /** It comes before `other` under serial loading. A nested group comes before its own members. */
  precedes (other: Member): boolean {
    const at = this.place.findIndex((step, i) => step !== other.place[i])
    return at === -1 ? this !== other : at < other.place.length && this.place[at]! < other.place[at]!
  }

  contains (other: Member): boolean {
    return this.place.every((step, i) => step === other.place[i])
  }

  /** `after` has put it, or a group around it, behind `other`. */
  waitedFor (other: Member): boolean {
    return this.seat.waitsFor.some((each) => each.contains(other)) || this.seat.parent?.waitedFor(other) === true
  }

  takeFrom (provider: Member): void {
    if (!this.justTakenFrom) queueMicrotask(() => { this.justTakenFrom = undefined })
    for (const members of [this.takenFrom ??= new Set(), this.justTakenFrom ??= new Set()]) members.add(provider)
  }

  /** Starts a member that is `startable`. `awaited` are those that it had to wait for. */
  start (_awaited: readonly Member[]): void {}

  /** Runs its close hooks for a failed boot, unless that is left to Fastify. */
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

  /** The boot has failed. */
  abandon (): void {
    if (this.stage !== 'loaded') this.stage = 'failed'
  }
}
