import { Closer } from './close/closer.js'
import { Work } from './close/work.js'
import type { Spec } from './define/spec.js'
import { type CodedError, errors } from './errors.js'
import { Events } from './events.js'
import { Health } from './health/health.js'
import type { Setup } from './host.js'
import { Refresher } from './refresh/refresher.js'
import { buildReport, type Span } from './report/build.js'
import { Runner } from './run/runner.js'
import type { Owner, Task } from './run/task.js'
import { bootTimeOutError, Deadline } from './run/time-outs.js'
import { ComponentStarter } from './start/starter.js'
import { WarmUp } from './start/warm-up.js'
import { withResolvers } from './support/promises.js'
import { listNames, messageOf, printable, quote } from './support/text.js'
import type { BootError, Report, State } from './types.js'

type Phase = 'loading' | 'sealed' | 'preparing' | 'warming' | 'ready' | 'draining' | 'closing' | 'failed' | 'closed'
type Step = 'seal' | 'prepare' | 'serve' | 'finish' | 'fail' | 'abort' | 'drain' | 'close' | 'end'

interface Row {
  /** What users see. */
  state: State
  /** Components may be added: by anyone while the host loads, and then by the inits that still run. */
  adding?: true
  /** Requests may reach their handlers. */
  serving?: true
  /** Components may be refreshed. A refresh is aborted when this ends. */
  refreshing?: true
  /** Where each step leads. A step that is not listed does nothing. */
  next: Partial<Record<Step, Phase>>
}

const PHASES: Record<Phase, Row> = {
  loading: { state: 'starting', adding: true, next: { seal: 'sealed', fail: 'failed', abort: 'closed' } },
  sealed: { state: 'starting', adding: true, next: { prepare: 'preparing', fail: 'failed', abort: 'closed' } },
  preparing: { state: 'starting', next: { serve: 'warming', fail: 'failed', abort: 'closed' } },
  warming: { state: 'starting', serving: true, next: { finish: 'ready', fail: 'failed', drain: 'draining' } },
  ready: { state: 'ready', serving: true, refreshing: true, next: { fail: 'failed', drain: 'draining' } },
  draining: { state: 'draining', serving: true, next: { close: 'closing' } },
  closing: { state: 'draining', next: { end: 'closed' } },
  failed: { state: 'failed', next: { end: 'closed' } },
  closed: { state: 'closed', next: {} }
}

/** The state machine of one scope. Each of its parts does one job, and this tells them when. */
export class Boot {
  /** Why the boot failed or was aborted. */
  error: BootError | undefined
  /** Someone has waited for the whole boot, and so hears of a failure. */
  outcomeAsked = false
  readonly span: Span = { startedAt: performance.now(), endedAt: undefined }
  readonly events = new Events()
  readonly runner: Runner
  readonly health: Health
  readonly work: Work
  readonly closer: Closer

  #phase = PHASES.loading
  readonly #deadline: Deadline
  readonly #warmUp: WarmUp
  readonly #starter: ComponentStarter
  /** Made by the first refresh. */
  #refresher: Refresher | undefined
  readonly #initialized = withResolvers()
  readonly #ready = withResolvers()
  readonly #troubles: CodedError[] = []

  constructor (private readonly setup: Setup) {
    const { events, events: { emit, on } } = this
    const { startupTimeout, checks } = setup.settings
    const whenClosable = (): Promise<void> | undefined => this.work.signal.aborted ? this.closer.drainAll() : undefined
    const releasing = { emit, setup, whenClosable }
    this.#deadline = new Deadline(startupTimeout, () => this.timeOut(`the startupTimeout of ${startupTimeout} ms`))
    this.runner = new Runner(releasing, {
      onBusy: () => this.state === 'starting' && this.#deadline.arm(),
      onIdle: () => {
        if (this.state === 'starting') this.#deadline.disarm()
        void this.#finish()
      },
      onLost: (error) => this.fail(error)
    })
    const { tasks, threads } = this.runner
    this.work = new Work(releasing)
    this.closer = new Closer(tasks, threads, this.work, events, releasing)
    this.health = new Health(tasks, events, () => this.state, checks)
    this.#starter = new ComponentStarter(this.runner, events, setup, {
      allowed: () => setup.settings.start && (this.#phase === PHASES.warming || this.#phase === PHASES.ready),
      limitFor: (task) => task.gating && this.state === 'starting'
        ? this.#deadline.at
        : performance.now() + startupTimeout,
      onLost: (task, error) => this.state === 'ready' ? emit({ type: 'stopped', task, error }) : this.fail(error)
    })
    this.#warmUp = new WarmUp(releasing)
    this.closer.alongDrains = (graceMs) => this.#warmUp.running ? this.#warmUp.endWithin(graceMs) : undefined
    on('trouble', ({ error }) => this.state !== 'ready' && this.#troubles.push(error))
    on('failed', ({ task, error }) => this.error && task.spec.interruptible === false && this.#troubles.push(error))
  }

  get state (): State {
    return this.#phase.state
  }

  /** The host has not sealed it yet, and it has not failed. */
  get loading (): boolean {
    return this.#phase === PHASES.loading
  }

  /** Every gating init has finished, and the components are still open. */
  get serving (): boolean {
    return this.#phase.serving === true
  }

  /** Resolves when the gating inits have finished. Rejects once a failed boot has closed its components. */
  get initialized (): Promise<void> {
    return this.#initialized.promise
  }

  /** The tasks with a running attempt that only a time limit may cut short. */
  get uninterruptible (): Task[] {
    return this.runner.tasks.filter((task) => task.uninterruptible)
  }

  report (): Report {
    const { tasks, pool: { saturated } } = this.runner
    const { concurrency } = this.setup.settings
    return buildReport(tasks, { ...this.span, state: this.state, concurrency, saturated })
  }

  /** Adds components with their dependencies, and starts those that can start. */
  add (specs: readonly Spec[], app = this.setup.host.app, owner?: Owner): void {
    if (this.#phase.adding) return this.runner.add(specs, app, owner)
    const late = specs.find((spec) => !this.runner.has(spec))
    if (late) throw this.error ?? errors.addedLate(quote(late.name), this.setup.host.words.whenToAdd)
  }

  async wait (spec: Spec): Promise<unknown> {
    if (this.#phase.adding && !this.runner.has(spec)) this.add([spec])
    // Its caller is likely to exit on a rejection, which must not happen before the components have closed.
    return this.runner.wait(spec, this.loading, () => this.error && this.initialized)
  }

  waitUntilReady (): Promise<void> {
    this.outcomeAsked = true
    // A deferred init may wait for the boot, which says nothing of what the program has yet to add.
    if (!this.runner.caller) this.setup.host.noteWait?.()
    return this.runner.values.waitForBoot(this.#ready.promise, () => this.runner.pending())
  }

  refresh (spec: Spec, graceMs: number): Promise<void> {
    const { runner, closer, work, events, setup, state } = this
    const task = runner.taskOf(spec)
    if (!this.#phase.refreshing) {
      throw state === 'starting'
        ? errors.refreshTooEarly(task.label, setup.host.name)
        : errors.refreshTooLate(task.label, setup.host.name, state)
    }
    this.#refresher ??= new Refresher({ runner, starter: this.#starter, closer, work, events, setup })
    return this.#refresher.request(task, graceMs)
  }

  /** The host has loaded all that it has: the boot ends as soon as nothing is pending. */
  seal (): void {
    if (this.#take('seal')) this.runner.scheduler.clocks.endLoading()
    void this.#finish()
  }

  /** Aborts the inits, closes what is ready, then rejects whatever waits for boot. */
  fail (cause: CodedError): void {
    if (this.#take('fail')) this.#rollBack(cause)
  }

  /** Fails the boot for having run past `limit`, which words the deadline. */
  timeOut (limit: string): void {
    const { settings, host } = this.setup
    const starting = this.runner.tasks.filter((task) => task.gating && task.generation?.starting)
    const lastStep = starting.length > 0
      ? `the start of ${listNames(starting)}`
      : settings.warmUp ? 'warmUp' : host.words.lastStep
    this.fail(bootTimeOutError(limit, this.runner.pending(), this.serving ? lastStep : undefined))
    this.interrupt()
  }

  /** Aborts even the uninterruptible inits, since a time limit has passed. */
  interrupt (): void {
    this.runner.abortUninterruptible(this.error ?? this.#closedError(), true)
  }

  /** The scope is going away. If it was serving it goes on, while its components drain; otherwise boot is aborted. */
  drain (): void {
    if (this.#take('abort')) return this.#rollBack(this.#closedError())
    if (!this.#take('drain')) return
    const reason = this.#closedError()
    this.#ready.reject(reason)
    this.runner.abortUninterruptible(reason)
    this.#announce()
    this.#signalEnd(reason)
    void this.closer.drainAll()
  }

  /** Drains, and aborts deferred inits, for which a request in flight may be waiting. */
  stop (): void {
    this.drain()
    this.runner.abortAll(this.#closedError())
  }

  /**
   * Closes every component. Rejects, after trying them all, if a `drain` or a `close` threw. With `first`, it closes
   * only the tasks from that index on that no earlier one needs, and leaves the errors to the last call.
   */
  async close (first?: number): Promise<void> {
    this.stop()
    this.#take('close')
    if (first !== undefined) return this.closer.closeFrom(first)
    await this.closer.closeAll()
    if (this.#take('end')) this.#announce()
    const failure = !this.error && this.closer.failure
    if (failure) throw failure
  }

  async #finish (): Promise<void> {
    const { runner, setup } = this
    if (runner.busy || !this.#take('prepare')) return
    try {
      runner.checkOverrides()
    } catch (error) {
      return this.fail(error as CodedError)
    }
    if (runner.threads.exiting) await runner.threads.exiting
    for (const step of setup.host.beforeServing) if (this.state === 'starting') await step()
    if (!this.#take('serve')) return
    this.#initialized.resolve()
    runner.pool.endReserve()
    if (setup.settings.warmUp || this.#starter.needed) await this.#warmUpAndStart()
    if (!this.#take('finish')) return
    this.#announce()
    this.#ready.resolve()
  }

  async #warmUpAndStart (): Promise<void> {
    const failWith = (error: typeof errors.loadFailed) => (cause: unknown): void =>
      this.fail(error(printable(messageOf(cause)), { cause }))
    const { settings, host } = this.setup
    this.#deadline.arm()
    await host.loaded().then(undefined, failWith(errors.loadFailed))
    if (settings.warmUp && this.state === 'starting') await this.#warmUp.run().catch(failWith(errors.warmUpFailed))
    await this.#starter.startAll()
  }

  #rollBack (cause: CodedError): void {
    const error = this.error = Object.assign(cause, { errors: this.#troubles }) as unknown as BootError
    this.runner.abortAll(error)
    // Not enumerable, or a logger would print all of it with the error.
    Object.defineProperty(error, 'report', { value: this.report() })
    this.#announce()
    this.#signalEnd(error)
    if (this.uninterruptible.length > 0) this.#deadline.arm()
    void this.closer.rollBack().then(async () => {
      this.#deadline.disarm()
      this.health.changed()
      const last = this.setup.host.afterRollBack?.()
      if (last) await last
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
      this.span.endedAt ??= performance.now()
      this.#deadline.disarm()
    }
    return true
  }

  #signalEnd (reason: Error): void {
    this.#warmUp.abort(reason)
    this.#refresher?.abort()
    this.work.askToStop()
  }

  #announce (): void {
    this.events.emit({ type: 'state', state: this.state })
    this.health.changed()
  }

  #closedError (): CodedError {
    return errors.closed(this.setup.host.name)
  }
}
