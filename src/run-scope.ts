// Implements `scope.run()`. It boots, calls the job and closes. With no job, it waits until the scope is closed.
import type { Boot } from './boot.js'
import { ROLLBACK_MS } from './close/closer.js'
import { findCommand } from './commands.js'
import { errors, hasCode } from './errors.js'
import type { Setup } from './host.js'
import { say } from './log/say.js'
import type { Scope } from './scope.js'
import { listenOnProcess } from './shutdown/process-events.js'
import type { Shutdown } from './shutdown/sequence.js'
import { endsWithin, ignore } from './support/promises.js'
import { keepAlive } from './support/real-time.js'
import { listNames, messageOf, printable } from './support/text.js'
import { is, validate } from './support/validate.js'

type Job = (scope: Scope) => unknown

/** How long a plain `close()` waits for the job before that is worth a warning. */
const PATIENCE_MS = 20_000
/**
 * A job's error is thrown after closing. If closing takes longer than this, the error is logged first, in case the
 * process is killed.
 */
const PROMPT_MS = 1000

export class Run {
  #called = false
  /** `run` has a job that has not settled. */
  #pending = false

  constructor (private readonly boot: Boot, private readonly setup: Setup, private readonly shutdown: Shutdown) {}

  async call (job: Job | undefined): Promise<unknown> {
    if (this.#called) throw errors.ranTwice(this.setup.host.name)
    this.#called = true
    const command = findCommand()
    if (command) return command.hold(this.setup.scope, 'run', this.#ready())
    // A consumer that has lost its connection, or a job that awaits `signal`, may leave Node nothing else to wait for.
    const letExit = keepAlive()
    try {
      return await (job === undefined ? this.#untilClosed() : this.#withJob(job))
    } finally {
      letExit()
    }
  }

  async #untilClosed (): Promise<void> {
    try {
      await this.#ready()
    } catch (error) {
      // For a worker, being stopped during the boot is as clean an end as being stopped later.
      if (!hasCode(error, 'CLOSED')) return this.#closeAndThrow(error)
    }
    await this.setup.host.closed
  }

  async #withJob (job: Job): Promise<unknown> {
    const { setup, shutdown } = this
    const stopWatching = this.#watchJob()
    this.#pending = true
    shutdown.noteJob('pending')
    const outcome = await this.#callJob(job).then((result) => ({ result }), (error: unknown) => ({ error }))
    this.#pending = false
    shutdown.noteJob('error' in outcome ? 'failed' : 'done')
    try {
      if ('error' in outcome) return await this.#closeAndThrow(outcome.error)
      const closed = setup.host.close()
      await this.#awaitClosing(closed.catch(ignore))
      await closed
      return outcome.result
    } finally {
      stopWatching()
    }
  }

  async #callJob (job: Job): Promise<unknown> {
    const { boot, setup } = this
    validate(job, is.function, () => 'The argument of run()')
    await this.#ready()
    if (boot.state !== 'ready') throw boot.error ?? errors.closedBeforeJob(setup.host.name)
    return boot.work.runJob(() => job(setup.scope))
  }

  async #ready (): Promise<void> {
    const ready = this.boot.waitUntilReady()
    ready.catch(ignore)
    await this.setup.host.loaded()
    await ready
  }

  /**
   * Closes, then throws `error`. Neither an error of closing, which is logged, nor a `close` that hangs may hide it.
   */
  async #closeAndThrow (error: unknown): Promise<never> {
    const closed = this.setup.host.close().catch(ignore)
    if (error !== this.boot.error && !await endsWithin(PROMPT_MS, closed, { background: true })) {
      say(this.setup.log, 'error', `The job failed, and closing is under way: ${printable(messageOf(error))}`, error)
    }
    await this.#awaitClosing(closed)
    throw error
  }

  /**
   * Waits for all drains and work, and then at most `ROLLBACK_MS` for the components to close. A pool's `close` may
   * wait for ever for a client that the job never released.
   */
  async #awaitClosing (closed: Promise<void>): Promise<void> {
    const { closer, error } = this.boot
    // The rollback of a failed boot has waited for the work already.
    if (!error) await closer.drainAll()
    if (await endsWithin(ROLLBACK_MS, closed, { background: true })) return
    const stuck = closer.busy.length > 0 ? listNames(closer.busy) : 'a close hook or afterClose'
    say(this.setup.log, 'warn', `Still closing after ${ROLLBACK_MS} ms: ${stuck}`)
  }

  /**
   * Guards a job while no shutdown does: warns if `close()` waits long for it, and turns a `process.exit(0)` that cuts
   * it short into exit code 1. Returns a function that ends the watch.
   */
  #watchJob (): () => void {
    const { boot: { work, work: { signal } }, setup, shutdown } = this
    let timer: NodeJS.Timeout | undefined
    const warn = (): void => {
      if (shutdown.begun || !this.#pending) return
      say(setup.log, 'warn', 'Closing is still waiting for the job. Have it end when its signal aborts, '
      + 'and never await close() in it')
    }
    const onAbort = (): unknown => this.#pending && (timer = setTimeout(warn, PATIENCE_MS))
    signal.addEventListener('abort', onAbort)
    const ignoreExit = listenOnProcess('exit', (code: number) => {
      if (code !== 0 || shutdown.begun || !(this.#pending || work.pending)) return
      console.error('The process ended before its job or its waitUntil work had. '
        + 'Await run() before process.exit(), and give each scope in the process the option "shutdown"')
      process.exitCode = 1
    })
    return () => {
      clearTimeout(timer)
      signal.removeEventListener('abort', onAbort)
      ignoreExit()
    }
  }
}
