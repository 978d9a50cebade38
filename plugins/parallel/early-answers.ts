// The answers that an early member gets before its turn. Terms: see group.ts.
import { METHODS } from 'node:http'
import { EffectMap } from './forecast.js'
import type { Target } from './instances.js'
import type { Member } from './member.js'
import {
  ASKING, dataProperty, type Effect, joinPath, type Key, type Kind, type Method, routeKey, type RouteQuery
} from './methods.js'
import type { Roster } from './roster.js'

/** The app has only one router, so effects of these kinds are visible in every context. */
const APP_WIDE = new Set<Kind>(['route', 'routes', 'constraint strategy'])

/** A placeholder for the shorthand, such as `app.mkcol`, that a recorded `addHttpMethod` will add. */
const notYet = (): void => {}

/**
 * Guesses what an instance will answer on a member's turn: from the member's own recorded calls, then from those of
 * earlier members, then from the app as it is now.
 */
export class EarlyAnswers {
  /** The instance is the one that the group's members share. */
  readonly sharesBase: boolean
  /** The group's members add to this instance or to a parent of it, so the forecast applies to it. */
  readonly #seesForecast: boolean
  readonly #own = new EffectMap<unknown>()

  constructor (private readonly roster: Roster, private readonly member: Member, private readonly target: Target) {
    const { base, childOf } = target
    this.sharesBase = base === roster.base && !childOf
    this.#seesForecast = base === roster.base || Object.prototype.isPrototypeOf.call(roster.base, base)
  }

  get prefix (): string {
    const { base, childOf } = this.target
    return joinPath(this.roster.instances.look(() => base.prefix), childOf?.prefixOption)
  }

  /** Notes what the member adds. A decorator's value is its descriptor, `null` if deleted, `undefined` if unknown. */
  provide (effect: Effect): void {
    const [kind, key, value] = effect
    // `hasPlugin('x')` is still false right after `register(x)`, since x loads after the member's own code.
    if (kind !== 'plugin') this.#own.of(kind).set(key, value)
    if (this.sharesBase || APP_WIDE.has(kind)) this.roster.provide(this.member, effect)
  }

  /** Notes all effects that a recorded call will have. */
  provideCall (method: Key, args: unknown[]): void {
    const { forecast, instances: { methods } } = this.roster
    for (const effect of methods.effectsOf(method, args)) this.provide(effect)
    if (!methods.addsRoute(method)) return
    forecast.deferRoutes(() => methods.routesOf(this.prefix, method, args).forEach((effect) => this.provide(effect)))
  }

  /** The member has added or assigned this property itself. */
  isOwn (key: Key): boolean {
    return this.#own.of('decorator').get(key) !== undefined
  }

  /** Tells whether a recorded call will replace this property. Registering methods do not count. */
  isPending (key: Key): boolean {
    return this.#pending('decorator', key)?.value !== undefined && !this.roster.instances.methods.registers(key)
  }

  property (key: Key): PropertyDescriptor | undefined {
    const { instances, namespaces } = this.roster
    const pending = this.#pending('decorator', key)?.value as PropertyDescriptor | null | undefined
    if (pending !== undefined) return pending ?? undefined
    const present = instances.property(this.target.base, key)
    if (present) return present
    if (typeof key === 'string' && METHODS.includes(key.toUpperCase()) && this.#pending('method', key)) {
      return dataProperty(notYet)
    }
    const namespace = this.sharesBase ? namespaces.madeAfter(this.member, key) : undefined
    return namespace && dataProperty(namespace.value)
  }

  ownProperty (key: Key): PropertyDescriptor | undefined {
    const { base, childOf } = this.target
    const inherited = childOf ? !this.isOwn(key) : !this.#pending('decorator', key) && !Object.hasOwn(base, key)
    return inherited ? undefined : this.property(key)
  }

  ownKeys (): Key[] {
    const present = this.target.childOf ? [] : Reflect.ownKeys(this.target.base)
    const pending = this.sharesBase ? this.roster.forecast.allPending(this.member, 'decorator').map(([key]) => key) : []
    const keys = [...new Set([...present, ...pending, ...this.#own.of('decorator').keys()])]
    return [...keys.filter((key) => typeof key === 'string'), ...keys.filter((key) => typeof key !== 'string')]
  }

  /** The value that one of Fastify's own getters, such as `prefix` or `pluginName`, will have on the turn. */
  builtInValue (key: Key): unknown {
    const { roster, member, target: { base, childOf } } = this
    if (key === 'prefix') return this.prefix
    const now: unknown = roster.instances.look(() => Reflect.get(base, key))
    if (key !== 'pluginName' || !(childOf || this.sharesBase)) return now
    if (childOf) return childOf.displayName
    const toCome = roster.members
      .filter((each) => each.stage === 'ahead' && !each.encapsulated && !member.precedes(each))
    return [now, ...toCome.map((each) => each.displayName)].join(' -> ')
  }

  /** Answers a query method such as `hasPlugin`. `kind` and `key` say what was asked about. */
  ask (method: Key, args: unknown[]): { kind: Kind, key: Key, answer: unknown } {
    const { roster, member, target: { base } } = this
    const kind = ASKING.get(method)!
    const key = keyOf(kind, method, args[0])
    const now = roster.instances.look(() => (Reflect.get(base, method) as Method).apply(base, args))
    if (method === 'getSchemas') {
      const pending = this.#seesForecast ? roster.forecast.allPending(member, 'schema') : []
      return { kind, key, answer: { ...now as object, ...Object.fromEntries([...pending, ...this.#own.of('schema')]) } }
    }
    if (kind === 'routes' || kind === 'other') return { kind, key, answer: now }
    if (kind === 'route') roster.forecast.fillRoutes()
    const pending = this.#pending(kind, key)
    if (kind === 'schema') return { kind, key, answer: now ?? pending?.value }
    const isItsContext = this.sharesBase || this.target.childOf === member
    const itself = kind === 'plugin' && isItsContext && key === member.declaredName
    return { kind, key, answer: now || itself || pending !== undefined }
  }

  #pending (kind: Kind, key: Key): { value: unknown } | undefined {
    const own = this.#own.of(kind)
    if (own.has(key)) return { value: own.get(key) }
    return this.#seesForecast || APP_WIDE.has(kind) ? this.roster.forecast.pending(this.member, kind, key) : undefined
  }
}

function keyOf (kind: Kind, method: Key, argument: unknown): Key {
  if (kind === 'other') return `${String(method)}()`
  if (kind === 'routes') return ''
  if (kind === 'route') return routeKey(Object(argument) as RouteQuery)
  return typeof argument === 'symbol' ? argument : String(argument)
}
