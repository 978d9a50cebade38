import type { FastifyInstance } from 'fastify'
import type { Attempt } from '../../src/attempt.js'
import { type CodedError, errors } from '../../src/errors.js'
import { type Deferred, deferred, ignore } from '../../src/promises.js'
import type { Task } from '../../src/task.js'
import { messageOf, printable } from '../../src/text.js'
import { afterLoading, holdLoading } from '../hold.js'
import type { Host } from '../host.js'
import { CloseHooks } from './close-hooks.js'
import { Ledger } from './ledger.js'
import { callPlugin, disguise, isEncapsulated, metaOf, nameOf, type Plugin } from './plugin-shape.js'
import type { Need, Roster } from './roster.js'
import { type Owner, StandIn } from './stand-in.js'

/** What a member that is itself a group does in place of the plain plugin call. */
export interface Nested {
  body: Plugin
  intercept: NonNullable<Owner['intercept']>
  /** The body has finished, or waits for `until`. */
  pause: (until?: Promise<unknown>) => void
}

/** One plugin of a group. It starts early against a stand-in, and is committed on its turn. */
export class Member {
  readonly task: Task
  readonly ledger: Ledger
  readonly standIn: StandIn
  readonly closeHooks: CloseHooks
  readonly encapsulated: boolean
  readonly declaredName: string | undefined
  nested: Nested | undefined
  /** While the plugin's function runs: resolves when it has ended, in whatever way. */
  running: Promise<void> | undefined

  /** 'parked': Fastify waits for the plugin. 'loading': Fastify loads what the plugin registered. */
  #stage: 'early' | 'parked' | 'loading' | 'committed' = 'early'
  #finished = false
  #loadsMore = false
  #thrown: unknown
  /** The plugin's pending `await` on its instance. */
  #awaiting: Deferred<void> | undefined
  #stirred = deferred()
  #outerAdopter: Host['adoptCloseHook']
  readonly #turn = deferred()

  constructor (
    private readonly roster: Roster,
    /** Its position in its group, after that of each group around it. */
    readonly place: readonly number[],
    readonly base: FastifyInstance,
    private readonly plugin: Plugin,
    private readonly options: unknown
  ) {
    const { boot } = roster.host
    const name = nameOf(plugin)
    this.encapsulated = isEncapsulated(plugin)
    this.declaredName = metaOf(plugin).name
    this.task = boot.addPlugin({ name, kind: 'plugin', keys: [], deps: [], timeout: base.initialConfig.pluginTimeout || undefined, init: () => this.#run() })
    this.ledger = new Ledger(() => this.task.name, (side) => roster.beside(this, side).filter((other) => !other.encapsulated).map((other) => other.ledger))
    this.standIn = new StandIn(base, {
      ledger: this.ledger,
      scope: this.encapsulated ? { name: this.declaredName ?? name, prefix: (options as { prefix?: string }).prefix } : undefined,
      sync: () => this.#sync(),
      fail: (error) => boot.fail(error),
      intercept: (method, args) => {
        this.#loadsMore ||= method === 'register' || method === 'after'
        return this.nested?.intercept(method, args) ?? false
      }
    })
    this.closeHooks = new CloseHooks(this.standIn, (cause) =>
      boot.events.emit({ type: 'trouble', error: errors.closeFailed(this.task.label, printable(messageOf(cause)), { cause }) }))
    if (this.declaredName && !this.encapsulated) this.ledger.provide('plugin', this.declaredName)
  }

  get needs (): Need[] {
    const { dependencies, decorators } = metaOf(this.plugin)
    const lists = { plugin: dependencies, decorator: decorators?.fastify, 'request decorator': decorators?.request, 'reply decorator': decorators?.reply }
    return Object.entries(lists).flatMap(([kind, keys]) => [keys ?? []].flat().map((key) => ({ kind, key }) as Need))
  }

  /** All that it provides is there: it has finished, and so has whatever it registered. */
  get delivered (): boolean {
    return this.#stage === 'committed' || (this.#finished && !this.#loadsMore)
  }

  contains (other: Member): boolean {
    return this.place.every((step, i) => step === other.place[i])
  }

  /** Records for the report that it had to wait for `other`. */
  follows (other: Member): void {
    if (other.task.settled && !this.task.settled) (this.task.uses ??= new Set()).add(other.task)
  }

  /** The plugin that Fastify loads in the member's place. */
  get double (): unknown {
    return disguise((real: FastifyInstance, _options: unknown, done: (error?: unknown) => void) => {
      try {
        this.#takeTurn(real)
      } catch (error) {
        return done(error)
      }
      done()
    }, this.plugin)
  }

  /** Fastify has loaded the double and all below it, or has failed to. */
  commit (cause: Error | null): void {
    const { host } = this.roster
    if (this.#stage !== 'early') host.adoptCloseHook = this.#outerAdopter
    if (host.boot.error) return
    if (cause) {
      // Before its turn, only a check of its metadata concerns this member.
      const mine = this.#stage !== 'early' || (cause as CodedError).code?.startsWith('FST_ERR_PLUGIN_')
      const reason = printable(messageOf(cause))
      return mine ? this.#fail(errors.initFailed(this.task.label, reason, { cause })) : host.boot.fail(errors.loadFailed(reason, { cause }))
    }
    this.#stage = 'committed'
    this.standIn.handOver()
    void host.started.then(() => this.standIn.retire())
    this.roster.startThoseMet(true)
  }

  abandon (): void {
    if (this.#stage === 'committed') return
    const { error } = this.roster.host.boot
    this.standIn.detach()
    this.#awaiting?.reject(error)
    this.#turn.reject(error)
    this.#stirred.resolve()
  }

  #fail (error: CodedError): void {
    this.roster.host.boot.scheduler.reject(this.task, error)
  }

  async #run (): Promise<void> {
    const ended = deferred()
    this.running = ended.promise
    const { instance } = this.standIn
    try {
      await callPlugin(this.nested?.body ?? this.plugin, instance, typeof this.options === 'function' ? this.options(instance) : this.options)
    } catch (error) {
      this.#thrown = error
      // It may have failed for want of something that an earlier member is about to provide. Its turn will tell.
      if (this.#stage === 'early' && this.ledger.lacksSomething) await this.#suspend(this.#turn.promise).catch(ignore)
      throw error
    } finally {
      this.running = undefined
      ended.resolve()
    }
    // Once the task is ready, so that those that follow it start after it has ended.
    void (this.task.outcome ??= deferred()).promise.then(() => this.#finish(), ignore)
  }

  #finish (): void {
    this.#finished = true
    this.nested?.pause()
    this.#stirred.resolve()
    this.roster.startThoseMet(false)
  }

  #suspend (event: Promise<void>): Promise<void> {
    const attempt: Attempt | undefined = this.task.attempt
    return attempt ? this.roster.host.boot.scheduler.suspend(attempt, event) : event
  }

  #sync (): Promise<void> | undefined {
    const { error } = this.roster.host.boot
    if (error) return Promise.reject(error)
    // The await then comes from something that Fastify is loading on the plugin's behalf.
    if (this.#stage === 'loading' || this.#stage === 'committed') return undefined
    const { promise } = this.#awaiting ??= deferred()
    this.nested?.pause(promise)
    this.#stirred.resolve()
    return this.#suspend(promise)
  }

  #takeTurn (real: FastifyInstance): void {
    const { host } = this.roster
    this.#outerAdopter = host.adoptCloseHook
    this.#stage = this.#finished && !this.#awaiting ? 'loading' : 'parked'
    const earlyRead = this.ledger.findEarlyRead(real, this.#thrown)
    if (earlyRead) {
      this.#fail(earlyRead)
      throw earlyRead
    }
    host.adoptCloseHook = this.closeHooks.adopt
    // Parked before the held calls are applied, since what a plugin registers loads after it has finished.
    if (this.#stage === 'parked') this.#park(real)
    this.standIn.goLive(real)
    this.#turn.resolve()
    for (const other of this.#awaiting || this.task.attempts === 0 ? this.roster.beside(this, 'earlier').slice(-1) : []) this.follows(other)
    this.roster.start(this)
  }

  /** Holds Fastify until the plugin finishes, or awaits its instance: then loads what is queued, and parks again. */
  #park (real: FastifyInstance, resume?: () => void): void {
    const { boot } = this.roster.host
    holdLoading(real, boot, async () => {
      this.#stage = 'parked'
      this.#stirred = deferred()
      resume?.()
      if (!this.#finished && !this.#awaiting && !boot.error) await this.#stirred.promise
      // Several awaits at once, as with Promise.all, are one.
      if (this.#awaiting) await new Promise(setImmediate)
      const awaiting = this.#awaiting
      this.#awaiting = undefined
      this.#stage = 'loading'
      if (!awaiting || boot.error) return
      let failure: Error | null = null
      afterLoading(real, (error, done) => done(failure = error))
      this.#park(real, () => failure ? awaiting.reject(failure) : awaiting.resolve())
    })
  }
}
