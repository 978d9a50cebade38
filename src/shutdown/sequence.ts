// The entry to a shutdown, whatever begins it: a signal, `shutdown()`, a failed loop or another scope.
import type { Boot } from '../boot.js'
import type { AfterClose } from '../close/after-close.js'
import { hasCode } from '../errors.js'
import type { ShutdownCause, Setup } from '../host.js'
import { isHeard } from '../log/logger.js'
import { say } from '../log/say.js'
import { readShutdown, type ShutdownSettings } from '../options.js'
import { withResolvers, endsWithin } from '../support/promises.js'
import { messageOf, printable } from '../support/text.js'
import { HostDrain, LOADING_SHARE } from './drain.js'
import { type Ender, Exit } from './exit.js'
import { fitToPlatform } from './platforms.js'

type JobState = 'pending' | 'failed' | 'done'

/** Begins a shutdown, once. `HostDrain` then closes the host, and `Exit` ends the process. */
export class Shutdown {
  readonly #drain: HostDrain
  readonly #exit: Exit
  readonly #ended = withResolvers()
  /** The option `shutdown`, fitted to the platform. Unset while the option is off. */
  #limits: ShutdownSettings | undefined
  /** The platforms that have been warned of. */
  readonly #warned = new Set<string>()
  #job: JobState | undefined
  #signal: NodeJS.Signals | undefined

  constructor (private readonly boot: Boot, private readonly setup: Setup, afterClose: AfterClose) {
    this.#drain = new HostDrain(boot, setup, afterClose)
    this.#exit = new Exit(boot, setup, this.#drain, (ender, signal) => this.#begin(ender, { external: true, signal }))
  }

  get begun (): boolean {
    return this.#drain.begun
  }

  /** Call it for each new host. Returns the limits that then apply, if the option is on. */
  configure (): ShutdownSettings | undefined {
    const { settings: { shutdown }, host, log } = this.setup
    if (!shutdown || this.begun) return this.#limits
    if (!this.#limits) this.#arm(shutdown)
    return this.#limits = fitToPlatform(shutdown, host.traffic, (platform, message) => {
      if (!this.#warned.has(platform)) say(log, 'warn', message)
      this.#warned.add(platform)
    })
  }

  /** Call it for each `close()` of the host. During the drain delay it returns a promise for that call to await. */
  noteClose (): Promise<void> | undefined {
    // With `signals: []` other code handles the signals, and its call of close() is our only sign of one.
    if (this.#limits?.signals.length === 0) this.#begin('nobody')
    else if (this.#limits && this.#job === 'pending') this.#exit.cutJobShort(this.#signal)
    return this.#drain.noteClose()
  }

  /** Records the state of the job of `run`. It counts as pending from the call of `run` on, during the boot too. */
  noteJob (state: JobState): void {
    this.#job = state
    if (this.begun && state === 'pending') this.#exit.cutJobShort(this.#signal)
  }

  /** Removes the signal handlers once the scope has closed. A shutdown that is under way removes them itself. */
  disarm (): void {
    if (!this.#drain.begun) this.#exit.unwatch()
  }

  /** Implements `scope.shutdown(error)`. Resolves when the host has closed, and never rejects. */
  run (error: unknown): Promise<void> {
    if (error !== undefined && error !== null) this.#fail('Shutting down after an error', error)
    else if (!this.#drain.begun) this.setup.log.info('Shutting down')
    this.#begin('plugin')
    return this.#ended.promise
  }

  /** Installs the triggers of a shutdown: a signal, a failed boot or loop, and another scope that ends the process. */
  #arm ({ signals, timeout }: ShutdownSettings): void {
    const { events } = this.boot
    this.#exit.watch(signals, timeout)
    // The process may be shutting down already. That is checked at 'queued': by then the components' `create` functions
    // have run, which later code counts on, but no init has.
    let caughtUp = false
    events.on('queued', () => {
      if (!caughtUp) this.#exit.catchUp(signals)
      caughtUp = true
    })
    events.on('state', ({ state }) => state === 'failed' && this.#onFailure())
    events.on('stopped', ({ error }) => void this.run(error))
    // The boot may have failed before the app that brings the option `shutdown` adopted the scope.
    if (this.boot.state === 'failed') this.#onFailure()
  }

  #onFailure (): void {
    this.#exit.suggestFailure()
    this.setup.host.traffic?.whenFailureIsUnseen(() => {
      this.#exit.fail()
      this.#begin('plugin')
    })
  }

  #begin (ender: Ender, cause: ShutdownCause = { external: false }): void {
    this.#signal ??= cause.signal
    if (this.#job === 'pending') this.#exit.cutJobShort(this.#signal)
    if (!this.#drain.begun) this.#start(cause)
    this.#exit.assign(ender)
    if (this.#job === 'failed' && this.#exit.expected) this.#exit.fail()
  }

  #start (cause: ShutdownCause): void {
    const exit = this.#exit
    const limits = this.#limits ?? readShutdown(true)
    const leave = exit.begin(limits.timeout)
    // A running migration may still throw, or pass its timeout or startupTimeout. listen() rejects only with CLOSED
    // then, so the exit code has to show the failure.
    const { boot, setup } = this
    const running = boot.uninterruptible
    for (const type of ['failed', 'aborted', 'reran'] as const) {
      boot.events.on(type, ({ task }) => task.error && running.includes(task.origin) && exit.fail())
    }
    // During the boot, close() does not reject for a `drain` or a `close` that throws, so the exit code is set here.
    // The error has gone to the logger, and is printed if that is silent.
    boot.events.on('trouble', ({ error }) => {
      if (!boot.error || !hasCode(error, 'CLOSE_FAILED')) return
      if (!isHeard(setup.log, 'error')) say(setup.log, 'error', error.message, error.cause)
      if (exit.expected) exit.fail()
    })
    // A script may still be loading its job. Ending the process at once, with 0, would pass for the job's success.
    const undecided = cause.external ? setup.host.undecided : undefined
    void this.#drain.run(cause, limits, {
      onAbandoned: () => exit.fail(),
      onClosed: (failure) => {
        // Code that began this with close() gets the error from that call.
        if (failure && exit.expected) this.#fail(`The ${setup.host.name} failed to close`, failure.error)
        leave(undecided && endsWithin(limits.timeout * LOADING_SHARE, undecided, { background: true }))
        this.#ended.resolve()
      }
    })
  }

  #fail (what: string, error: unknown): void {
    say(this.setup.log, 'error', `${what}: ${printable(messageOf(error))}`, error)
    this.#exit.fail()
  }
}
