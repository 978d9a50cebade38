// `scope.run()`: from the boot to the close, with a job in between or until something else closes the scope.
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
import { is, LONGEST_TIMER, validate } from './support/validate.js'

type Job = (scope: Scope) => unknown

/** How long a plain `close()` waits for the job before that is worth a warning. */
const PATIENCE_MS = 20_000

export class Run {
  #called = false

  constructor (private readonly boot: Boot, private readonly setup: Setup, private readonly shutdown: Shutdown) {}

  async call (job: Job | undefined): Promise<unknown> {
    if (this.#called) throw errors.ranTwice(this.setup.host.name)
    this.#called = true
    const command = findCommand()
    if (command) return this.#ready().then(() => command.reached(this.setup.scope, 'run'))
    // A consumer that has lost its connection, or a job that awaits `signal`, may leave Node nothing else to wait for.
    const alive = setInterval(ignore, LONGEST_TIMER)
    try {
      return await (job === undefined ? this.#untilClosed() : this.#withJob(job))
    } finally {
      clearInterval(alive)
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
    const { boot, setup, shutdown } = this
    const stopWatching = this.#watchJob()
    let result: unknown
    shutdown.noteJob('pending')
    try {
      validate(job, is.function, () => 'The argument of run()')
      await this.#ready()
      if (boot.state !== 'ready') throw boot.error ?? errors.closedBeforeJob(setup.host.name)
      result = await boot.work.runJob(() => job(setup.scope))
    } catch (error) {
      stopWatching()
      shutdown.noteJob('failed')
      return this.#closeAndThrow(error)
    }
    stopWatching()
    shutdown.noteJob('done')
    await setup.host.close()
    return result
  }

  async #ready (): Promise<void> {
    const ready = this.boot.waitUntilReady()
    ready.catch(ignore)
    await this.setup.host.loaded()
    await ready
  }

  /** An error of closing has been logged, and must not hide this one. */
  async #closeAndThrow (error: unknown): Promise<never> {
    const closed = this.setup.host.close().catch(ignore)
    await endsWithin(this.boot.state === 'failed' ? ROLLBACK_MS : Infinity, closed)
    throw error
  }

  /** Covers what a shutdown would, while there is none. Returns what ends that. */
  #watchJob (): () => void {
    const { boot: { work: { signal } }, setup, shutdown } = this
    let timer: NodeJS.Timeout | undefined
    function warn (): void {
      if (shutdown.begun) return
      say(setup.log, 'warn', 'Closing is still waiting for the job. Have it end when its signal aborts, '
      + 'and never await close() in it')
    }
    const onAbort = (): void => void (timer = setTimeout(warn, PATIENCE_MS))
    signal.addEventListener('abort', onAbort)
    const ignoreExit = listenOnProcess('exit', (code: number) => {
      if (code !== 0 || shutdown.begun) return
      console.error('The process ended before its job had. Return from the job, and do not call process.exit()')
      process.exitCode = 1
    })
    return () => {
      clearTimeout(timer)
      signal.removeEventListener('abort', onAbort)
      ignoreExit()
    }
  }
}
