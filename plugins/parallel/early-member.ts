// The base class of early plugins and early components: their stand-ins, and the replay. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import type { CodedError } from '../../src/errors.js'
import type { Owner } from '../../src/hosting.js'
import { withResolvers } from '../../src/support/promises.js'
import { hooksOf } from '../private/fastify.js'
import { disguise } from '../private/plugin-shape.js'
import { earlyReadError, sharedTooSoonError } from './early-read.js'
import { Journal } from './journal.js'
import type { LoadingGroups } from './loading-groups.js'
import { Member, type Seat } from './member.js'
import type { Key } from './methods.js'
import type { Roster } from './roster.js'
import { contentsOf, sameItems } from './snapshots.js'
import { MemberStandIns, type StandIn, type StandInHolder } from './stand-in.js'

/** The options that Fastify reads when it makes a member's context. */
const CONTEXT_OPTIONS = ['prefix', 'logLevel', 'logSerializers'] as const

/** A member that may start before its turn, on a stand-in. */
export abstract class EarlyMember extends Member implements Owner, StandInHolder {
  readonly journal = new Journal()
  readonly standIn: StandIn
  override startable = true
  /** Resolves when the journal has been replayed, and rejects when the boot fails. */
  protected readonly replayed = withResolvers()
  #contextOptions: Record<string, unknown> = {}
  #thrown: unknown

  constructor (groups: LoadingGroups, protected readonly roster: Roster, seat: Seat) {
    super(seat)
    this.standIn = new MemberStandIns(groups, roster, this, this.journal).own
  }

  override start (awaited: readonly Member[]): void {
    this.startable = false
    const options = this.seat.options as Record<string, unknown>
    for (const key of CONTEXT_OPTIONS) this.#contextOptions[key] = options[key]
    this.prefixOption = options.prefix as string | undefined
    this.run(awaited)
  }

  /**
   * Called when the member has thrown, perhaps at `app.config.url` because an earlier member had yet to add `config`.
   * The boot should then fail with EARLY_READ, which only the replay can tell. So the engine waits for the returned
   * promise before it fails the boot with `cause`.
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
    const restore = this.#swapContextOptions()
    const checkOptions = this.#watchOptions()
    return disguise((real: FastifyInstance, _options: unknown, done: (error?: unknown) => void) => {
      checkOptions?.()
      restore()
      this.standIn.target.real = real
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
    this.replayed.reject(this.roster.engine.error)
  }

  /** Returns what the member waits for when it awaits its instance, or `undefined` to leave that to Fastify. */
  abstract sync (): Promise<unknown> | undefined
  /** Called for each registering call. Returns true if it has handled the call, which is then not recorded or made. */
  abstract intercept (method: Key, args: unknown[]): boolean
  abstract fail (error: CodedError): void
  protected abstract run (awaited: readonly Member[]): void
  protected abstract takeTurn (real: FastifyInstance): void

  protected replay (): void {
    const { instances, collections, forecast, members } = this.roster
    const wrong = instances.bypass(() => collections.watchDuring(this, () => this.journal.replay()))
    if (!wrong) return this.replayed.resolve()
    const error = earlyReadError(forecast, members, this, wrong, this.#thrown)
    this.fail(error)
    throw error
  }

  /**
   * An `onRegister` hook gets the member's options and may change them, which a member that has already started would
   * miss. Returns a check that fails the replay if that has happened.
   */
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
   * A member may run `delete options.prefix` before it passes its options on. In serial loading Fastify has made the
   * context by then. So this puts `CONTEXT_OPTIONS` back as they were, and returns a function that redoes the member's
   * changes.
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
