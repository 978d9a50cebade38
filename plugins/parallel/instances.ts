// The real instances of an app, as a group uses them without going through its own taps. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import type { Member } from './member.js'
import { type Key, Methods } from './methods.js'

/** The instance that a stand-in stands for. */
export interface Target {
  /** That instance, or its parent if Fastify has yet to make it. */
  base: FastifyInstance
  /** The encapsulated member for which Fastify will make it. */
  childOf?: Member
  /** That instance, which is known from the member's turn on at the latest. */
  real?: FastifyInstance
}

/** 'open': plugins use the instances. 'bypass': the group does. 'look': it only asks, and must change nothing. */
type Mode = 'open' | 'bypass' | 'look'

/** One for each app, shared by its groups. */
export class Instances {
  readonly methods: Methods
  /** The property that a tap stands for, by the tap's getter. */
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

  /** An own property as it is without its tap. */
  ownProperty (object: object, key: Key): PropertyDescriptor | undefined {
    const property = Object.getOwnPropertyDescriptor(object, key)
    return (property?.get && this.originals.get(property.get)) ?? property
  }

  /** The same, for one that may be inherited. */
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
