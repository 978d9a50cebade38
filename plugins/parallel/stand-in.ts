// The proxy that a group's body and its early members get in place of a Fastify instance. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import { ignore, isThenable } from '../../src/support/promises.js'
import { isPause } from '../private/avvio.js'
import { whoseCallError } from './early-read.js'
import { EarlyView } from './early-view.js'
import type { Target } from './instances.js'
import type { Journal } from './journal.js'
import type { LoadingGroups } from './loading-groups.js'
import type { Member } from './member.js'
import type { Key, Method } from './methods.js'
import type { Roster } from './roster.js'

/** The code that holds a stand-in: a group's body, an early plugin or an early component. */
export interface StandInHolder {
  /** Returns what an `await` on the instance waits for, or `undefined` to leave that to Fastify. */
  sync: () => Promise<unknown> | undefined
  /** Called for each registering call. Returns true if it has handled the call. */
  intercept: (method: Key, args: unknown[]) => boolean
}

/** Every stand-in, by the instance that it hands out. */
export const standIns = new WeakMap<object, StandIn>()
const byMember = new WeakMap<Member, MemberStandIns>()

/** The stand-ins of one early member: the one that it is given, and one for each instance that it closed over. */
export class MemberStandIns {
  readonly own: StandIn
  readonly #others = new Map<object, StandIn>()

  constructor (
    private readonly groups: LoadingGroups,
    readonly roster: Roster,
    readonly member: Member & StandInHolder,
    readonly journal: Journal
  ) {
    const target = { base: roster.base, childOf: member.encapsulated ? member : undefined }
    this.own = new StandIn(groups, target, member, this)
    byMember.set(member, this)
  }

  /** The stand-ins of the actor: the early member in whose async context the code runs. */
  static ofActor ({ actor }: LoadingGroups): MemberStandIns | undefined {
    return actor && byMember.get(actor)
  }

  /**
   * The stand-in for a real instance that is used in this member's async context. There is none for a context that
   * Fastify has made for the plugin that it is loading: that plugin is using it, from a shared client's callback.
   */
  forReal (real: FastifyInstance): StandIn | undefined {
    return this.roster.isContextOnTurn(real) ? undefined : this.for({ base: real, real })
  }

  /**
   * Decides who is using the stand-in of `other` in this member's async context, and returns true if this member is.
   * Usually `other` is, from a callback that a shared client runs in the context of whoever called it first. But an
   * earlier member that has ended runs only when it is called, through a helper such as `app.addGuard()`.
   */
  isUserOf (other: MemberStandIns): boolean {
    const { member, groups: { rosters } } = this
    const owner = other.member
    // This member's group loads inside a member of the other group.
    if (rosters.indexOf(other.roster) < rosters.indexOf(this.roster)) return owner.stage !== 'ahead'
    if (other.roster !== this.roster) return !owner.running
    if (!owner.precedes(member)) return false
    return !owner.running || owner.contains(member) || member.justTakenFrom?.has(owner) === true
  }

  for (target: Target): StandIn {
    const { own, member } = this
    const real = target.real ?? (target.childOf ? undefined : target.base)
    const ownReal = member.encapsulated ? own.target.real : this.roster.base
    if (target === own.target || (real && real === ownReal)) return own
    let standIn = this.#others.get(real ?? target)
    if (!standIn) {
      standIn = new StandIn(this.groups, real ? { base: real, real } : target, member, this)
      this.#others.set(real ?? target, standIn)
    }
    return standIn
  }
}

/**
 * Wraps a registering method, so that each call goes through whichever stand-in applies at the time of the call. That
 * cannot be fixed in advance: a plugin that patches a method keeps this function, and calls it for other contexts too.
 * It is a proxy, so that the marks which such a plugin puts on a method stay visible. `get` traps their reads.
 */
export function dispatcher (
  groups: LoadingGroups, name: Key, method: () => Method, fallback?: object, get?: ProxyHandler<Method>['get']
): Method {
  const apply = (_method: Method, self: unknown, args: unknown[]): unknown => {
    const receiver = (self ?? fallback) as FastifyInstance
    const standIn = standIns.get(receiver) ?? MemberStandIns.ofActor(groups)?.forReal(receiver)
    if (standIn) return standIn.call(name, method, args)
    if (groups.instances.mode === 'open' && !groups.engine.caller && !isPause(args[0])) {
      for (const roster of groups.rosters) roster.onStrayCall(name)
    }
    return groups.apply(receiver, name, method(), args, false)
  }
  return new Proxy(method(), { apply, get })
}

/**
 * The instance that a plugin in a group is given. Until the plugin's turn, an `EarlyView` answers and records for it.
 * From then on it passes everything to the real instance.
 */
export class StandIn {
  readonly instance: FastifyInstance
  readonly #view: EarlyView | undefined
  #resolving = false

  /** `family` is the member's set of stand-ins. A group's body has none, and no view, since it runs on its turn. */
  constructor (
    private readonly groups: LoadingGroups,
    readonly target: Target,
    private readonly user: StandInHolder,
    private readonly family?: MemberStandIns
  ) {
    const instance = this.instance = new Proxy({}, this.#handler()) as FastifyInstance
    this.#view = family && new EarlyView(family.roster, family.member, family.journal, target, instance,
      (name, method, get) => dispatcher(groups, name, method, instance, get))
    standIns.set(instance, this)
  }

  /** The view while calls are recorded, and `undefined` from the turn on. */
  get view (): EarlyView | undefined {
    return this.family?.member.recordsCalls ? this.#view : undefined
  }

  /** Runs `apply` on the real instance: now, or in its place in the journal. */
  whenLive (apply: (real: FastifyInstance) => void): void {
    if (this.view) this.view.later(apply)
    else apply(this.#real)
  }

  /** Handles a call of a registering method. */
  call (name: Key, method: () => Method, args: unknown[]): unknown {
    const acting = this.#acting
    if (acting !== this) return acting.#take(name, method, args)
    const { family, groups: { actor, engine } } = this
    if (family) family.member.justTakenFrom = undefined
    // The actor holds a decorator of this member's. So the call may come from the actor, through an async helper, or
    // from this member, in a callback. Nothing tells which.
    if (family && actor?.takenFrom?.has(family.member)) engine.fail(whoseCallError(name, family.member, actor))
    return this.#take(name, method, args)
  }

  #take (name: Key, method: () => Method, args: unknown[]): unknown {
    if (name === 'after' && typeof args[0] !== 'function') return this.#sync()
    if (this.user.intercept(name, args)) return this.instance
    if (this.view) return this.view.call(name, method, args)
    const result = this.groups.apply(this.#real, name, method(), args, this.family?.member.stage === 'parked')
    return result === this.#real ? this.instance : result
  }

  get #real (): FastifyInstance {
    return this.target.real ?? this.target.base
  }

  /** The stand-in of the member that is really using this one, as when a member closed over the body's `app`. */
  get #acting (): StandIn {
    const actor = MemberStandIns.ofActor(this.groups)
    const { family } = this
    return actor && actor !== family && (!family || actor.isUserOf(family)) ? actor.for(this.target) : this
  }

  /** The view that answers now, or `undefined` when the real instance does. */
  get #early (): EarlyView | undefined {
    return this.#acting.view
  }

  #onReal<T> (use: (real: FastifyInstance) => T): T {
    return this.groups.withoutActor(() => use(this.#real))
  }

  #handler (): ProxyHandler<object> {
    return {
      get: (_shell, key) => key === 'then' ? this.#acting.#then() : this.#get(key),
      set: (_shell, key, value, receiver) => {
        if (receiver !== this.instance) return Reflect.set({}, key, value, receiver)
        return this.#early?.set(key, value) ?? this.#onReal((real) => Reflect.set(real, key, value))
      },
      has: (_shell, key) => this.#early?.has(key) ?? this.#onReal((real) => key in real),
      deleteProperty: (_shell, key) => this.#early?.define(key, undefined) ?? Reflect.deleteProperty(this.#real, key),
      ownKeys: () => this.#early?.ownKeys() ?? Reflect.ownKeys(this.#real),
      getPrototypeOf: () => this.#early?.prototype() ?? Reflect.getPrototypeOf(this.#real),
      // A proxy may report a property as non-configurable only if it is so on the proxy's own target, the shell.
      defineProperty: (shell, key, property) => {
        if (property.configurable === false) Reflect.defineProperty(shell, key, property)
        return this.#early?.define(key, property) ?? Reflect.defineProperty(this.#real, key, property)
      },
      getOwnPropertyDescriptor: (shell, key) => {
        const view = this.#early
        const property = view ? view.ownProperty(key) : this.groups.instances.ownProperty(this.#real, key)
        return Reflect.getOwnPropertyDescriptor(shell, key) ?? (property && { ...property, configurable: true })
      },
      setPrototypeOf: () => false,
      preventExtensions: () => false
    }
  }

  #get (key: Key): unknown {
    const view = this.#early
    if (view) return view.get(key)
    const { groups, groups: { instances } } = this
    const real = this.#real as unknown as Record<Key, unknown>
    if (!instances.methods.registers(key)) return this.#onReal(() => real[key])
    const value = instances.bypass(() => real[key])
    return typeof value === 'function' ? dispatcher(groups, key, () => value as Method, this.instance) : value
  }

  #then (): unknown {
    // Resolving a promise with the instance reads `then` again.
    if (this.#resolving || (!this.view && !this.#onReal(isThenable))) return undefined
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
    return this.user.sync() ?? this.#onReal((real) => Promise.resolve(real.after()))
  }
}
