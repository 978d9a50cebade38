// The taps, which catch an early member's use of a real instance. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import { isPause } from '../private/avvio.js'
import { isPrivateKey, lineage, watchRouteHooks } from '../private/fastify.js'
import type { Stage } from './member.js'
import { dataProperty, type Effect, type Key, type Method, Methods } from './methods.js'

/** The instance that a stand-in stands for. */
export interface Target {
  /** That instance, or its parent if Fastify has yet to make it. */
  base: FastifyInstance
  /** The encapsulated member for which Fastify will make it. */
  childOf?: { readonly prefixOption: string | undefined, readonly displayName: string }
  /** That instance, which is known from the member's turn on at the latest. */
  real?: FastifyInstance
}

/** What the taps need of a stand-in. */
interface Diversion {
  readonly instance: FastifyInstance
  call: (name: Key, method: () => Method, args: unknown[]) => unknown
}

/** What the taps need of an early member. */
export interface Actor {
  readonly recordsCalls: boolean
  readonly stage: Stage
  standInFor: (target: Target) => Diversion
  /** Fastify has used these `onRoute` hooks for it: a method that was bound before the group passes no tap. */
  usedRouteHooks: (hooks: unknown[]) => void
}

/** Hears what the plugins that Fastify is loading do to the real instances. */
export interface Listener {
  /** Has to run `call`. `direct`: the member on turn made the call itself, and not a plugin inside it. */
  onCall: <T>(app: FastifyInstance, method: Key, args: unknown[], call: () => T, direct: boolean) => T
  onWrite: (app: object, effect: Effect) => void
  onRead: (key: Key) => void
  /** Returns true if it has added the property that was missing. */
  onMiss: (app: object | undefined, key: Key) => boolean
  /** A registering call from code that runs for no member and no component. */
  onStrayCall: (method: Key) => void
}

/** The init whose code is running, if any. */
type Caller = () => { owner: Actor | undefined } | undefined

const byRoot = new WeakMap<FastifyInstance, Taps>()
/** Every stand-in, by the instance that it hands out. */
export const standIns = new WeakMap<object, Diversion>()

/**
 * A member can close over a real instance, and so get around its stand-in. While a group loads, each property of
 * the instances around it is therefore an accessor, which sends an early member on to a stand-in and lets all
 * other code through. A proxy behind the root catches the properties that do not exist. Both end with the group.
 */
export class Taps {
  readonly methods: Methods
  #listeners: Listener[] = []
  /** The tapped instances, each with what ends the watch on its `onRoute` hooks. */
  readonly #tapped = new Map<object, () => void>()
  /** The property that a tap stands for, by the tap's getter. */
  readonly #originals = new WeakMap<object, PropertyDescriptor>()
  /** 'bypass': the group itself uses the instances. 'look': it only asks, and must change nothing. */
  #mode: 'open' | 'bypass' | 'look' = 'open'

  private constructor (readonly root: FastifyInstance, private readonly caller: Caller) {
    this.methods = new Methods(root)
  }

  static of (root: FastifyInstance, caller: Caller): Taps {
    if (!byRoot.has(root)) byRoot.set(root, new Taps(root, caller))
    return byRoot.get(root)!
  }

  /** The early member whose own code is running, unless Fastify is loading plugins on its behalf. */
  get actor (): Actor | undefined {
    const owner = this.#mode === 'open' && this.#listeners.length > 0 ? this.caller()?.owner : undefined
    return owner?.recordsCalls || owner?.stage === 'parked' ? owner : undefined
  }

  attach (listener: Listener, base: FastifyInstance): void {
    if (this.#listeners.length === 0) Object.setPrototypeOf(this.root, this.#catchAll(Object.getPrototypeOf(this.root)))
    this.#listeners = [...this.#listeners, listener]
    for (const context of lineage(base)) {
      if (this.#tapped.has(context)) continue
      this.#tapped.set(context, watchRouteHooks(context, (hooks) => this.actor?.usedRouteHooks(hooks)))
      for (const key of Reflect.ownKeys(context)) {
        this.#tap(context, key, Object.getOwnPropertyDescriptor(context, key)!)
      }
    }
  }

  detach (listener: Listener): void {
    this.#listeners = this.#listeners.filter((other) => other !== listener)
    if (this.#listeners.length > 0) return
    Object.setPrototypeOf(this.root, Object.getPrototypeOf(Object.getPrototypeOf(this.root)))
    for (const [context, unwatch] of this.#tapped) {
      unwatch()
      for (const key of Reflect.ownKeys(context)) {
        const original = this.#originals.get(Object.getOwnPropertyDescriptor(context, key)!.get!)
        if (original) Reflect.defineProperty(context, key, original)
      }
    }
    this.#tapped.clear()
  }

  bypass<T> (use: () => T): T {
    return this.#in('bypass', use)
  }

  look<T> (ask: () => T): T {
    return this.#in('look', ask)
  }

  /** An own property as it is without its tap. */
  ownProperty (object: object, key: Key): PropertyDescriptor | undefined {
    const property = Object.getOwnPropertyDescriptor(object, key)
    return (property?.get && this.#originals.get(property.get)) ?? property
  }

  /** The same, for one that may be inherited. */
  property (object: object | null, key: Key): PropertyDescriptor | undefined {
    return object ? this.ownProperty(object, key) ?? this.property(Object.getPrototypeOf(object), key) : undefined
  }

  /** Makes a registering call on a real instance, and tells the listeners. */
  apply (app: FastifyInstance, name: Key, method: Method, args: unknown[], direct: boolean): unknown {
    if (this.#mode !== 'open' || this.#listeners.length === 0) return method.apply(app, args)
    const call = this.#listeners.reduce(
      (next, listener) => () => listener.onCall(app, name, args, next, direct),
      (): unknown => method.apply(app, args)
    )
    return this.bypass(call)
  }

  /**
   * A function that calls what `method` returns, by way of the stand-in that applies when it is called. A plugin
   * that patches a method keeps this function, and calls it for other contexts too. It is a proxy, so that the marks
   * which such a plugin puts on a method stay visible; `get` may watch them being read.
   */
  dispatcher (name: Key, method: () => Method, fallback?: object, get?: ProxyHandler<Method>['get']): Method {
    const apply = (_method: Method, self: unknown, args: unknown[]): unknown => {
      const receiver = (self ?? fallback) as FastifyInstance
      const standIn = standIns.get(receiver) ?? this.actor?.standInFor({ base: receiver, real: receiver })
      if (standIn) return standIn.call(name, method, args)
      if (this.#mode === 'open' && !this.caller() && !isPause(args[0])) {
        for (const listener of this.#listeners) listener.onStrayCall(name)
      }
      return this.apply(receiver, name, method(), args, false)
    }
    return new Proxy(method(), { apply, get })
  }

  #in<T> (mode: 'bypass' | 'look', use: () => T): T {
    const outer = this.#mode
    this.#mode = mode
    try {
      return use()
    } finally {
      this.#mode = outer
    }
  }

  /** The stand-in through which the running code has to use `app`, if it belongs to an early member. */
  #divert (app: object): Record<Key, unknown> | undefined {
    const { actor } = this
    if (!actor?.recordsCalls || standIns.has(app)) return undefined
    const real = app as FastifyInstance
    return actor.standInFor({ base: real, real }).instance as unknown as Record<Key, unknown>
  }

  #tap (context: object, key: Key, property: PropertyDescriptor): void {
    if (isPrivateKey(key) || !property.configurable || property.writable === false) return
    const read = (app: object): unknown => {
      if (this.#mode !== 'open') return property.get ? property.get.call(app) : property.value
      const standIn = this.#divert(app)
      if (standIn) return standIn[key]
      for (const listener of this.#listeners) listener.onRead(key)
      const value: unknown = property.get ? property.get.call(app) : property.value
      if (typeof value !== 'function' || !this.methods.registers(key)) return value
      return this.dispatcher(key, () => value as Method)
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
    this.#originals.set(get, property)
    const { enumerable } = property
    const settable = property.writable || property.set
    Object.defineProperty(context, key, { get, set: settable ? set : undefined, enumerable, configurable: true })
  }

  #assign (app: object, key: Key, value: unknown, existing?: PropertyDescriptor): void {
    if (existing) existing.value = value
    else if (this.#tapped.has(app) && !isPrivateKey(key)) this.#tap(app, key, dataProperty(value))
    else Object.defineProperty(app, key, dataProperty(value))
    if (this.#mode !== 'open') return
    for (const listener of this.#listeners) listener.onWrite(app, ['decorator', key, dataProperty(value)])
  }

  #catchAll (prototype: object): object {
    const supplied = (app: object | undefined, key: Key): boolean =>
      this.#mode !== 'look' && this.#listeners.some((listener) => this.bypass(() => listener.onMiss(app, key)))
    return new Proxy(Object.create(prototype) as object, {
      get: (empty, key, app: Record<Key, unknown>) => {
        if (key in empty) return Reflect.get(empty, key, app)
        const standIn = this.#divert(app)
        return standIn ? standIn[key] : supplied(app, key) ? app[key] : undefined
      },
      // This trap is not told which instance was asked.
      has: (empty, key) => {
        const standIn = this.#divert(this.root)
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
