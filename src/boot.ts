import { Closer } from './closer.js'
import { Engine, type EngineOptions } from './engine.js'
import { type CodedError, errors } from './errors.js'
import { Health } from './health.js'
import { deferred } from './promises.js'
import { buildReport, round, serialMs } from './report.js'
import type { TaskInfo } from './task.js'
import { messageOf, printable } from './text.js'
import type { BootError, CheckOptions, Report, State } from './types.js'

export interface BootOptions extends EngineOptions {
  checks: Required<CheckOptions>
  /** The last step before the state is 'ready'. */
  warmUp?: () => Promise<unknown>
}

/**
 * The states of one app, and the one object through which the Fastify layer reaches its components.
 *
 *     starting -> ready -> draining -> closed
 *     starting or ready -> failed -> closed
 *     starting -> draining, during a warm-up; starting -> closed, before it
 *
 * The rollback is the closing of the components after a failure.
 */
export class Boot extends Engine {
  state: State = 'starting'

  readonly #options: BootOptions
  readonly #closer = new Closer(this.tasks, this.threads, this.bus)
  readonly #health: Health
  readonly #initialized = deferred()
  readonly #ready = deferred()
  readonly #troubles: CodedError[] = []
  readonly #beforeServing: (() => Promise<void>)[] = []
  #endedAt: number | undefined

  constructor (options: BootOptions) {
    super(options)
    this.#options = options
    this.#health = new Health(this.bus, () => this.state, options.checks)
    this.bus.on('trouble', ({ error }) => this.#troubles.push(error))
  }

  get initialized (): Promise<void> {
    return this.#initialized.promise
  }

  /** No required component's check is failing, and no call of `unready` is open. */
  get healthy (): boolean {
    return this.#health.healthy
  }

  get times (): Pick<Report, 'totalMs' | 'serialMs'> {
    return {
      totalMs: round((this.#endedAt ?? performance.now()) - this.startedAt),
      serialMs: round(serialMs(this.tasks))
    }
  }

  /** The names given to `unready`, then those of the components whose init or check is failing. */
  failing (): string[] {
    return this.#health.failing()
  }

  /** Makes the boot unhealthy, with `name` among the failing, until the function that it returns is called. */
  unready (name: string): () => void {
    return this.#health.unready(name)
  }

  /** The tasks whose `drain` or `close` has not returned. */
  closing (): TaskInfo[] {
    return this.#closer.busy
  }

  waitUntilReady (): Promise<void> {
    return this.values.waitForBoot(this.#ready.promise, () => this.pendingTasks())
  }

  report (): Report {
    return buildReport(this.tasks, {
      state: this.state,
      startedAt: this.startedAt,
      endedAt: this.#endedAt,
      concurrency: this.#options.concurrency,
      saturated: this.scheduler.pool.saturated
    })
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
    this.bus.emit({ type: 'trouble', error })
  }

  /** Plugin loading is over: boot ends as soon as nothing is pending. */
  seal (): void {
    if (this.intake === 'loading') this.intake = 'sealed'
    void this.finish()
  }

  /** Aborts the inits, closes what is ready, then rejects whatever waits for boot. */
  fail (cause: CodedError, state: 'failed' | 'closed' = 'failed'): void {
    if (this.state !== 'starting' && this.state !== 'ready') return
    const error = this.error = Object.assign(cause, { errors: this.#troubles }) as unknown as BootError
    this.serving = false
    this.intake = 'ended'
    this.state = state
    this.#endedAt ??= performance.now()
    this.scheduler.abortAll(error)
    // Not enumerable, or a logger would print all of it with the error.
    Object.defineProperty(error, 'report', { value: this.report() })
    this.#enter(state)
    void this.#closer.rollBack().then(() => {
      this.#initialized.reject(error)
      this.#ready.reject(error)
    })
  }

  /** The app is going away. If it was serving it goes on, while its components drain; otherwise boot is aborted. */
  drain (): void {
    if (!this.serving) return this.fail(errors.closed(), 'closed')
    if (this.state === 'draining') return
    this.#ready.reject(errors.closed())
    this.#enter('draining')
    void this.#closer.drainAll()
  }

  /** Drains, and resolves when every component's `drain` has returned. Never rejects. */
  drained (): Promise<void> {
    this.drain()
    return this.#closer.drainAll()
  }

  /** Drains, and aborts deferred inits, for which a request in flight may be waiting. */
  stop (): void {
    this.drain()
    this.scheduler.abortAll(errors.closed())
  }

  /** Closes the components from index `first` on, except those that an earlier one needs. */
  closeFrom (first: number): Promise<void> {
    this.stop()
    this.serving = false
    return this.#closer.closeFrom(first)
  }

  /** Closes every component. Rejects, after trying them all, if a `drain` or a `close` threw. */
  async close (): Promise<void> {
    this.stop()
    this.serving = false
    await this.#closer.closeAll()
    if (this.state !== 'closed') this.#enter('closed')
    const [first, ...others] = this.#closer.failures
    if (first && !this.error) throw Object.assign(first, { errors: others })
  }

  protected async finish (): Promise<void> {
    if (this.intake !== 'sealed' || this.backlog.size > 0) return
    this.intake = 'ended'
    try {
      this.registry.checkOverrides()
    } catch (error) {
      return this.fail(error as CodedError)
    }
    if (this.threads.exiting) await this.threads.exiting
    for (const step of this.#beforeServing) if (this.state === 'starting') await step()
    if (this.state !== 'starting') return
    this.serving = true
    this.#initialized.resolve()
    this.scheduler.pool.endReserve()
    if (this.#options.warmUp) {
      this.backlog.addOne()
      await this.#options.warmUp()
        .catch((cause: unknown) => this.fail(errors.warmUpFailed(printable(messageOf(cause)), { cause })))
    }
    if (this.state !== 'starting') return
    this.#enter('ready')
    this.#ready.resolve()
  }

  #enter (state: State): void {
    this.state = state
    this.#endedAt ??= performance.now()
    this.backlog.stopTimer()
    this.bus.emit({ type: 'state', state })
  }
}
