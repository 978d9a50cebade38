// Loaded first in the profiled process. It watches the boot up to the point where the app would listen.
import { readClock, STARTED } from './probe/clock.js' // first, so that it reads the clock before anything else loads
import type { FastifyInstance } from 'fastify'
import type { CacheHandle } from '../../cache/handle.js'
import { kCache } from '../../src/support/symbols.js'
import { kProfiling } from '../../src/commands.js'
import type { Scope } from '../../src/scope.js'
import { messageOf } from '../../src/support/text.js'
import { send, type Settings, takeSettings } from '../harness/channel.js'
import { type Cause, type Driver, FORKS, Harness } from '../harness/harness.js'
import { holdScopesInThread } from '../harness/scopes.js'
import type { Message, Position } from './messages.js'
import { watchFirstWaits } from './probe/first-waits.js'
import { Inspection } from './probe/inspection.js'
import { Instruments } from './probe/instrument.js'
import { watchLoaders } from './probe/loaders.js'
import { Loads } from '../private/node-loads.js'
import { callers, isInPlugin, stack } from './probe/stack.js'
import { watchWaits } from './probe/waits.js'
import { Project } from './project.js'

class Runner implements Driver {
  readonly #harness: Harness
  readonly #loads = new Loads()
  readonly #inspection = new Inspection()
  readonly #instruments = new Instruments((message) => this.#phase === 'ended' || this.#send(message))
  readonly #firstWaits = watchFirstWaits()
  readonly #hasKnownTracer = watchLoaders()
  readonly #stopWatchingWaits: () => void
  #appStack: Position[] = []
  #phase: 'loading' | 'booting' | 'ended' = 'loading'
  #exportsPlugin = false

  constructor (settings: Settings) {
    this.#stopWatchingWaits = watchWaits(
      () => !this.#instruments.inStep,
      (stack) => this.#send({ type: 'wait', stack })
    )
    this.#harness = new Harness(settings, this)
    process.once('exit', () => this.#conclude({ type: 'exited' }))
    this.#send({ type: 'begin', started: STARTED })
  }

  starting (): void {
    this.#inspection.startCoverage()
  }

  made (app: FastifyInstance): void {
    if (this.#phase === 'ended') return
    const stack = callers()
    if (this.#harness.apps.length === 1) this.#appStack = stack
    this.#send({ type: 'app', stack })
    this.#instruments.attach(app)
  }

  madeScope (): void {
    if (this.#phase !== 'ended') this.#send({ type: 'scope', stack: callers() })
  }

  async scopeReady (scope: Scope): Promise<void> {
    await this.#end({ type: 'ready', report: scope.report() })
  }

  async boot (app: FastifyInstance, cause: Cause): Promise<void> {
    if (this.#phase !== 'loading') return
    this.#phase = 'booting'
    this.#exportsPlugin = cause === 'export'
    this.#stopWatchingWaits()
    await app.ready()
    const api = typeof app.asyncInit?.report === 'function' ? app.asyncInit : undefined
    await api?.wait()
    await this.#end({ type: 'ready', report: api?.report() })
  }

  failed (error: unknown): void {
    void this.#end({ type: 'failed', message: messageOf(error) })
  }

  hung (): void {
    this.#conclude({ type: 'hung' })
  }

  /**
   * Stops at a cluster worker, which would serve requests. Any other child process is start-up work, and really runs.
   */
  forking (isClusterWorker: boolean): void {
    if (!isClusterWorker) return
    this.#conclude({ type: 'failed', message: FORKS })
    process.exit()
  }

  /**
   * A server may really open before there is an app, or for a plugin or a component, since the boot may wait for it.
   */
  mayListen (): boolean {
    if (this.#harness.apps.length === 0 || this.#phase === 'booting') return true
    return this.#instruments.inStep || stack().some(isInPlugin)
  }

  #send (message: Message): void {
    send({ ...message, clock: readClock() })
  }

  async #end (outcome: Message): Promise<void> {
    if (!this.#conclude(outcome)) return
    const { apps, scopes } = this.#harness
    // Close the apps before the scopes: an app may be using the values of a scope that it has not adopted.
    await Promise.all(apps.map((app) => app.close()))
      .finally(() => Promise.all(scopes.filter(({ state }) => state !== 'closed').map((scope) => scope.close())))
      .catch((error) => this.#send({ type: 'unclosed', message: messageOf(error) }))
    process.exit()
  }

  /** Sends the outcome and the details. Returns false if the boot had an outcome already. */
  #conclude (outcome: Message): boolean {
    if (this.#phase === 'ended') return false
    this.#phase = 'ended'
    this.#send(outcome)
    this.#stopWatchingWaits()
    const project = new Project(this.#harness.entry, this.#appStack)
    const { functions, routes } = this.#instruments
    const details = {
      ...this.#inspection.finish(functions, (file) => project.owns(file)),
      loads: this.#loads.marks,
      loaderWaits: this.#loads.waits,
      required: this.#loads.required,
      routes,
      firstWaits: this.#firstWaits,
      cache: (Reflect.get(process, kCache) as CacheHandle | undefined)?.summary(),
      hasKnownTracer: this.#hasKnownTracer(),
      exportsPlugin: this.#exportsPlugin
    }
    this.#send({ type: 'details', details })
    return true
  }
}

const settings = takeSettings()
if (settings) {
  Object.defineProperty(process, kProfiling, { value: true })
  new Runner(settings)
} else {
  holdScopesInThread(kProfiling)
}
