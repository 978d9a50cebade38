// A member that is a plugin, and may start before its turn. Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import { type CodedError, errors, loadFailed } from '../../src/errors.js'
import type { HostTask, Role } from '../../src/hosting.js'
import { afterMicrotasks, type Resolvers, withResolvers } from '../../src/support/promises.js'
import { messageOf, printable } from '../../src/support/text.js'
import type { Lifecycle } from '../lifecycle.js'
import { afterLoading, pauseLoading } from '../private/avvio.js'
import { callPlugin, type Plugin } from '../private/plugin-shape.js'
import { CloseHooks } from './close-hooks.js'
import { EarlyMember } from './early-member.js'
import type { LoadingGroups } from './loading-groups.js'
import type { Member, Seat } from './member.js'
import type { Key } from './methods.js'
import type { Roster } from './roster.js'

const PLUGIN: Role = {
  kind: 'plugin',
  hasValue: false,
  sharesName: true,
  // In serial loading the plugin would not have waited for another member, so that time is not held against it.
  timesWaits: false,
  timesLoading: true,
  holdsLoading: true,
  // If it does await `wait()`, it times out, as it would in serial loading.
  mayWatchBoot: true,
  words: {
    noun: 'Plugin',
    limit: 'the pluginTimeout',
    running: 'loading',
    remedy: 'If it must finish, leave it out of the "only" of its group'
  }
}

/** A plugin that runs as a task of the boot. If its turn comes first, Fastify is parked until it ends. */
export class EarlyPlugin extends EarlyMember {
  override callsOptions = true

  readonly #task: HostTask
  readonly #closeHooks: CloseHooks
  #finished = false
  /** The plugin has called `register` or `after`, so Fastify has more to load for it on its turn. */
  #loadsMore = false
  /** The plugin's pending `await` on its instance. */
  #awaiting: Resolvers<void> | undefined
  /** Lets the parked Fastify go on. Called when the plugin has finished, or awaits its instance. */
  #unpark: (() => void) | undefined
  /** If this group loads inside a member of another group: that member's `adopt`, to put back after this turn. */
  #outerAdopter: Lifecycle['adoptCloseHook']

  constructor (groups: LoadingGroups, roster: Roster, seat: Seat, private readonly plugin: Plugin = seat.plugin) {
    super(groups, roster, seat)
    const { engine, base } = roster
    const timeout = base.initialConfig.pluginTimeout || undefined
    this.#task = engine.addTask({ name: seat.name, role: PLUGIN, timeout, init: () => this.#callPlugin() }, this)
    this.#closeHooks = new CloseHooks(this.journal, this.standIn.instance, (cause) => {
      const error = errors.closeFailed(this.label, printable(messageOf(cause)), { cause })
      engine.reportTrouble(error)
    })
  }

  override get label (): string {
    return this.#task.label
  }

  override get finished (): boolean {
    return this.#finished
  }

  override get delivered (): boolean {
    return super.delivered || (this.#finished && !this.#loadsMore)
  }

  /** Runs the plugin's close hooks. It cannot be aborted, so if it still runs, any later hooks are run when it ends. */
  override async rollBack (): Promise<void> {
    void this.running?.then(() => this.#closeHooks.run())
    await this.#closeHooks.run(this.running !== undefined)
  }

  fail (error: CodedError): void {
    this.#task.fail(error)
  }

  intercept (method: Key, _args: unknown[]): boolean {
    if (method === 'register' || method === 'after') this.#loadsMore = true
    if (method === 'register' && this.journal.hasMisses) this.registersIfAbsent = true
    return false
  }

  sync (): Promise<void> | undefined {
    const { error } = this.roster.engine
    if (error) return Promise.reject(error)
    // In these stages the await comes from a plugin that this one has registered, and Fastify handles it.
    if (this.stage === 'loading' || this.stage === 'loaded') return undefined
    this.journal.findChanges()
    const { promise } = this.#awaiting ??= withResolvers()
    this.onAwait(promise)
    this.#unpark?.()
    return this.#task.idleUntil(promise)
  }

  override endTurn (cause: Error | null): void {
    const { engine, lifecycle } = this.roster
    if (this.standIn.target.real) lifecycle.adoptCloseHook = this.#outerAdopter
    if (cause && !engine.error) {
      // An error before the turn is an earlier plugin's, unless Fastify has refused this member's metadata.
      const mine = this.stage !== 'ahead' || (cause as CodedError).code?.startsWith('FST_ERR_PLUGIN_')
      if (mine) this.fail(errors.initFailed(this.label, printable(messageOf(cause)), { cause }))
      else engine.fail(loadFailed(cause))
    }
    super.endTurn(cause)
  }

  override abandon (): void {
    super.abandon()
    this.#awaiting?.reject(this.roster.engine.error)
    this.#unpark?.()
  }

  /** For subclasses: called when the plugin awaits its instance, a wait that lasts until `loaded` settles. */
  protected onAwait (_loaded: Promise<void>): void {}

  /** For subclasses: called when the plugin's function has succeeded. */
  protected onFinish (): void {}

  protected run (awaited: readonly Member[]): void {
    for (const other of awaited) this.#follow(other)
    this.#task.start(() => {
      this.#finished = true
      this.onFinish()
      this.#unpark?.()
      this.roster.progressed(this)
    })
  }

  protected takeTurn (real: FastifyInstance): void {
    const { lifecycle } = this.roster
    this.#outerAdopter = lifecycle.adoptCloseHook
    lifecycle.adoptCloseHook = this.#closeHooks.adopt
    if (this.stage === 'failed') return
    this.stage = this.#finished && !this.#awaiting ? 'loading' : 'parked'
    // Park before replaying the recorded calls, since the plugins that this one registers must load after it finishes.
    if (this.stage === 'parked') this.#park(real)
    this.replay()
    if (this.#awaiting || this.startable) this.#follow(this.roster.lastLoaded)
    if (this.startable) this.start([])
  }

  /** Records, for the report, that this member waited for `other`. */
  #follow (other: Member | undefined): void {
    if (other instanceof EarlyPlugin) this.#task.follow(other.#task)
  }

  async #callPlugin (): Promise<void> {
    const ended = withResolvers()
    this.running = ended.promise
    const { instance } = this.standIn
    const { options } = this.seat
    try {
      const given: unknown = typeof options === 'function' ? options(instance) : options
      await callPlugin(this.plugin, instance, given)
    } finally {
      this.journal.findChanges()
      this.running = undefined
      ended.resolve()
    }
  }

  /**
   * Parks Fastify until the plugin finishes or awaits its instance. For an await, Fastify loads what the plugin has
   * registered so far, and is then parked again.
   */
  #park (real: FastifyInstance, resume?: () => void): void {
    const { engine, instances } = this.roster
    instances.bypass(() => pauseLoading(real, engine, async () => {
      if (engine.error) return
      this.stage = 'parked'
      resume?.()
      if (!this.#finished && !this.#awaiting) await new Promise<void>((resolve) => { this.#unpark = resolve })
      // Let simultaneous awaits, as in a Promise.all, arrive so that they count as one.
      if (this.#awaiting) await afterMicrotasks()
      if (engine.error) return
      const awaiting = this.#awaiting
      this.#awaiting = undefined
      this.stage = 'loading'
      if (!awaiting) return
      let failure: Error | null = null
      afterLoading(real, (error, done) => done(failure = error))
      this.#park(real, () => failure ? awaiting.reject(failure) : awaiting.resolve())
    }))
  }
}
