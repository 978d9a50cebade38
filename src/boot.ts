// The state machine of one scope, from loading to closed. `PHASES` lists every transition.
//
// A host loads (Fastify registers its plugins), and then seals the boot: it has nothing more to add. When the gating
// inits, the ones that readiness waits for, have ended, the boot prepares (the host's last steps), warms up (`warmUp`,
// then each `start`) and is ready. A failed or aborted boot is rolled back: whatever it has opened is closed.
import { Closer } from './close/closer.js'
import { Work } from './close/work.js'
import type { Spec } from './define/spec.js'
import { type CodedError, errors, loadFailed } from './errors.js'
import { Events } from './events.js'
import { HealthMonitor } from './health/health.js'
import type { Setup } from './host.js'
import { Refresher } from './refresh/refresher.js'
import { buildReport, type BootSpan } from './report/build.js'
import { Runner } from './run/runner.js'
import type { Owner, Task } from './run/task.js'
import { bootTimeOutError, Deadline } from './run/time-outs.js'
import { ComponentStarter } from './start/starter.js'
import { WarmUp } from './start/warm-up.js'
import { debug } from './support/debug.js'
import { withResolvers } from './support/promises.js'
import { listNames, messageOf, printable, quote } from './support/text.js'
import type { BootError, Report, State } from './types.js'

type Phase = 'loading' | 'sealed' | 'preparing' | 'warming' | 'ready' | 'draining' | 'closing' | 'failed' | 'closed'
type Step = 'seal' | 'prepare' | 'serve' | 'finish' | 'fail' | 'abort' | 'drain' | 'close' | 'end'

interface Row {
  /** The public `scope.state` during this phase. */
  state: State
  /** Components may be added: by anyone while the host loads, and then by the inits that still run. */
  adding?: true
  /** Requests may reach their handlers. */
  serving?: true
  /** Components may be refreshed. A refresh that is running when this phase ends is aborted. */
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

function nameOf (phase: Row): string | undefined {
  return Object.entries(PHASES).find(([, row]) => row === phase)?.[0]
}

/** Holds a scope's phase, and tells the runner, the starter and the closer when to do their jobs. */
export class Boot {
  /** Why the boot failed or was aborted. */
  error: BootError | undefined
  /** Someone has called `wait()` or `run()`, and so will get the error if the boot fails. */
  outcomeAsked = false
  readonly span: BootSpan = { startedAt: performance.now(), endedAt: undefined }
  readonly events = new Events()
  readonly runner: Runner
  readonly health: HealthMonitor
  readonly work: Work
  readonly closer: Closer

  #phase = PHASES.loading
  readonly #deadline: Deadline
  readonly #warmUp: WarmUp
  readonly #starter: ComponentStarter
  /** Created by the first call of `refresh`. */
  #refresher: Refresher | undefined
  readonly #initialized = withResolvers()
  readonly #ready = withResolvers()
  /** Further errors of a boot, such as a `close` that threw in the rollback. They become `BootError.errors`. */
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
    this.health = new HealthMonitor(tasks, events, () => this.state, checks)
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

  /** The host is still loading: it has not sealed the boot, and the boot has neither failed nor been aborted. */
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

  /** The tasks with `interruptible: false` whose init is running now. Only a time limit may cut those short. */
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
    // The caller is likely to exit on a rejection, so after a failed boot the rejection waits for the rollback.
    return this.runner.wait(spec, this.loading, () => this.error && this.initialized)
  }

  waitUntilReady (): Promise<void> {
    this.outcomeAsked = true
    // A `wait()` by the program means that it has added all its components. One by a deferred init does not.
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

  /** Called when the host has finished loading. From now on, the boot ends as soon as no gating init is pending. */
  seal (): void {
    if (this.#take('seal')) this.runner.scheduler.clocks.endLoading()
    void this.#finish()
  }

  /** Aborts the inits, closes what is ready, then rejects whatever waits for boot. */
  fail (cause: CodedError): void {
    if (this.#take('fail')) this.#rollBack(cause)
  }

  /** Fails the boot for running out of time. `limit` names the deadline, as in "the startupTimeout of 5000 ms". */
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

  /**
   * Begins to shut the scope down. A scope that serves goes on serving while its components drain. One that has not got
   * that far has its boot aborted.
   */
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

  /** Drains, and also aborts the deferred inits, since a request in flight may be waiting for one of them. */
  stop (): void {
    this.drain()
    this.runner.abortAll(this.#closedError())
  }

  /**
   * Closes every component. Rejects, after trying them all, if a `drain` or a `close` threw.
   * With `first`, it closes only the tasks from that index on, except any that an earlier task needs. Their errors are
   * reported by the final call, which has no `first`.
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

  /** Takes a sealed boot to ready. Does nothing while a gating init is pending or the host is still loading. */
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
    const { settings, host } = this.setup
    this.#deadline.arm()
    await host.loaded().then(undefined, (cause: unknown) => this.fail(loadFailed(cause)))
    if (settings.warmUp && this.state === 'starting') {
      await this.#warmUp.run()
        .catch((cause: unknown) => this.fail(errors.warmUpFailed(printable(messageOf(cause)), { cause })))
    }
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

  /** The only way to change the phase. Returns false, and changes nothing, if the current phase has no such step. */
  #take (step: Step): boolean {
    const next = this.#phase.next[step]
    debug?.('boot: %s -> %s', nameOf(this.#phase), next ? `${next} (${step})` : `no change (${step} is dropped)`)
    if (!next) return false
    this.#phase = PHASES[next]
    if (this.state !== 'starting') {
      this.span.endedAt ??= performance.now()
      this.#deadline.disarm()
    }
    return true
  }

  /** Tells the warm-up, any refresh and the listeners of `scope.signal` that the scope is going away. */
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
