import type { FastifyInstance, FastifyPluginAsync, FastifyPluginCallback, FastifyPluginOptions, FastifyTypeProvider, FastifyTypeProviderDefault, RawServerBase, RawServerDefault } from 'fastify'
import { findSpec } from '../../src/component.js'
import { type CodedError, errors, hasCode } from '../../src/errors.js'
import { type Deferred, deferred, ignore, isThenable } from '../../src/promises.js'
import { messageOf, printable } from '../../src/text.js'
import { describe } from '../../src/validate.js'
import { kSkipOverride } from '../define-component.js'
import { afterLoading, holdLoading } from '../hold.js'
import { findHost } from '../host.js'
import { startEarly } from './early-component.js'
import { type Key, Ledger } from './ledger.js'
import { Member } from './member.js'
import { callPlugin, disguise, isEncapsulated, isPlugin, kBody, metaOf, nameOf, type Plugin, unwrap } from './plugin-shape.js'
import { Roster } from './roster.js'
import { StandIn } from './stand-in.js'

/** Wraps a plugin, so that the plugins it registers start concurrently and are applied in order. */
export function parallel<
  Options extends FastifyPluginOptions = Record<never, never>,
  Server extends RawServerBase = RawServerDefault,
  Provider extends FastifyTypeProvider = FastifyTypeProviderDefault
> (
  // An async plugin fits this type too. A union of the two would leave an inline function's parameters untyped.
  plugin: FastifyPluginCallback<Options, Server, Provider>
): FastifyPluginAsync<Options, Server, Provider>
export function parallel (plugin: unknown, ...more: unknown[]): unknown {
  if (more.length > 0) throw errors.invalid('The argument of parallel()', 'one plugin that registers the members', `${more.length + 1} arguments`)
  const body = unwrap(plugin)
  if (!isPlugin(body)) throw errors.invalid('The argument of parallel()', 'a plugin, either async or with a callback', describe(body))
  if (body[kBody]) return body

  const load = async (app: FastifyInstance, options: unknown): Promise<void> => {
    const host = findHost(app)
    if (!host) throw errors.missingPlugin('parallel()')
    const standIn: StandIn = new StandIn(app, {
      ledger: new Ledger(() => nameOf(body), () => []),
      intercept: (method, args) => members.intercept(method, args),
      fail: ignore,
      sync () {
        const loaded = Promise.resolve(app.after())
        members.pause(loaded)
        return loaded
      }
    })
    const members = new Group(new Roster(host), [], app, standIn)
    standIn.goLive(app)
    await callPlugin(body, standIn.instance, options)
    members.pause()
    standIn.handOver()
    void host.started.then(() => standIn.retire())
  }

  const group = disguise(async (app: FastifyInstance, options: object): Promise<void> => {
    if (needsContext(body, options)) void app.register(disguise(load, body), options)
    else await load(app, options)
  }, body)
  return Object.assign(group, { [kBody]: body, [kSkipOverride]: metaOf(body).encapsulate !== true })
}

/** Fastify applies a prefix only to an encapsulated plugin, so one that is given a prefix keeps its context. */
function needsContext (body: Plugin, options: unknown): boolean {
  return isEncapsulated(body) && metaOf(body).encapsulate !== true && Boolean((options as { prefix?: string }).prefix)
}

interface Registration {
  source: unknown
  options: unknown
  place: number[]
  /** Resolves, once it is under way, with the plugin that Fastify is to load on its turn. */
  opened: Deferred<unknown>
  /** Called when its turn is over, with the error of loading, if any. */
  commit?: (error: Error | null) => void
}

/** Turns the `register` calls of a group's body into members. */
class Group {
  #count = 0
  /** The registrations since the last join point. They start together. */
  #batch: Registration[] = []
  /** A join point lies ahead of the batch, and only Fastify can get past it. */
  #behindJoin = false
  /** Above 0 while the body waits or has finished: a `register` then comes from elsewhere, and is an ordinary one. */
  #pauses = 0

  constructor (
    private readonly roster: Roster,
    private readonly place: readonly number[],
    private readonly base: FastifyInstance,
    private readonly standIn: StandIn
  ) {}

  intercept (method: Key, [source, options]: unknown[]): boolean {
    if (this.#pauses > 0) return false
    if (method === 'after') {
      this.#batch = []
      this.#behindJoin = true
    }
    // Fastify has the right words for anything that is not a plugin.
    if (method !== 'register' || !(isThenable(source) || isPlugin(unwrap(source)))) return false
    this.#register(source, options || {})
    return true
  }

  /** The body has finished, or waits for `until`: as under serial loading, what it registered may start. */
  pause (until?: Promise<unknown>): void {
    this.#pauses++
    if (!this.#behindJoin) void this.#start(this.#batch)
    this.#batch = []
    const resume = (): void => {
      this.#pauses--
      this.#behindJoin = false
    }
    until?.then(resume, resume)
  }

  #register (source: unknown, options: unknown): void {
    const { boot } = this.roster.host
    if (source instanceof Promise) source.catch(ignore)
    const registration: Registration = { source, options, place: [...this.place, this.#count++], opened: deferred() }
    // A failed boot does not wait for an import.
    boot.initialized.catch(() => registration.opened.resolve(undefined))
    const batch = this.#batch
    batch.push(registration)
    // Fastify reads `prefix` and the like on the member's turn, when the member may have changed them.
    const snapshot = Object.assign(typeof options === 'function' ? () => ({}) : {}, options)
    this.standIn.enqueue('register', [], (real) => {
      holdLoading(real, boot, () => {
        void this.#start(batch)
        return registration.opened.promise
      }, snapshot)
      afterLoading(real, (error, done) => {
        registration.commit?.(error)
        if (!boot.error) return done(error)
        // The boot's error, which names the member, takes the place of this one.
        holdLoading(real, boot, ignore)
        done()
      })
    })
  }

  /** Starts members in order, so one that comes as a promise holds back those after it until it resolves. */
  async #start (batch: Registration[]): Promise<void> {
    const { boot } = this.roster.host
    for (const registration of batch.splice(0)) {
      try {
        const plugin = boot.error ?? unwrap(isThenable(registration.source) ? await registration.source : registration.source)
        const spec = findSpec(plugin)
        if (boot.error) {
          registration.opened.resolve(undefined)
        } else if (spec && (metaOf(plugin as Plugin).dependencies || metaOf(plugin as Plugin).decorators)) {
          // It needs other plugins, so Fastify loads it on its turn.
          registration.opened.resolve(plugin)
        } else if (spec) {
          registration.commit = startEarly(this.roster.host, this.base, spec)
          if (spec.inline) await boot.wait(spec)
          registration.opened.resolve(undefined)
        } else {
          registration.opened.resolve(isPlugin(plugin) ? this.#enrol(registration, plugin) : plugin)
        }
      } catch (cause) {
        const label = `Member ${registration.place.at(-1)! + 1} of a parallel group`
        boot.fail(hasCode(cause) ? cause as CodedError : errors.initFailed(label, printable(messageOf(cause)), { cause }))
        registration.opened.resolve(undefined)
      }
    }
  }

  #enrol (registration: Registration, plugin: Plugin): unknown {
    const { place, options } = registration
    const member = new Member(this.roster, place, this.base, plugin, options)
    registration.commit = (error) => member.commit(error)
    if (plugin[kBody] && !isEncapsulated(plugin) && !needsContext(plugin[kBody] as Plugin, options)) {
      // The members of a nested group join this roster, and so start along with those around them.
      const inner = new Group(this.roster, place, this.base, member.standIn)
      member.nested = { body: plugin[kBody] as Plugin, intercept: inner.intercept.bind(inner), pause: inner.pause.bind(inner) }
    }
    this.roster.add(member, member.needs)
    return member.double
  }
}
