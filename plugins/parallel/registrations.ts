// Puts each member in Fastify's queue of plugins, where it will get its turn. Terms: see group.ts.
import { type CodedError, errors, hasCode } from '../../src/errors.js'
import { findSpec } from '../../src/hosting.js'
import { type Resolvers, withResolvers, ignore, isThenable } from '../../src/support/promises.js'
import { messageOf, printable } from '../../src/support/text.js'
import { afterLoading, pauseLoading } from '../private/avvio.js'
import { isEncapsulated, isPlugin, kBody, metaOf, nameOf, type Plugin, unwrap } from '../private/plugin-shape.js'
import { EarlyComponent } from './early-component.js'
import { EarlyPlugin } from './early-plugin.js'
import type { LoadingGroups } from './loading-groups.js'
import { Member, type Seat } from './member.js'
import type { Key } from './methods.js'
import type { Roster } from './roster.js'
import { checkSelection, type Selection } from './selection.js'
import type { StandIn } from './stand-in.js'

/** The arguments of `parallel()`, validated. */
export interface GroupDefinition { body: Plugin, selection: Selection }

/** Fastify applies a prefix only to an encapsulated plugin, so a body that is given one keeps its context. */
export function keepsContext (body: Plugin, options: unknown): boolean {
  return isEncapsulated(body) && metaOf(body).encapsulate !== true && Boolean((options as { prefix?: string }).prefix)
}

interface Registration {
  /** A plugin, or a promise of one. */
  source: unknown
  options: unknown
  index: number
  member?: Member
  /** Resolves once the member is known. If the source is no plugin, it resolves with that, for Fastify to refuse. */
  opened: Resolvers<unknown>
}

/** Turns the `register` calls of a group's body into members. */
export class Registrations {
  #count = 0
  /** The names of the members so far, in order. */
  readonly #names: string[] = []
  readonly #byName = new Map<string, Member[]>()
  /** The registrations since the last join point, which is an `await` or an `after`. They start together. */
  #batch: Registration[] = []
  /** An `after` precedes the batch, which therefore starts only when Fastify has loaded up to it. */
  #behindJoin = false
  /** Above 0 while the body waits or has ended: a `register` then comes from elsewhere, and is an ordinary one. */
  #pauses = 0
  #ended = false

  constructor (
    private readonly groups: LoadingGroups,
    private readonly roster: Roster,
    private readonly selection: Selection,
    private readonly standIn: StandIn,
    /** For a nested group: the member of the outer group that it is. */
    private readonly parent?: Member
  ) {}

  /** Handles the body's `register` calls, and returns true for those. Other calls go on to the instance. */
  intercept (method: Key, [source, options]: unknown[]): boolean {
    if (this.#pauses > 0) return false
    if (method === 'after') {
      this.#batch = []
      this.#behindJoin = true
    }
    // Anything that is not a plugin goes to Fastify, which refuses it with its own error.
    if (method !== 'register' || !(isThenable(source) || isPlugin(unwrap(source)))) return false
    this.#register(source, options || {})
    return true
  }

  /**
   * Called when the body begins to await `until`. As in serial loading, what it has registered so far may now start.
   */
  pause (until?: Promise<unknown>): void {
    this.#pauses++
    if (!this.#behindJoin) void this.#open(this.#batch)
    this.#batch = []
    const resume = (): void => {
      this.#pauses--
      this.#behindJoin = false
    }
    until?.then(resume, resume)
  }

  /** The body has ended. */
  end (): void {
    this.pause()
    this.#ended = true
    this.#checkNames()
  }

  #register (source: unknown, options: unknown): void {
    const { roster, roster: { engine, instances } } = this
    if (source instanceof Promise) source.catch(ignore)
    const registration: Registration = { source, options, index: this.#count++, opened: withResolvers() }
    // A failed boot does not wait for an import.
    if (isThenable(source)) engine.initialized.catch(() => registration.opened.resolve(undefined))
    const batch = this.#batch
    batch.push(registration)

    const takeTurn = async (): Promise<unknown> => {
      void this.#open(batch)
      const other = await registration.opened.promise
      return registration.member && !engine.error ? roster.beginTurn(registration.member) : other
    }
    // If the options are a function, an early member calls it itself, and Fastify must not call it a second time.
    const handed = typeof options !== 'function'
      ? options
      : Object.assign((real: unknown) => registration.member?.callsOptions ? {} : options(real), options)

    this.standIn.whenLive((real) => instances.bypass(() => {
      pauseLoading(real, engine, takeTurn, handed)
      afterLoading(real, (error, done) => {
        if (registration.member) roster.endTurn(registration.member, error)
        // The boot's error, which names the member, takes the place of this one.
        if (engine.error) pauseLoading(real, engine, ignore)
        const proceed = (): void => done(engine.error ? undefined : error)
        // A plugin has called `done` from a shared client's callback, in an early member's async context. If Fastify
        // went on in there, the calls of the next plugins would be taken for that member's.
        if (this.groups.actor) this.groups.context.runInAsyncScope(proceed)
        else proceed()
      })
    }))
  }

  /** Turns a batch into members, in order. One that comes as a promise, as from `import()`, delays those after it. */
  async #open (batch: Registration[]): Promise<void> {
    const { engine } = this.roster
    for (const registration of batch.splice(0)) {
      const { source, opened, index } = registration
      try {
        const plugin = engine.error ? undefined : unwrap(isThenable(source) ? await source : source)
        const member = isPlugin(plugin) && !engine.error ? this.#enrol(registration, plugin) : undefined
        opened.resolve(member || engine.error ? undefined : plugin)
        if (member instanceof EarlyComponent && member.blocksLoading) await member.blocksLoading
      } catch (cause) {
        const label = `Member ${index + 1} of a parallel group`
        const reason = printable(messageOf(cause))
        engine.fail(hasCode(cause) ? cause as CodedError : errors.initFailed(label, reason, { cause }))
        opened.resolve(undefined)
      }
    }
  }

  #enrol (registration: Registration, plugin: Plugin): Member {
    const { only, after } = this.selection
    const name = nameOf(plugin)
    const copies = this.#byName.get(name) ?? []
    const waitsFor = (after.get(name) ?? []).flatMap((other) => this.#byName.get(other) ?? [])
    // The previous copy of this plugin registered something that it found missing. Wait, or this one would do so too.
    if (copies.at(-1)?.registersIfAbsent) waitsFor.push(copies.at(-1)!)
    const { index, options } = registration
    const seat: Seat = { plugin, options, name, index, parent: this.parent, waitsFor, named: only?.has(name) ?? false }

    const member = registration.member = this.#memberFor(seat)
    this.#byName.set(name, copies)
    copies.push(member)
    this.#names.push(name)
    this.#checkNames()
    this.roster.add(member)
    return member
  }

  #memberFor (seat: Seat): Member {
    const { groups, roster } = this
    const { plugin, options } = seat
    const { dependencies, decorators } = metaOf(plugin)
    const spec = findSpec(plugin)
    if ((this.selection.only && !seat.named) || (spec && (dependencies || decorators))) return new Member(seat)
    if (spec) return new EarlyComponent(groups, roster, seat, spec)

    const inner = plugin[kBody] as GroupDefinition | undefined
    const { logLevel, logSerializers } = options as Record<string, unknown>
    // A nested group with a context or log options of its own needs the real instance, so it loads on its turn.
    if (inner && (isEncapsulated(plugin) || keepsContext(inner.body, options) || logLevel || logSerializers)) {
      return new Member(seat)
    }
    return inner ? new NestedGroup(groups, roster, seat, inner) : new EarlyPlugin(groups, roster, seat)
  }

  #checkNames (): void {
    if (!this.#ended || this.#names.length < this.#count) return
    try {
      checkSelection(this.selection, this.#names)
    } catch (error) {
      this.roster.engine.fail(error as CodedError)
    }
  }
}

/** A member that is itself a group. Its members join the same roster, and so start along with those around them. */
class NestedGroup extends EarlyPlugin {
  readonly #members: Registrations

  constructor (groups: LoadingGroups, roster: Roster, seat: Seat, { body, selection }: GroupDefinition) {
    super(groups, roster, seat, body)
    this.#members = new Registrations(groups, roster, selection, this.standIn, this)
  }

  override intercept (method: Key, args: unknown[]): boolean {
    return super.intercept(method, args) || this.#members.intercept(method, args)
  }

  protected override onAwait (loaded: Promise<void>): void {
    this.#members.pause(loaded)
  }

  protected override onFinish (): void {
    this.#members.end()
  }
}
