// The state of a group that is loading. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import { errors } from '../../src/errors.js'
import type { Engine } from '../../src/hosting.js'
import { endsWithin } from '../../src/support/promises.js'
import type { Lifecycle } from '../lifecycle.js'
import { loadedPluginNames } from '../private/fastify.js'
import { withoutAutoSuffix } from '../private/plugin-shape.js'
import { Collections } from './collections.js'
import { DoubtfulCalls } from './doubtful-calls.js'
import { sharedTooSoonError } from './early-read.js'
import { Forecast } from './forecast.js'
import type { Instances } from './instances.js'
import type { Member } from './member.js'
import { decoratorsOf, type Effect, isPredictable, type Key } from './methods.js'
import { Namespaces } from './namespaces.js'
import { MemberScheduler } from './member-scheduler.js'

/** The members of a group and of the groups nested in it, with the state that they share. */
export class Roster {
  readonly engine: Engine
  readonly forecast = new Forecast()
  readonly collections = new Collections()
  readonly namespaces: Namespaces
  /** In the order of serial loading. */
  readonly members: Member[] = []
  lastLoaded: Member | undefined
  /** The member whose turn it is, last, preceded by the nested groups that contain it. */
  readonly #onTurn: Member[] = []
  readonly #scheduler: MemberScheduler
  /** For each child context of `base`: the member on whose turn Fastify created it. */
  readonly #makers = new WeakMap<object, Member>()
  readonly #doubtful = new DoubtfulCalls((message) => this.instances.look(() => this.base.log).warn(message))

  /** `base` is the instance on which the members are registered. */
  constructor (readonly lifecycle: Lifecycle, readonly instances: Instances, readonly base: FastifyInstance) {
    const engine = this.engine = lifecycle.engine
    this.namespaces = new Namespaces(base)
    this.#scheduler = new MemberScheduler(instances, base, this.members, this.forecast, this.namespaces)
    engine.events.on('state', () => {
      if (engine.error) for (const member of this.members) member.abandon()
    })
    lifecycle.beforeClosing.push((graceEnd) => this.#close(graceEnd))
  }

  add (member: Member): void {
    this.members.splice(this.members.findLastIndex((other) => other.precedes(member)) + 1, 0, member)
    if (member.declaredName && !member.encapsulated) this.provide(member, ['plugin', member.declaredName])
    if (this.engine.error) member.abandon()
    else this.#scheduler.consider(member)
    // A component that has started has added its decorators.
    if (!member.finished) for (const effect of decoratorsOf(member.seat.plugin)) this.provide(member, effect)
  }

  provide (member: Member, effect: Effect, by?: string): void {
    this.forecast.add(member, effect, by)
    this.#scheduler.provided(member, effect)
  }

  /** Called when `member` has finished its own work or its turn. Members that wait for it may now start. */
  progressed (member: Member): void {
    if (!this.engine.error) this.#scheduler.wake(member)
  }

  /** Returns the plugin that Fastify is to load. */
  beginTurn (member: Member): unknown {
    this.#onTurn.push(member)
    return member.beginTurn()
  }

  /** Tells whether `get` is the getter with which `decorate: true` has put a component on the app. */
  isComponentDecorator (key: Key, get: unknown): boolean {
    return this.instances.ownProperty(this.instances.root, key)?.get === get && this.lifecycle.decorators.has(key)
  }

  /** Tells whether Fastify has created the context `app` for the member on turn, or for a plugin inside it. */
  isContextOnTurn (app: object): boolean {
    for (let context: object | null = app; context && context !== this.base; context = Object.getPrototypeOf(context)) {
      const maker = this.#makers.get(context)
      if (maker) return this.#onTurn.includes(maker)
    }
    return false
  }

  endTurn (member: Member, cause: Error | null): void {
    member.endTurn(cause)
    if (this.#onTurn.at(-1) === member) this.#onTurn.pop()
    const namespace = this.namespaces.wronglyLentTo(member)
    if (namespace) this.engine.fail(sharedTooSoonError(namespace, member))
    const misplaced = this.#doubtful.endTurn(member)
    if (misplaced) this.engine.fail(misplaced)
    this.lastLoaded = member
    this.progressed(member)
  }

  /**
   * The taps call this and the `on…` methods below, to report what the member on turn does to the real instances.
   * `direct` means that the member made the call itself, and not a plugin inside it.
   */
  onCall<T> (app: FastifyInstance, method: Key, args: unknown[], call: () => T, direct: boolean): T {
    const member = this.#onTurn.at(-1)
    if (!member) return call()
    if (!isPredictable(method, args)) member.unpredictable = true
    const by = direct ? undefined : withoutAutoSuffix(loadedPluginNames(app).at(-1))
    const { methods } = this.instances
    const provide = (effects: Effect[]): void => effects.forEach((effect) => this.provide(member, effect, by))
    const addsRoute = methods.addsRoute(method)
    if (addsRoute || app === this.base) provide(methods.effectsOf(method, args))
    if (!addsRoute) return call()
    this.forecast.deferRoutes(() => provide(methods.routesOf(this.instances.look(() => app.prefix), method, args)))
    return this.collections.watchDuring(member, call)
  }

  onWrite (app: object, effect: Effect): void {
    const member = this.#onTurn.at(-1)
    if (!member) return
    if (app === this.base) return this.provide(member, effect)
    // This is how we see a new context: Fastify at once assigns it its own `ready`, and that passes through a tap.
    if (!this.#makers.has(app) && Object.getPrototypeOf(app) === this.base) this.#makers.set(app, member)
  }

  /** Called when the early member `later`, going by the async context, calls a real instance that it closed over. */
  onClosedOverCall (later: Member, method: Key): void {
    const member = this.#onTurn.at(-1)
    if (member?.stage === 'loading' && !member.contains(later)) this.#doubtful.note(method, member, later)
  }

  onRead (key: Key): void {
    const member = this.#onTurn.at(-1)
    if (member) this.namespaces.observe(member, key)
  }

  /** Called for a missing property. Returns true if it has now been added, by lending a namespace. */
  onMiss (app: object | undefined, key: Key): boolean {
    const member = this.#onTurn.at(-1)
    return member !== undefined && (app ?? this.base) === this.base && this.namespaces.lend(member, key)
  }

  /**
   * Called for a call on a real instance that has no member's async context, as from a listener on a socket that was
   * opened before the group. While Fastify is parked only members run, and if several do, nothing tells whose call it
   * is.
   */
  onStrayCall (method: Key): void {
    if (this.#onTurn.at(-1)?.stage !== 'parked') return
    if (this.members.some((member) => member.stage === 'ahead' && member.running)) {
      this.engine.fail(errors.strayCall(String(method)))
    }
  }

  /** Rolls the members back in reverse order. Those that still run get until `graceEnd` to end first. */
  async #close (graceEnd: number): Promise<void> {
    const running = this.members.flatMap((member) => member.running ?? [])
    if (running.length > 0) await endsWithin(graceEnd - performance.now(), Promise.all(running))
    for (const member of this.members.toReversed()) await member.rollBack()
  }
}
