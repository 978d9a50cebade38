// The engine: everything that runs a scope's components. A host, such as a Fastify app, drives it through `Engine`.
import { checkAdoptedOptions, joinOptions } from './adoption.js'
import { createApi } from './api.js'
import { Boot } from './boot.js'
import { AfterClose } from './close/after-close.js'
import { findCommand, underCommand } from './commands.js'
import type { HostTaskSpec, Spec } from './define/spec.js'
import { type CodedError, errors, hasCode } from './errors.js'
import type { Adoption, Attachment, Engine, Host, HostTask, Setup } from './host.js'
import { logBoot, warnOfIgnoredMethods } from './log/boot-log.js'
import { noticeFailure } from './log/failure-notice.js'
import { warnOfLostWork } from './log/lost-work.js'
import { withPinoMethods } from './log/fallback-loggers.js'
import { type EngineOptions, optionsOwner, readSettings } from './options.js'
import { OwnHost } from './own-host.js'
import { Probes } from './probes/probes.js'
import type { Owner } from './run/task.js'
import type { Scope } from './scope.js'
import { Shutdown } from './shutdown/sequence.js'
import { describe } from './support/validate.js'

const engines = new WeakMap<object, ScopeEngine>()

/** Creates and connects the parts of one scope. A host sees only the members that `Engine` lists. */
export class ScopeEngine implements Engine {
  readonly scope: Scope
  readonly events: Engine['events']
  readonly tasks: Engine['tasks']
  readonly initialized: Promise<void>
  readonly #options: EngineOptions
  readonly #setup: { -readonly [Key in keyof Setup]: Setup[Key] }
  readonly #boot: Boot
  readonly #ownHost: OwnHost
  readonly #probes: Probes
  readonly #shutdown: Shutdown
  readonly #afterClose: AfterClose
  #logging = false

  /** Nothing happens until `begin` or `attach`. */
  constructor (options: EngineOptions) {
    this.#options = { ...options }
    // The other members are set below, before any part reads them.
    const setup = this.#setup = { settings: underCommand(readSettings(options)) } as Setup
    const boot = this.#boot = new Boot(setup)
    this.#probes = new Probes(boot, setup)
    this.#afterClose = new AfterClose(setup, boot.events.emit)
    this.#shutdown = new Shutdown(boot, setup, this.#afterClose)
    this.scope = this.#setup.scope = createApi(boot, setup, this.#shutdown, this.#probes)
    this.#setup.host = this.#ownHost = new OwnHost(this, boot, setup)
    this.#setup.log = options.logger ? withPinoMethods(options.logger) : setup.host.log
    this.events = boot.events
    this.tasks = boot.runner.tasks
    this.initialized = boot.initialized
    engines.set(this.scope, this)
    warnOfLostWork(boot, setup)
    warnOfIgnoredMethods(boot, setup)
    noticeFailure(boot, setup)
  }

  /** Checks that an app may adopt `scope` with `options`, and throws if not. Nothing changes until `attach`. */
  static toAdopt (scope: unknown, options: EngineOptions): Adoption {
    const engine = engines.get(scope as object)
    if (!engine) {
      throw errors.invalid(`${optionsOwner()}: "scope"`, 'a scope from this package\'s createScope()', describe(scope))
    }
    if (engine.#setup.host !== engine.#ownHost) {
      throw errors.cannotAdopt('another app has it', 'Make a scope for each app, and share values through "overrides"')
    }
    checkAdoptedOptions(engine.#options, options)
    const settings = underCommand(readSettings(joinOptions(engine.#options, options)))
    const { error, loading } = engine.#boot
    const closed = hasCode(error, 'CLOSED') && !engine.#shutdown.begun
    if (closed || (!error && !loading)) {
      throw errors.cannotAdopt('it has stopped taking components, after a call of wait(), run() or close()',
        'Before the app adopts it, wait for single components only, as in wait(secrets)')
    }
    return { engine, settings, bringsChecks: options.checks !== undefined }
  }

  /** Starts the scope without an app, for `createScope()`. */
  begin (components: readonly Spec[]): void {
    const { openProbePort } = this.#configure()
    if (openProbePort) this.#ownHost.beforeServing.push(openProbePort)
    findCommand()?.made(this.scope)
    try {
      this.add(components)
    } catch (error) {
      // Nothing was added, and the caller gets no scope to close.
      void this.#ownHost.close()
      throw error
    }
    void openProbePort?.()
  }

  get state (): Engine['state'] {
    return this.#boot.state
  }

  get serving (): boolean {
    return this.#boot.serving
  }

  get error (): Engine['error'] {
    return this.#boot.error
  }

  get caller (): Engine['caller'] {
    return this.#boot.runner.caller
  }

  attach (host: Host, adoption?: Adoption): Attachment {
    const setup = this.#setup
    setup.host = host
    // A signal came before adoption, and the exit has been waiting to learn what the scope is for. Now that an app has
    // it, the exit waits for the app to close.
    if (this.#shutdown.begun) void host.closed.then(() => this.#ownHost.decide())
    if (!this.#options.logger) setup.log = host.log
    if (adoption) setup.settings = adoption.settings
    if (adoption?.bringsChecks) this.#boot.health.useDefaults(setup.settings.checks)
    return this.#configure()
  }

  add (specs: readonly Spec[], app?: unknown, owner?: Owner): void {
    this.#boot.add(specs, app, owner)
  }

  addTask (spec: HostTaskSpec, owner: Owner): HostTask {
    return this.#boot.runner.addHostTask(spec, owner)
  }

  seal (): void {
    this.#boot.seal()
  }

  fail (cause: CodedError): void {
    this.#boot.fail(cause)
  }

  timeOut (limit: string): void {
    this.#boot.timeOut(limit)
  }

  reportTrouble (error: CodedError): void {
    this.#boot.events.emit({ type: 'trouble', error })
  }

  updateReadiness (): void {
    this.#boot.health.changed()
  }

  uninterrupted (): Promise<void> {
    return this.#boot.closer.uninterrupted()
  }

  noteClose (): Promise<void> | undefined {
    return this.#shutdown.noteClose()
  }

  stop (): Promise<void> {
    this.#boot.stop()
    return this.#boot.closer.drainAll()
  }

  async close (first?: number): Promise<void> {
    if (first !== undefined) return this.#boot.close(first)
    try {
      await this.#boot.close()
    } finally {
      await this.#probes.close()
      // With `afterClose`, our signal handlers stay until `finish`, or a signal would kill the process in mid-call.
      if (!this.#setup.settings.afterClose) this.#shutdown.disarm()
    }
  }

  async finish (): Promise<CodedError | undefined> {
    const error = await this.#afterClose.run()
    this.#shutdown.disarm()
    return this.error ? undefined : error
  }

  /** Puts the settings into effect. Called for each host: by `begin`, and by `attach`. */
  #configure (): Attachment {
    const { settings } = this.#setup
    const { answer, open } = this.#probes
    if (!this.#logging) logBoot(this.#boot, this.#setup)
    this.#logging = true
    return {
      settings: { ...settings, shutdown: this.#shutdown.configure() },
      answer,
      openProbePort: settings.probes?.port === undefined ? undefined : open
    }
  }
}
