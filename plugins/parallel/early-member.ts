// What early plugins and early components share: stand-ins, and the replay on the turn. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import type { CodedError } from '../../src/errors.js'
import type { Owner } from '../../src/run/task.js'
import { deferred } from '../../src/support/promises.js'
import { hooksOf } from '../private/fastify.js'
import { disguise } from '../private/plugin-shape.js'
import { earlyReadError, sharedTooSoonError } from './early-read.js'
import { EarlyView } from './early-view.js'
import { Journal } from './journal.js'
import { Member, type Seat } from './member.js'
import type { Key } from './methods.js'
import type { Roster } from './roster.js'
import { contentsOf, sameItems } from './snapshots.js'
import { StandIn } from './stand-in.js'
import type { Actor, Target } from './taps.js'

/** The options that Fastify reads when it makes a member's context. */
const CONTEXT_OPTIONS = ['prefix', 'logLevel', 'logSerializers'] as const

/** A member that may start before its turn, on a stand-in. */
export abstract class EarlyMember extends Member implements Owner, Actor {
  readonly journal = new Journal()
  readonly standIn: StandIn
  override startable = true
  /** Resolves when the journal has been replayed, and rejects when the boot fails. */
  protected readonly replayed = deferred()
  readonly #target: Target
  readonly #others = new Map<object, StandIn>()
  #contextOptions: Record<string, unknown> = {}
  #thrown: unknown

  constructor (protected readonly roster: Roster, seat: Seat) {
    super(roster, seat)
    this.#target = { base: roster.base, childOf: this.encapsulated ? this : undefined }
    this.standIn = this.#makeStandIn(this.#target)
  }

  /** Its calls go into the journal. After a failed boot they stay there: Fastify would throw at them. */
  get recordsCalls (): boolean {
    return this.stage === 'ahead' || this.stage === 'failed'
  }

  /** The `prefix` that it was registered with. */
  get prefixOption (): string | undefined {
    return this.#contextOptions.prefix as string | undefined
  }

  /** The stand-in for an instance that the member closed over, such as the root app or the group's own. */
  standInFor (target: Target): StandIn {
    const real = target.real ?? (target.childOf ? undefined : target.base)
    if (target === this.#target || (real && real === (this.encapsulated ? this.#target.real : this.roster.base))) {
      return this.standIn
    }
    let standIn = this.#others.get(real ?? target)
    if (!standIn) this.#others.set(real ?? target, standIn = this.#makeStandIn(real ? { base: real, real } : target))
    return standIn
  }

  usedRouteHooks (hooks: unknown[]): void {
    if (!this.recordsCalls) return
    const seen = [...hooks]
    const stillTrue = (): boolean => sameItems(hooks, seen)
    this.journal.read({ kind: 'hook', key: 'onRoute', afterOwnCall: this.unpredictable, stillTrue })
  }

  override start (awaited: readonly Member[]): void {
    this.startable = false
    const options = this.seat.options as Record<string, unknown>
    for (const key of CONTEXT_OPTIONS) this.#contextOptions[key] = options[key]
    this.run(awaited)
  }

  /**
   * The member has thrown, perhaps at `app.config.url` because an earlier member had yet to add `config`. The boot
   * should then fail with EARLY_READ, which only the replay can tell. So the engine waits for the promise that
   * this returns before it fails the boot with `cause`.
   */
  beforeFailure (cause: unknown): Promise<unknown> | undefined {
    this.#thrown = cause
    const blameNamespace = (): void => {
      const namespace = this.roster.namespaces.unusedBy(this)
      if (namespace) this.fail(sharedTooSoonError(namespace, this, cause))
    }
    if (this.stage === 'ahead' && this.journal.hasReads) return this.replayed.promise.then(blameNamespace)
    blameNamespace()
    return undefined
  }

  /** Returns a plugin with the member's name and metadata, which replays the journal on the instance that it gets. */
  override beginTurn (): unknown {
    this.roster.beginTurn(this)
    const restore = this.#swapContextOptions()
    const checkOptions = this.#watchOptions()
    return disguise((real: FastifyInstance, _options: unknown, done: (error?: unknown) => void) => {
      checkOptions?.()
      restore()
      this.#target.real = real
      try {
        this.takeTurn(real)
      } catch (error) {
        return done(error)
      }
      done()
    }, this.seat.plugin)
  }

  override abandon (): void {
    super.abandon()
    this.replayed.reject(this.roster.boot.error)
  }

  /** Returns what the member waits for when it awaits its instance, or `undefined` to leave that to Fastify. */
  abstract sync (): Promise<unknown> | undefined
  /** Sees each registering call, and returns true if it takes the call for itself. */
  abstract intercept (method: Key, args: unknown[]): boolean
  abstract fail (error: CodedError): void
  protected abstract run (awaited: readonly Member[]): void
  protected abstract takeTurn (real: FastifyInstance): void

  protected replay (): void {
    const { taps, collections } = this.roster
    const wrong = taps.bypass(() => collections.watchDuring(this, () => this.journal.replay()))
    if (!wrong) return this.replayed.resolve()
    const error = earlyReadError(this.roster, this, wrong, this.#thrown)
    this.fail(error)
    throw error
  }

  #makeStandIn (target: Target): StandIn {
    const { roster, journal } = this
    return new StandIn(roster.taps, target, this, (instance) => new EarlyView(roster, this, journal, target, instance))
  }

  /** An `onRegister` hook is given the options and may change them, which a member that has started would miss. */
  #watchOptions (): (() => void) | undefined {
    if (!this.encapsulated || this.startable || hooksOf(this.roster.base, 'onRegister').length === 0) return undefined
    const before = contentsOf(this.seat.options, 1)
    return () => {
      if (sameItems(contentsOf(this.seat.options, 1), before)) return
      // A member that `only` names starts ahead of the hook whatever `after` says. Blaming the member itself makes
      // the error advise leaving it out of `only`.
      const changedBy = this.seat.named ? this : undefined
      this.journal.read({ kind: 'hook', key: 'onRegister', changedBy, stillTrue: () => false })
    }
  }

  /**
   * A member may run `delete options.prefix` before it passes its options on. In series Fastify has made the context
   * by then. So this puts CONTEXT_OPTIONS back as they were, and returns what restores the member's changes.
   */
  #swapContextOptions (): () => void {
    const options = this.seat.options as Record<string, unknown>
    const changed = Object.entries(this.#contextOptions)
      .filter(([key, value]) => options[key] !== value)
      .map(([key, value]) => ({ key, value, now: Object.getOwnPropertyDescriptor(options, key) }))
    for (const { key, value } of changed) options[key] = value
    return () => {
      for (const { key, now } of changed) {
        if (now) Object.defineProperty(options, key, now)
        else Reflect.deleteProperty(options, key)
      }
    }
  }
}
