// Turns each use of a stand-in into an entry of the member's journal. Terms: see group.ts.
import { isDeepStrictEqual } from 'node:util'
import type { FastifyInstance } from 'fastify'
import { withResolvers } from '../../src/support/promises.js'
import { builtInKeys, isPrivateKey } from '../private/fastify.js'
import { ArgumentContents, copyArguments } from './arguments.js'
import { EarlyAnswers } from './early-answers.js'
import { changedArgumentError, stillRunningWarning } from './early-read.js'
import { isExpress, recordMounts } from './express.js'
import type { Target } from './instances.js'
import type { Journal, Read } from './journal.js'
import type { Member } from './member.js'
import {
  ASKING, dataProperty, isPredictable, type Key, type Kind, type Method, PLAIN, RETURNING_NOTHING, STARTING
} from './methods.js'
import type { Roster } from './roster.js'
import { contentsOf, copy, sameItems, sameWhereSteady } from './snapshots.js'

/** The names that Fastify defines, by root instance. */
const builtIn = new WeakMap<FastifyInstance, Set<Key>>()

/** One instance as one member sees it before its turn. Every use goes into the member's journal. */
export class EarlyView {
  readonly #answers: EarlyAnswers
  /** The functions handed out for registering methods. */
  readonly #methods = new Map<Key, Method>()
  /** The decorators that the member has looked for and not found. */
  readonly #missed = new Set<Key>()
  readonly #warnedOf = new Set<Key>()
  #express: { real: object, standIn: object } | undefined

  constructor (
    private readonly roster: Roster,
    private readonly member: Member,
    private readonly journal: Journal,
    private readonly target: Target,
    private readonly instance: FastifyInstance,
    /** Makes the function that the member gets for a method. `get` traps reads of that function's properties. */
    private readonly dispatcher: (name: Key, method: () => Method, get: ProxyHandler<Method>['get']) => Method
  ) {
    this.#answers = new EarlyAnswers(roster, member, target)
  }

  get (key: Key): unknown {
    const known = this.#methods.get(key)
    if (known) return known
    const { instances } = this.roster
    const property = this.#answers.property(key)
    if (typeof property?.value === 'function' && !PLAIN.has(key)) {
      if (ASKING.has(key)) return (...args: unknown[]) => this.#ask(key, args)
      if (instances.methods.registers(key)) return this.#method(key)
      if (this.#isBuiltIn(key) && !this.#answers.isPending(key)) return this.#method(key)
    }
    if (isPrivateKey(key)) return this.#getPrivate(key, property)
    if (property?.get) return this.#getComputed(key, property)

    const value: unknown = property?.value
    const changer = this.roster.collections.watch(this.member, value)
    this.#recordRead('decorator', key, !property, (real, read) => {
      if (!Object.is(Reflect.get(real, key), value)) return !property && this.#wasLent(key)
      read.changedBy = changer?.()
      return !read.changedBy
    })
    if (property && !this.#answers.isOwn(key)) this.#noteRead(key, value)
    return key === 'express' && isExpress(value) ? this.#standInForExpress(value) : value
  }

  has (key: Key): boolean {
    const present = this.#answers.property(key) !== undefined
    this.#recordRead('decorator', key, !present, (real) => key in real === present || (!present && this.#wasLent(key)))
    return present
  }

  set (key: Key, value: unknown): boolean {
    const property = this.#answers.property(key)
    if (property && !property.set && !property.writable) return false
    if (property?.set && this.#answers.isOwn(key)) {
      property.set.call(this.instance, value)
      return true
    }
    this.#methods.delete(key)
    this.#answers.provide(['decorator', key, dataProperty(value)])
    this.#offerNamespace(key, value)
    this.later((real) => Object.assign(real, { [key]: value }))
    return true
  }

  /** Defines a property, or with `undefined` deletes it. */
  define (key: Key, property: PropertyDescriptor | undefined): boolean {
    this.#methods.delete(key)
    this.member.unpredictable ||= !property
    this.#answers.provide(['decorator', key, property ?? null])
    this.later((real) => property ? Object.defineProperty(real, key, property) : Reflect.deleteProperty(real, key))
    return true
  }

  ownProperty (key: Key): PropertyDescriptor | undefined {
    const property = this.#answers.ownProperty(key)
    this.#recordRead('decorator', key, !property, (real) => {
      const found = this.roster.instances.ownProperty(real, key)
      return !found === !property && Object.is(found?.value, property?.value)
    })
    return property
  }

  ownKeys (): Key[] {
    const keys = this.#answers.ownKeys()
    this.#recordRead('other', 'Object.keys()', false, (real, read) => {
      const found = Reflect.ownKeys(real)
      const added = found.find((key) => !keys.includes(key))
      if (added) Object.assign(read, { kind: 'decorator', key: added, missed: true })
      return sameItems(found, keys)
    })
    return [...keys]
  }

  prototype (): object {
    const { base, childOf } = this.target
    return childOf ? base : Object.getPrototypeOf(base) as object
  }

  /** Records a call, to be made on the turn. */
  call (name: Key, method: () => Method, given: unknown[]): unknown {
    const { member, roster: { instances: { methods } } } = this
    const args = copyArguments(name, given, methods.addsRoute(name))
    if (!isPredictable(name, args)) member.unpredictable = true
    this.#answers.provideCall(name, args)
    if (name === 'decorate') {
      this.#methods.delete(args[0] as Key)
      this.#offerNamespace(args[0] as Key, args[1])
    }

    const returnsPromise = STARTING.has(name) && !args.some((arg) => typeof arg === 'function')
    const started = returnsPromise ? withResolvers<unknown>() : undefined
    let result: unknown
    this.#recordCall(name, args, () => {
      if (name === 'decorate' && this.#wasLent(args[0] as Key)) return
      result = method().apply(this.#real, args)
      started?.resolve(result)
    })
    if (STARTING.has(name)) return started?.promise
    // The member gets the instance back, as from `addHook`. That is wrong for a `use('db')` that returns a client,
    // and for a method of a later Fastify that returns an answer, so the replay checks what the real call returns.
    if (name === 'use') this.#recordRead('other', name, false, (real) => result === real || result === undefined)
    else if (!methods.registers(name)) this.#recordRead('other', name, false, (real) => result === real)
    return RETURNING_NOTHING.has(name) ? undefined : this.instance
  }

  /** Runs `apply` on the turn, in order with the recorded calls. */
  later (apply: (real: FastifyInstance) => unknown): void {
    this.journal.record(() => apply(this.#real))
  }

  /**
   * Records that Fastify has already run these `onRoute` hooks, for a route that the member added through a method
   * bound before the group began. The list of hooks has to be the same on the member's turn.
   */
  usedRouteHooks (hooks: unknown[]): void {
    const seen = [...hooks]
    this.#recordRead('hook', 'onRoute', false, () => sameItems(hooks, seen))
  }

  get #real (): FastifyInstance {
    return this.target.real ?? this.target.base
  }

  #recordCall (method: Key, args: unknown[], call: () => void): void {
    const { journal, member, roster } = this
    const contents = ArgumentContents.of(method, args)
    if (!contents) return journal.record(call, { method, args })
    journal.watch(contents)
    journal.record(() => {
      const change = contents.undoDuring(call)
      if (!change) return
      const error = changedArgumentError(member, method, change.key)
      roster.engine.fail(error)
      throw error
    }, { method, args })
  }

  #recordRead (kind: Kind, key: Key, missed: boolean, check: (real: FastifyInstance, read: Read) => boolean): void {
    if (missed && kind === 'decorator') this.#missed.add(key)
    const afterOwnCall = this.member.unpredictable
    const read: Read = { kind, key, missed, afterOwnCall, stillTrue: () => check(this.#real, read) }
    this.journal.read(read)
  }

  #isBuiltIn (key: Key): boolean {
    const { root } = this.roster.instances
    if (!builtIn.has(root)) builtIn.set(root, builtInKeys(root))
    return builtIn.get(root)!.has(key)
  }

  /**
   * Makes the member's version of a registering method. An earlier member may yet patch the method, as tracers do with
   * `addHook`, so the replay looks it up again at this point of the journal.
   */
  #method (key: Key): Method {
    const guessed = this.#answers.property(key)!.value as Method
    let method = guessed
    this.later((real) => { method = Reflect.get(real, key) as Method })
    const dispatcher = this.dispatcher(key, () => method, (_guessed, mark) => {
      const value: unknown = Reflect.get(guessed, mark)
      if (mark in Function.prototype) return value
      this.#recordRead('decorator', key, false, () => method === guessed || Object.is(Reflect.get(method, mark), value))
      return value
    })
    this.#methods.set(key, dispatcher)
    return dispatcher
  }

  #ask (method: Key, args: unknown[]): unknown {
    if (method === 'hasDecorator') return this.has(args[0] as Key)
    const asked = copy(args, 3) as unknown[]
    const { kind, key, answer } = this.#answers.ask(method, asked)
    const given = copy(answer, 1)
    this.#recordRead(kind, key, !answer, (real) => {
      return isDeepStrictEqual((Reflect.get(real, method) as Method).apply(real, asked), answer)
    })
    return method === 'getSchema' ? answer : given
  }

  /** A getter may build its value anew each time, so values are compared by their contents. */
  #getComputed (key: Key, { get }: PropertyDescriptor): unknown {
    if (this.#answers.isOwn(key)) return get!.call(this.instance)
    if (this.roster.isComponentDecorator(key, get!)) return this.#getComponent(key, get!)
    const value: unknown = this.#isBuiltIn(key) ? this.#answers.builtInValue(key) : get!.call(this.instance)
    const seen = copy(value, 1)
    this.#recordRead('decorator', key, value === undefined, (real) => {
      const found: unknown = Reflect.get(real, key)
      if (Object.is(found, value) || isDeepStrictEqual(copy(found, 1), seen)) return true
      const sameGetter = this.roster.instances.property(real, key)?.get === get && !this.#isBuiltIn(key)
      return sameGetter && sameWhereSteady(seen, found, Reflect.get(real, key))
    })
    this.#noteRead(key, value)
    return value
  }

  /**
   * Reads the decorator of a component. Its value depends on how far the init has got, in serial loading too: an
   * optional one may fail before this member's turn. So the replay checks only that no earlier member has shadowed it.
   */
  #getComponent (key: Key, get: () => unknown): unknown {
    this.#recordRead('decorator', key, false, (real) => this.roster.instances.property(real, key)?.get === get)
    return get.call(this.instance)
  }

  /**
   * Reads private state, such as `app[kHooks]`. What the member does with it cannot be seen, so the replay requires its
   * contents to be unchanged.
   */
  #getPrivate (key: Key, property: PropertyDescriptor | undefined): unknown {
    const contents = contentsOf(property?.value, 2)
    this.#recordRead('other', key, false, (real) => sameItems(contentsOf(Reflect.get(real, key), 2), contents))
    return property?.value
  }

  /** Warns if the member has read a decorator whose provider is still running, and so may not have set it up. */
  #noteRead (key: Key, value: unknown): void {
    const { forecast, namespaces, base, instances } = this.roster
    namespaces.observe(this.member, key)
    const provision = forecast.lastBefore(this.member, 'decorator', key)
    if (!provision || provision.member.finished || provision.member.contains(this.member)) return
    if (namespaces.find(key)) return
    if (Object(value) === value) this.member.takeFrom(provision.member)
    if (this.#warnedOf.has(key)) return
    this.#warnedOf.add(key)
    instances.look(() => base.log).warn(stillRunningWarning(this.member, key, provision))
  }

  #standInForExpress (real: object): object {
    const { member, journal } = this
    if (this.#express?.real !== real) {
      const inOrder = (apply: () => void): void => member.recordsCalls ? journal.record(apply) : apply()
      this.#express = { real, standIn: recordMounts(real, () => member.recordsCalls, inOrder) }
    }
    return this.#express.standIn
  }

  #offerNamespace (key: Key, value: unknown): void {
    if (this.#missed.has(key) && this.#answers.sharesBase) this.roster.namespaces.offer(this.member, key, value)
  }

  /** This member made the namespace `key`, and it was put on the app for an earlier member already. */
  #wasLent (key: Key): boolean {
    const namespace = this.roster.namespaces.find(key)
    return namespace?.maker === this.member && namespace.borrower !== undefined
  }
}
