import { createApi } from './api.js'
import { Boot } from './boot.js'
import { underCommand } from './commands.js'
import type { HostTaskSpec, Spec } from './define/spec.js'
import type { CodedError } from './errors.js'
import type { Attachment, Engine, Host, HostTask, Setup } from './host.js'
import { logBoot, warnOfIgnoredMethods } from './log/boot-log.js'
import { noticeFailure } from './log/failure-notice.js'
import { warnOfLostWork } from './log/lost-work.js'
import { type EngineOptions, readSettings } from './options.js'
import { OwnHost } from './own-host.js'
import { Probes } from './probes/probes.js'
import type { Owner } from './run/task.js'
import type { Scope } from './scope.js'
import { Shutdown } from './shutdown/sequence.js'

/** Puts the parts of one scope together, and shows a host no more of them than `Engine` lists. */
export class ScopeEngine implements Engine {
  readonly scope: Scope
  readonly events: Engine['events']
  readonly tasks: Engine['tasks']
  readonly initialized: Promise<void>
  readonly #setup: { -readonly [Key in keyof Setup]: Setup[Key] }
  readonly #boot: Boot
  readonly #probes: Probes
  readonly #shutdown: Shutdown

  constructor (options: EngineOptions) {
    // The other members are set below, before any part reads them.
    const setup = this.#setup = { settings: underCommand(readSettings(options)) } as Setup
    const boot = this.#boot = new Boot(setup)
    this.#probes = new Probes(boot, setup)
    this.#shutdown = new Shutdown(boot, setup)
    this.scope = this.#setup.scope = createApi(boot, setup, this.#shutdown, this.#probes)
    this.#setup.host = new OwnHost(this, boot, setup)
    this.#setup.log = setup.host.log
    this.events = boot.events
    this.tasks = boot.runner.tasks
    this.initialized = boot.initialized
    warnOfLostWork(boot, setup)
    warnOfIgnoredMethods(boot, setup)
    noticeFailure(boot, setup)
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

  attach (host: Host): Attachment {
    const setup = this.#setup
    setup.host = host
    setup.log = host.log
    logBoot(this.#boot, setup)
    const { settings } = setup
    const { answer, open } = this.#probes
    return {
      settings: { ...settings, shutdown: this.#shutdown.configure() },
      answer,
      openProbePort: settings.probes?.port === undefined ? undefined : open
    }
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
      this.#shutdown.disarm()
    }
  }
}
