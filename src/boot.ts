import { Closer } from './close/closer.js'
import type { Releasing } from './close/release.js'
import { type CallSite, Work } from './close/work.js'
import type { Spec } from './define/component.js'
import { type CodedError, errors } from './errors.js'
import { Events, type Observable } from './events.js'
import { Health } from './health/health.js'
import { buildReport, round, serialMs } from './report/build.js'
import type { PluginTask } from './run/plugin-task.js'
import { Runner, type RunnerOptions } from './run/runner.js'
import type { Owner, TaskInfo } from './run/task.js'
import { bootTimeOutError, Deadline } from './run/time-outs.js'
import { Starter } from './start/starter.js'
import { WarmUp } from './start/warm-up.js'
import { deferred } from './support/promises.js'
import { listNames, messageOf, printable, quote } from './support/text.js'
import type { BootError, CheckOptions, Report, State } from './types.js'

export interface BootOptions extends RunnerOptions, Pick<Releasing, 'belongsToApp'> {
  startupTimeout: number
  /** Whether each component's `start` is called. */
  starts: boolean
  checks: Required<CheckOptions>
  /** Resolves when the app can be used, which a warm-up and a `start` wait for. */
  loaded: () => PromiseLike<unknown>
  warmUp?: (context: { signal: AbortSignal }) => unknown
}

type Phase = 'loading' | 'sealed' | 'preparing' | 'warming' | 'ready' | 'draining' | 'closing' | 'failed' | 'closed'
type Step = 'seal' | 'prepare' | 'serve' | 'finish' | 'fail' | 'abort' | 'drain' | 'close' | 'end'

interface Row {
  /** What users see. */
  state: State
  /** Components may be added: by anyone while plugins load, and then by the inits that still run. */
  adding?: true
  /** Requests may reach their handlers. */
  serving?: true
  /** Where each step leads. A step that is not listed does nothing. */
  next: Partial<Record<Step, Phase>>
}

const PHASES: Record<Phase, Row> = {
  loading: { state: 'starting', adding: true, next: { seal: 'sealed', fail: 'failed', abort: 'closed' } },
  sealed: { state: 'starting', adding: true, next: { prepare: 'preparing', fail: 'failed', abort: 'closed' } },
  preparing: { state: 'starting', next: { serve: 'warming', fail: 'failed', abort: 'closed' } },
  warming: { state: 'starting', serving: true, next: { finish: 'ready', fail: 'failed', drain: 'draining' } },
  ready: { state: 'ready', serving: true, next: { fail: 'failed', drain: 'draining' } },
  draining: { state: 'draining', serving: true, next: { close: 'closing' } },
  closing: { state: 'draining', next: { end: 'closed' } },
  failed: { state: 'failed', next: { end: 'closed' } },
  closed: { state: 'closed', next: {} }
}

/** The state machine of one app, and the one object through which the Fastify layer reaches its components. */
export class Boot {
  /** Why the boot failed or was aborted. */
  error: BootError | undefined

  #phase = PHASES.loading
  readonly #options: BootOptions
  readonly #startedAt = performance.now()
  #endedAt: number | undefined
  readonly #bus = new Events()
  readonly #deadline: Deadline
  readonly #runner: Runner
  readonly #health: Health
  readonly #warmUp: WarmUp | undefined
  readonly #starter: Starter
  readonly #closer: Closer
  readonly #work = new Work(this.#bus.emit)
  readonly #initialized = deferred()
  readonly #ready = deferred()
  readonly #troubles: CodedError[] = []
  readonly #beforeServing: (() => Promise<void>)[] = []

  constructor (options: BootOptions) {
    const { startupTimeout, warmUp, belongsToApp } = options
    const { emit, on } = this.#bus
    const whenClosable = (): Promise<void> | undefined => this.signal.aborted ? this.#closer.drainAll() : undefined
    const releasing = { emit, belongsToApp, whenClosable }
    this.#options = options
    this.#deadline = new Deadline(startupTimeout, () => this.timeOut(`the startupTimeout of ${startupTimeout} ms`))
    this.#runner = new Runner(options, releasing, {
      onBusy: () => this.state === 'starting' && this.#deadline.arm(),
      onIdle: () => {
        if (this.state === 'starting') this.#deadline.disarm()
        void this.#finish()
      },
      onLost: (error) => this.fail(error)
    })
    const { tasks, threads } = this.#runner
    this.#closer = new Closer(tasks, threads, this.#work, this.#bus, releasing)
    this.#health = new Health(tasks, this.#bus, () => this.state, options.checks)
    this.#starter = new Starter(tasks, this.#bus, {
      allowed: () => options.starts && (this.#phase === PHASES.warming || this.#phase === PHASES.ready),
      limitFor: (task) => task.gating ? this.#deadline.at : performance.now() + startupTimeout,
      onLost: (error) => this.fail(error)
    })
    this.#warmUp = warmUp && new WarmUp(warmUp, emit)
    if (warmUp) this.#closer.alongDrains = (graceMs) => this.#warmUp!.endWithin(graceMs)
    on('trouble', ({ error }) => this.#troubles.push(error))
    on('failed', ({ task, error }) => this.error && task.spec.interruptible === false && this.#troubles.push(error))
  }

  get state (): State {
    return this.#phase.state
  }

  /** Every gating init has finished, and the components are still open. */
  get serving (): boolean {
    return this.#phase.serving === true
  }

  /** Aborted when the app begins to drain, or its boot fails. */
  get signal (): AbortSignal {
    return this.#work.signal
  }

  get events (): Observable {
    return this.#bus
  }

  /** Resolves when the gating inits have finished. Rejects once a failed boot has closed its components. */
  get initialized (): Promise<void> {
    return this.#initialized.promise
  }

  /** How many tasks have been added, which is the index that the next one gets. */
  get size (): number {
    return this.#runner.tasks.length
  }

  /** On whose behalf the calling code runs: `undefined` outside every init. */
  get caller (): { readonly owner: Owner | undefined } | undefined {
    return this.#runner.caller
  }

  get health (): Pick<Health, 'healthy' | 'failing' | 'components' | 'unready' | 'changed'> {
    return this.#health
  }

  get times (): Pick<Report, 'totalMs' | 'serialMs'> {
    return {
      totalMs: round((this.#endedAt ?? performance.now()) - this.#startedAt),
      serialMs: round(serialMs(this.#runner.tasks))
    }
  }

  get tasks (): readonly TaskInfo[] {
    return this.#runner.tasks
  }

  /** The tasks that readiness still waits for. */
  pending (): TaskInfo[] {
    return this.#runner.pending()
  }

  /** The tasks whose `drain` or `close` has not returned. */
  closing (): TaskInfo[] {
    return this.#closer.busy
  }

  /** The components whose init something waits for, as plugin loading does for an inline one. */
  awaited (): TaskInfo[] {
    return this.#runner.tasks.filter((task) => task.outcome && !task.settled && task.spec.kind === 'component')
  }

  /** The tasks with a running attempt that only a time limit may cut short. */
  uninterruptible (): TaskInfo[] {
    return this.#runner.tasks.filter((task) => task.uninterruptible)
  }

  /** Resolves when those have ended. */
  uninterrupted (): Promise<void> {
    return this.#closer.uninterrupted()
  }

  /** Describes the uninterruptible inits and the `waitUntil` work that still run. */
  unfinished (): string[] {
    const inits = this.uninterruptible().map((task) => `the uninterruptible init of ${quote(task.name)}`)
    return [...inits, ...this.#work.describe()]
  }

  report (): Report {
    return buildReport(this.#runner.tasks, {
      state: this.state,
      startedAt: this.#startedAt,
      endedAt: this.#endedAt,
      concurrency: this.#options.concurrency,
      saturated: this.#runner.pool.saturated
    })
  }

  /** Adds components with their dependencies, and starts those that can start. */
  add (specs: readonly Spec[], app?: unknown, owner?: Owner): void {
    if (this.#phase.adding) return this.#runner.add(specs, app, owner)
    const late = specs.find((spec) => !this.#runner.has(spec))
    if (late) throw this.error ?? errors.addedLate(quote(late.name))
  }

  /** Adds a member of a parallel group. It waits until it is started through the handle. */
  addPlugin (plugin: Pick<Spec, 'name' | 'timeout' | 'init'>, owner: Owner): PluginTask {
    return this.#runner.addPlugin(plugin, owner)
  }

  get (spec: Spec): unknown {
    return this.#runner.get(spec)
  }

  peek (spec: Spec): unknown {
    return this.#runner.peek(spec)
  }

  async wait (spec: Spec): Promise<unknown> {
    if (this.#phase.adding && !this.#runner.has(spec)) this.add([spec])
    // A plugin that awaits this fails listen() with it, which must not happen before the components have closed.
    return this.#runner.wait(spec, this.#phase === PHASES.loading, () => this.error && this.initialized)
  }

  waitUntilReady (): Promise<void> {
    return this.#runner.waitForBoot(this.#ready.promise)
  }

  /** Has closing wait for `promise`. */
  waitUntil (promise: PromiseLike<unknown>, site: CallSite): void {
    this.#work.add(promise, site)
  }

  /** Stops waiting for `drain`, `start` and `waitUntil` work, or after `ms` for what they held back. Describes them. */
  abandonWork (ms: number): string[] {
    return this.#closer.abandon(ms)
  }

  /** Aborts even the uninterruptible inits, since a time limit has passed. */
  interrupt (): void {
    this.#runner.abortUninterruptible(this.error ?? errors.closed(), true)
  }

  /** `step` runs after the gating inits and before any request is served. It must end, and must not reject. */
  beforeServing (step: () => Promise<void>): void {
    this.#beforeServing.push(step)
  }

  /** `step` runs before the components close, and is given the time at which to stop waiting for inits. */
  beforeClosing (step: (graceEnd: number) => Promise<void>): void {
    this.#closer.before.push(step)
  }

  /** Has an error logged, and listed under `errors` if the boot fails. It does not fail the boot. */
  reportTrouble (error: CodedError): void {
    this.#bus.emit({ type: 'trouble', error })
  }

  /** Plugin loading is over: boot ends as soon as nothing is pending. */
  seal (): void {
    this.#take('seal')
    void this.#finish()
  }

  /** Aborts the inits, closes what is ready, then rejects whatever waits for boot. */
  fail (cause: CodedError): void {
    if (this.#take('fail')) this.#rollBack(cause)
  }

  /** Fails the boot for having run past `limit`, which words the deadline. */
  timeOut (limit: string): void {
    const starting = this.#runner.tasks.filter((task) => task.gating && task.starting)
    const lastStep = starting.length > 0 ? `the start of ${listNames(starting)}` : this.#warmUp ? 'warmUp' : 'onReady'
    this.fail(bootTimeOutError(limit, this.#runner.pending(), this.serving ? lastStep : undefined))
    this.interrupt()
  }

  /** The app is going away. If it was serving it goes on, while its components drain; otherwise boot is aborted. */
  drain (): void {
    if (this.#take('abort')) return this.#rollBack(errors.closed())
    if (!this.#take('drain')) return
    const reason = errors.closed()
    this.#ready.reject(reason)
    this.#runner.abortUninterruptible(reason)
    this.#announce()
    this.#signalEnd(reason)
    void this.#closer.drainAll()
  }

  /** Drains, and resolves when nothing is left that closing waits for. Never rejects. */
  drained (): Promise<void> {
    this.drain()
    return this.#closer.drainAll()
  }

  /** Drains, and aborts deferred inits, for which a request in flight may be waiting. */
  stop (): void {
    this.drain()
    this.#runner.abortAll(errors.closed())
  }

  /** Closes the components from index `first` on, except those that an earlier one needs. */
  closeFrom (first: number): Promise<void> {
    this.stop()
    this.#take('close')
    return this.#closer.closeFrom(first)
  }

  /** Closes every component. Rejects, after trying them all, if a `drain` or a `close` threw. */
  async close (): Promise<void> {
    this.stop()
    this.#take('close')
    await this.#closer.closeAll()
    if (this.#take('end')) this.#announce()
    const [first, ...others] = this.#closer.failures
    if (first && !this.error) throw Object.assign(first, { errors: others })
  }

  async #finish (): Promise<void> {
    const runner = this.#runner
    if (runner.busy || !this.#take('prepare')) return
    try {
      runner.checkOverrides()
    } catch (error) {
      return this.fail(error as CodedError)
    }
    if (runner.threads.exiting) await runner.threads.exiting
    for (const step of this.#beforeServing) if (this.state === 'starting') await step()
    if (!this.#take('serve')) return
    this.#initialized.resolve()
    runner.pool.endReserve()
    if (this.#warmUp || this.#starter.needed) await this.#warmUpAndStart()
    if (!this.#take('finish')) return
    this.#announce()
    this.#ready.resolve()
  }

  async #warmUpAndStart (): Promise<void> {
    const failWith = (error: typeof errors.loadFailed) => (cause: unknown): void =>
      this.fail(error(printable(messageOf(cause)), { cause }))
    this.#deadline.arm()
    await this.#options.loaded().then(undefined, failWith(errors.loadFailed))
    if (this.#warmUp && this.state === 'starting') await this.#warmUp.run().catch(failWith(errors.warmUpFailed))
    await this.#starter.startAll()
  }

  #rollBack (cause: CodedError): void {
    const error = this.error = Object.assign(cause, { errors: this.#troubles }) as unknown as BootError
    this.#runner.abortAll(error)
    // Not enumerable, or a logger would print all of it with the error.
    Object.defineProperty(error, 'report', { value: this.report() })
    this.#announce()
    this.#signalEnd(error)
    if (this.uninterruptible().length > 0) this.#deadline.arm()
    void this.#closer.rollBack().then(() => {
      this.#deadline.disarm()
      this.#health.changed()
      this.#initialized.reject(error)
      this.#ready.reject(error)
    })
  }

  /** The only way to change the phase. Tells whether the step leads anywhere from this one. */
  #take (step: Step): boolean {
    const next = this.#phase.next[step]
    if (!next) return false
    this.#phase = PHASES[next]
    if (this.state !== 'starting') {
      this.#endedAt ??= performance.now()
      this.#deadline.disarm()
    }
    return true
  }

  #signalEnd (reason: Error): void {
    this.#warmUp?.abort(reason)
    this.#work.askToStop()
  }

  #announce (): void {
    this.#bus.emit({ type: 'state', state: this.state })
  }
}
