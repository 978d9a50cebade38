// The proxy that a group's body and its early members get in place of a Fastify instance. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import { ignore, isThenable } from '../../src/support/promises.js'
import type { Stage } from './member.js'
import type { Key, Method } from './methods.js'
import { standIns, type Taps, type Target } from './taps.js'

/** The member, or the group's body, that a stand-in was made for. */
export interface User {
  /** Its turn has not come, so its calls go into its journal. */
  readonly recordsCalls?: boolean
  readonly stage?: Stage
  /** Returns what an `await` on the instance waits for, or `undefined` to leave that to Fastify. */
  sync: () => Promise<unknown> | undefined
  /** May take a registering call for itself, and then returns true. */
  intercept: (method: Key, args: unknown[]) => boolean
}

/** What answers for an instance while a member's calls are recorded. */
export interface View {
  get: (key: Key) => unknown
  has: (key: Key) => boolean
  set: (key: Key, value: unknown) => boolean
  /** Defines a property, or with `undefined` deletes it. */
  define: (key: Key, property: PropertyDescriptor | undefined) => boolean
  ownProperty: (key: Key) => PropertyDescriptor | undefined
  ownKeys: () => Key[]
  prototype: () => object
  /** Records a call, to be made on the turn. */
  call: (name: Key, method: () => Method, args: unknown[]) => unknown
  /** Runs `apply` on the turn, in order with the recorded calls. */
  later: (apply: (real: FastifyInstance) => unknown) => void
}

/**
 * The instance that a plugin in a group is given. Until the plugin's turn a view answers for it;
 * from then on it passes everything to the real instance.
 */
export class StandIn {
  readonly instance: FastifyInstance
  readonly #view: View | undefined
  #resolving = false

  constructor (
    private readonly taps: Taps,
    readonly target: Target,
    private readonly user: User,
    makeView?: (instance: FastifyInstance) => View
  ) {
    this.instance = new Proxy({}, this.#handler()) as FastifyInstance
    this.#view = makeView?.(this.instance)
    standIns.set(this.instance, this)
  }

  /** Runs `apply` on the real instance: now, or in its place in the journal. */
  whenLive (apply: (real: FastifyInstance) => void): void {
    if (this.user.recordsCalls) this.#view!.later(apply)
    else apply(this.#real)
  }

  /** Takes a call of a registering method. */
  call (name: Key, method: () => Method, args: unknown[]): unknown {
    const acting = this.#acting
    if (acting !== this) return acting.call(name, method, args)
    if (name === 'after' && typeof args[0] !== 'function') return this.#sync()
    if (this.user.intercept(name, args)) return this.instance
    if (this.user.recordsCalls) return this.#view!.call(name, method, args)
    const result = this.taps.apply(this.#real, name, method(), args, this.user.stage === 'parked')
    return result === this.#real ? this.instance : result
  }

  get #real (): FastifyInstance {
    return this.target.real ?? this.target.base
  }

  /** The stand-in of the member whose code is running. That may have got hold of this one, which is another's. */
  get #acting (): StandIn {
    const { actor } = this.taps
    return actor && actor !== (this.user as object) ? actor.standInFor(this.target) as StandIn : this
  }

  /** The view that answers now, or `undefined` when the real instance does. */
  get #early (): View | undefined {
    const acting = this.#acting
    return acting.user.recordsCalls ? acting.#view : undefined
  }

  #handler (): ProxyHandler<object> {
    return {
      get: (_shell, key) => key === 'then' ? this.#acting.#then() : this.#get(key),
      set: (_shell, key, value, receiver) => {
        if (receiver !== this.instance) return Reflect.set({}, key, value, receiver)
        return this.#early?.set(key, value) ?? Reflect.set(this.#real, key, value)
      },
      has: (_shell, key) => this.#early?.has(key) ?? key in this.#real,
      deleteProperty: (_shell, key) => this.#early?.define(key, undefined) ?? Reflect.deleteProperty(this.#real, key),
      ownKeys: () => this.#early?.ownKeys() ?? Reflect.ownKeys(this.#real),
      getPrototypeOf: () => this.#early?.prototype() ?? Reflect.getPrototypeOf(this.#real),
      // A proxy may call a property fixed only if its own target, the shell, has it so.
      defineProperty: (shell, key, property) => {
        if (property.configurable === false) Reflect.defineProperty(shell, key, property)
        return this.#early?.define(key, property) ?? Reflect.defineProperty(this.#real, key, property)
      },
      getOwnPropertyDescriptor: (shell, key) => {
        const view = this.#early
        const property = view ? view.ownProperty(key) : this.taps.ownProperty(this.#real, key)
        return Reflect.getOwnPropertyDescriptor(shell, key) ?? (property && { ...property, configurable: true })
      },
      setPrototypeOf: () => false,
      preventExtensions: () => false
    }
  }

  #get (key: Key): unknown {
    const view = this.#early
    if (view) return view.get(key)
    const { taps } = this
    const real = this.#real as unknown as Record<Key, unknown>
    if (!taps.methods.registers(key)) return real[key]
    const value = taps.bypass(() => real[key])
    return typeof value === 'function' ? taps.dispatcher(key, () => value as Method, this.instance) : value
  }

  #then (): unknown {
    // Resolving a promise with the instance reads `then` again.
    if (this.#resolving || (!this.user.recordsCalls && !isThenable(this.#real))) return undefined
    return (onLoaded?: (instance: FastifyInstance) => unknown, onError?: (error: unknown) => unknown) => {
      const result = this.#sync().then(() => {
        this.#resolving = true
        try {
          return onLoaded?.(this.instance)
        } finally {
          this.#resolving = false
        }
      }, onError)
      result.catch(ignore)
      return result
    }
  }

  #sync (): Promise<unknown> {
    return this.user.sync() ?? Promise.resolve(this.#real.after())
  }
}
