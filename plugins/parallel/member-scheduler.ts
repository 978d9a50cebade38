// Decides when an early member starts. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import { hooksOf } from '../private/fastify.js'
import { metaOf } from '../private/plugin-shape.js'
import { EffectMap, type Forecast } from './forecast.js'
import type { Instances } from './instances.js'
import type { Member } from './member.js'
import type { Effect, Key } from './methods.js'
import type { Namespaces } from './namespaces.js'

/** The needs that fastify-plugin metadata can declare, and how to ask an instance whether it has each. */
const HAS = {
  plugin: (app, key) => app.hasPlugin(key as string),
  decorator: (app, key) => app.hasDecorator(key),
  'request decorator': (app, key) => app.hasRequestDecorator(key),
  'reply decorator': (app, key) => app.hasReplyDecorator(key)
} satisfies Record<string, (app: FastifyInstance, key: Key) => boolean>

type Need = [kind: keyof typeof HAS, key: Key]

function needsOf (member: Member): Need[] {
  const { dependencies, decorators } = metaOf(member.seat.plugin)
  if (!dependencies && !decorators) return []
  const lists = {
    plugin: dependencies,
    decorator: decorators?.fastify,
    'request decorator': decorators?.request,
    'reply decorator': decorators?.reply
  }
  return Object.entries(lists).flatMap(([kind, keys]) => [keys ?? []].flat().map((key) => [kind, key] as Need))
}

function addTo<K, V> (lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key)
  if (list) list.push(value)
  else lists.set(key, [value])
}

/**
 * Starts each early member once the members that it waits for have loaded. One that is never started here starts on its
 * turn. A waiting member is listed under just one thing that it waits for, so the cost is linear in the members.
 */
export class MemberScheduler {
  /** For each member, the members that are waiting for it. */
  readonly #behindMember = new Map<Member, Member[]>()
  /** The members that need an effect which no member is yet known to provide. */
  readonly #behindEffect = new EffectMap<Member[]>()

  constructor (
    private readonly instances: Instances,
    private readonly base: FastifyInstance,
    private readonly members: readonly Member[],
    private readonly forecast: Forecast,
    private readonly namespaces: Namespaces
  ) {}

  consider (member: Member): void {
    if (!member.startable || member.stage !== 'ahead' || this.#needsItsContext(member)) return
    // `after` promises correct answers. But the forecast cannot show `printRoutes()` a route that the other member has
    // only recorded. So if the other has made such a call, this one waits until the other's turn is over.
    const named = member.seat.waitsFor
    const loading = named.find((other) => !other.delivered || (other.unpredictable && other.stage !== 'loaded'))
    if (loading) return addTo(this.#behindMember, loading, member)

    const awaited = [...named]
    for (const need of needsOf(member)) {
      const providers = this.#providersOf(member, need)
      if (!providers) return addTo(this.#behindEffect.of(need[0]), need[1], member)
      awaited.push(...providers)
    }
    const running = awaited.findLast((other) => !other.delivered && !other.contains(member))
    if (running) return addTo(this.#behindMember, running, member)
    member.start(awaited)
  }

  provided (provider: Member, [kind, key]: Effect): void {
    const lists = this.#behindEffect.of(kind)
    for (const member of lists.get(key) ?? []) addTo(this.#behindMember, provider, member)
    lists.delete(key)
  }

  wake (other: Member): void {
    const waiting = this.#behindMember.get(other) ?? []
    this.#behindMember.delete(other)
    for (const member of waiting) this.consider(member)
  }

  /** The members to wait for to meet a need, or `undefined` if neither a member nor the app is known to meet it. */
  #providersOf (member: Member, [kind, key]: Need): Member[] | undefined {
    const { forecast, namespaces, members, instances, base } = this
    const providers = forecast.allBefore(member, kind, key).map((provision) => provision.member)
    if (providers.length === 0) return instances.look(() => HAS[kind](base, key)) ? [] : undefined
    // Any earlier member may still add to a namespace.
    return kind === 'decorator' && namespaces.find(key) ? members.filter((other) => other.precedes(member)) : providers
  }

  /** An `onRegister` hook prepares each new context before its plugin runs, which cannot happen before the turn. */
  #needsItsContext (member: Member): boolean {
    if (!member.encapsulated || member.seat.named) return false
    const { forecast, base } = this
    return hooksOf(base, 'onRegister').length > 0 || forecast.lastBefore(member, 'hook', 'onRegister') !== undefined
  }
}
