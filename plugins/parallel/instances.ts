// Lets a group use the app's real instances without triggering its own taps. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import type { Member } from './member.js'
import { type Key, Methods } from './methods.js'

/** The instance that a stand-in stands for. */
export interface Target {
  /** The real instance, or its parent if Fastify has yet to create it. */
  base: FastifyInstance
  /** The encapsulated member for which Fastify will create the instance, as a child of `base`. */
  childOf?: Member
  /** The real instance, which is known from the member's turn on at the latest. */
  real?: FastifyInstance
}

/**
 * Who is using the real instances.
 * - 'open': plugins are, so the taps are active.
 * - 'bypass': the group is, so the taps pass everything through.
 * - 'look': the group is, and only reads. Even a missing property must not cause a namespace to be lent.
 */
type Mode = 'open' | 'bypass' | 'look'

/** Access to the real instances of one app. All of the app's groups share this object. */
export class Instances {
  readonly methods: Methods
  /** The original property that each tap has replaced, by the tap's getter. */
  readonly originals = new WeakMap<object, PropertyDescriptor>()
  #mode: Mode = 'open'

  constructor (readonly root: FastifyInstance) {
    this.methods = new Methods(root)
  }

  get mode (): Mode {
    return this.#mode
  }

  bypass<T> (use: () => T): T {
    return this.#in('bypass', use)
  }

  look<T> (ask: () => T): T {
    return this.#in('look', ask)
  }

  /** The descriptor of an own property, as it is without its tap. */
  ownProperty (object: object, key: Key): PropertyDescriptor | undefined {
    const property = Object.getOwnPropertyDescriptor(object, key)
    return (property?.get && this.originals.get(property.get)) ?? property
  }

  /** Like `ownProperty`, for a property that may be inherited. */
  property (object: object | null, key: Key): PropertyDescriptor | undefined {
    return object ? this.ownProperty(object, key) ?? this.property(Object.getPrototypeOf(object), key) : undefined
  }

  #in<T> (mode: Mode, use: () => T): T {
    const outer = this.#mode
    this.#mode = mode
    try {
      return use()
    } finally {
      this.#mode = outer
    }
  }
}
