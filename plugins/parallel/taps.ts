// The taps, which catch an early member's use of a real instance. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import type { Lifecycle } from '../lifecycle.js'
import { isPrivateKey, lineage, watchRouteHooks } from '../private/fastify.js'
import { Instances } from './instances.js'
import { LoadingGroups } from './loading-groups.js'
import { dataProperty, type Key, type Method } from './methods.js'
import type { Roster } from './roster.js'
import { dispatcher, MemberStandIns, standIns } from './stand-in.js'

const byRoot = new WeakMap<FastifyInstance, Taps>()

/**
 * A member can close over a real instance, and so bypass its stand-in. So while a group loads, each property of the
 * surrounding instances is replaced by an accessor, which redirects an early member to a stand-in and lets all other
 * code through. A proxy in the root's prototype chain catches missing properties. Both are removed afterwards.
 */
export class Taps {
  /** The tapped instances, each with the function that stops watching its `onRoute` hooks. */
  readonly #tapped = new Map<object, () => void>()
  readonly #instances: Instances

  private constructor (readonly groups: LoadingGroups) {
    this.#instances = groups.instances
  }

  static of ({ root, engine }: Lifecycle): Taps {
    if (!byRoot.has(root)) byRoot.set(root, new Taps(new LoadingGroups(new Instances(root), engine)))
    return byRoot.get(root)!
  }

  attach (roster: Roster): void {
    const { groups } = this
    const { root } = this.#instances
    if (groups.rosters.length === 0) Object.setPrototypeOf(root, this.#catchAll(Object.getPrototypeOf(root)))
    groups.rosters = [...groups.rosters, roster]
    for (const context of lineage(roster.base)) {
      if (this.#tapped.has(context)) continue
      this.#tapped.set(context, watchRouteHooks(context, (hooks) => {
        MemberStandIns.ofActor(groups)?.own.view?.usedRouteHooks(hooks)
      }))
      for (const key of Reflect.ownKeys(context)) {
        this.#tap(context, key, Object.getOwnPropertyDescriptor(context, key)!)
      }
    }
  }

  detach (roster: Roster): void {
    const { groups } = this
    const { root, originals } = this.#instances
    groups.rosters = groups.rosters.filter((other) => other !== roster)
    if (groups.rosters.length > 0) return
    Object.setPrototypeOf(root, Object.getPrototypeOf(Object.getPrototypeOf(root)))
    for (const [context, unwatch] of this.#tapped) {
      unwatch()
      for (const key of Reflect.ownKeys(context)) {
        const original = originals.get(Object.getOwnPropertyDescriptor(context, key)!.get!)
        if (original) Reflect.defineProperty(context, key, original)
      }
    }
    this.#tapped.clear()
  }

  /** The stand-in through which the running code has to use `app`, if it belongs to an early member. */
  #divert (app: object): Record<Key, unknown> | undefined {
    const actor = MemberStandIns.ofActor(this.groups)
    if (!actor?.member.recordsCalls || standIns.has(app)) return undefined
    return actor.forReal(app as FastifyInstance)?.instance as Record<Key, unknown> | undefined
  }

  #getFrom (standIn: Record<Key, unknown>, key: Key): unknown {
    const actor = this.#instances.methods.registers(key) ? MemberStandIns.ofActor(this.groups) : undefined
    actor?.roster.onClosedOverCall(actor.member, key)
    return standIn[key]
  }

  #tap (context: object, key: Key, property: PropertyDescriptor): void {
    if (isPrivateKey(key) || !property.configurable || property.writable === false) return
    const read = (app: object): unknown => {
      if (this.#instances.mode !== 'open') return property.get ? property.get.call(app) : property.value
      const standIn = this.#divert(app)
      if (standIn) return this.#getFrom(standIn, key)
      for (const roster of this.groups.rosters) roster.onRead(key)
      const value: unknown = property.get ? property.get.call(app) : property.value
      if (typeof value !== 'function' || !this.#instances.methods.registers(key)) return value
      return dispatcher(this.groups, key, () => value as Method)
    }
    const write = (app: object, value: unknown): void => {
      const standIn = this.#divert(app)
      if (standIn) standIn[key] = value
      else if (property.set) property.set.call(app, value)
      else this.#assign(app, key, value, app === context ? property : undefined)
    }
    function get (this: object): unknown {
      return read(this)
    }
    function set (this: object, value: unknown): void {
      write(this, value)
    }
    this.#instances.originals.set(get, property)
    const { enumerable } = property
    const settable = property.writable || property.set
    Object.defineProperty(context, key, { get, set: settable ? set : undefined, enumerable, configurable: true })
  }

  #assign (app: object, key: Key, value: unknown, existing?: PropertyDescriptor): void {
    if (existing) existing.value = value
    else if (this.#tapped.has(app) && !isPrivateKey(key)) this.#tap(app, key, dataProperty(value))
    else Object.defineProperty(app, key, dataProperty(value))
    if (this.#instances.mode !== 'open') return
    for (const roster of this.groups.rosters) roster.onWrite(app, ['decorator', key, dataProperty(value)])
  }

  #catchAll (prototype: object): object {
    const instances = this.#instances
    const supplied = (app: object | undefined, key: Key): boolean =>
      instances.mode !== 'look' && this.groups.rosters.some((roster) => instances.bypass(() => roster.onMiss(app, key)))
    return new Proxy(Object.create(prototype) as object, {
      get: (empty, key, app: Record<Key, unknown>) => {
        if (key in empty) return Reflect.get(empty, key, app)
        const standIn = this.#divert(app)
        return standIn ? this.#getFrom(standIn, key) : supplied(app, key) ? app[key] : undefined
      },
      // This trap is not told which instance was asked.
      has: (empty, key) => {
        const standIn = this.#divert(instances.root)
        return key in empty || (standIn ? key in standIn : supplied(undefined, key))
      },
      set: (empty, key, value, app: object) => {
        if (key in empty) return Reflect.set(empty, key, value, app)
        const standIn = this.#divert(app)
        if (standIn) standIn[key] = value
        else this.#assign(app, key, value)
        return true
      }
    })
  }
}
