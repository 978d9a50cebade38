// Decides whether a shutdown ends the process, when, and with which exit code. The package close-with-grace would not
// do: it ends the process while another scope in it, or another signal handler, is still at work.
import type { EventEmitter } from 'node:events'
import { constants } from 'node:os'
import type { Boot } from '../boot.js'
import type { Setup } from '../host.js'
import { say, sentences } from '../log/say.js'
import { ignore } from '../support/promises.js'
import type { HostDrain } from './drain.js'
import { listenOnProcess } from './process-events.js'
import { handleSignals } from './signals.js'

/** Emitted on `process` by a scope that is going to end it. Each scope that has yet to shut down listens. */
const kEnding = Symbol.for('fastify-async-init.process-ending')
/** Emitted by a scope that has just been created. Each scope that is shutting down calls the argument, a `Begin`. */
const kJoining = Symbol.for('fastify-async-init.app-joining')
/** Emitted by a scope that forces the process to exit, so that the other scopes log the work that they lose. */
const kForcing = Symbol.for('fastify-async-init.process-forced')
/** The scopes of a process coordinate through the events above, which reach other copies of this package too. */
const scopes = process as EventEmitter
/** The logger writes in the background, and an immediate exit would lose its last lines. */
const FLUSH_MS = 100

/**
 * Who ends the process once the scope has closed. A later one in this list overrules an earlier one.
 * - `nobody`: under `signals: []`, other code has called `close()`, and the process goes on.
 * - `plugin`: we do, after a signal, `shutdown()` or a failed boot.
 * - `handler`: another handler got the signal too, as that of NestJS does, and may have work left after `close()`.
 */
const ENDERS = ['nobody', 'plugin', 'handler'] as const
export type Ender = typeof ENDERS[number]

/** Begins a scope's shutdown for a reason from outside: a signal, or another scope that is ending the process. */
type Begin = (ender: Ender, signal: NodeJS.Signals | undefined) => void

function exitSoon (exit: () => void = () => process.exit()): void {
  setTimeout(exit, FLUSH_MS).unref()
}

export class Exit {
  #ender: Ender = 'nobody'
  /** Any but `clean` means a code other than 0. `forced`: the process is ending, though the scope has not closed. */
  #outcome: 'clean' | 'failed' | 'forced' = 'clean'
  #signal: NodeJS.Signals | undefined
  /** The exit code for a job that a signal has cut short, such as 143 for SIGTERM. It overrules every other code. */
  #signalCode: number | undefined
  #removeSignalHandlers = ignore
  #delist = ignore
  #stopTellingJoiners = ignore
  /** `shutdown.timeout`, for messages. */
  #timeout = 0

  constructor (
    private readonly boot: Boot,
    private readonly setup: Setup,
    private readonly drain: HostDrain,
    private readonly beginShutdown: Begin
  ) {}

  /** The process is going to end. False if the shutdown began only because other code called `close()`. */
  get expected (): boolean {
    return this.#ender !== 'nobody'
  }

  /** Listens for signals, and for other scopes. The first signal begins the shutdown; a second ends the process. */
  watch (signals: readonly NodeJS.Signals[], timeout: number): void {
    this.#timeout = timeout
    this.#enlist()
    this.#removeSignalHandlers = handleSignals(signals, {
      first: (signal, shared) => this.#onSignal(shared ? 'handler' : 'plugin', signal),
      second: (signal) => this.#force(`Received a second signal, ${signal}`)
    })
  }

  /** Joins a shutdown that another scope has begun, after a signal or an exit that came before this scope existed. */
  catchUp (signals: readonly NodeJS.Signals[]): void {
    scopes.emit(kJoining, ((ender, signal) => {
      if (ender === 'plugin') this.#onEnding(signal)
      else if (signal && signals.includes(signal)) this.#onSignal(ender, signal)
    }) satisfies Begin)
  }

  /** Stops listening. For a scope that has closed without a shutdown. */
  unwatch (): void {
    this.#removeSignalHandlers()
    this.#delist()
  }

  /**
   * Starts the timer of `shutdown.timeout`. Returns a function to call once the scope has closed, which ends the
   * process or leaves that to other code. If that function is given a promise, it waits for the promise first.
   */
  begin (timeout: number): (after?: Promise<unknown>) => void {
    this.#timeout = timeout
    this.#enlist()
    const ignoreExit = listenOnProcess('exit', this.#onExit)
    this.#stopTellingJoiners = listenOnProcess(kJoining, (join: Begin) => join(this.#ender, this.#signal))
    const ignoreForcing = listenOnProcess(kForcing, () => this.#force('Another app is ending the process'))
    const deadline = performance.now() + timeout
    const timer = setTimeout(() => this.#force(`Shutdown did not finish within ${timeout} ms`), timeout)
    return (after) => {
      clearTimeout(timer)
      ignoreForcing()
      if (this.#outcome === 'clean') ignoreExit()
      this.#delist()
      if (after) void after.then(() => this.#leave(deadline))
      else this.#leave(deadline)
    }
  }

  /** Says who is to end the process. If that is this package, the other scopes in the process shut down too. */
  assign (ender: Ender): void {
    this.#raise(ender)
    if (ender !== 'plugin') return
    scopes.emit(kEnding, this.#signal)
    // shutdown() was called on a scope that other code had already closed.
    if (this.drain.ended) this.#leave()
  }

  /** Makes the exit code non-zero, even if other code goes on to call `process.exit(0)`. */
  fail (): void {
    if (this.#outcome === 'clean') this.#outcome = 'failed'
    process.exitCode = this.#signalCode ?? 1
  }

  /**
   * Records that the job of `run` had not ended. After a signal the exit code is 128 plus the signal's number, as in a
   * shell, so that a job scheduler runs it again.
   */
  cutJobShort (signal: NodeJS.Signals | undefined): void {
    if (signal) this.#signalCode ??= 128 + constants.signals[signal]
    this.fail()
    listenOnProcess('exit', this.#onExit)
  }

  /**
   * Sets the exit code to 1, but unlike `fail` does not enforce it. The caller of `listen()` may catch a failed boot,
   * start a new app and set the code back to 0.
   */
  suggestFailure (): void {
    process.exitCode = 1
  }

  get #over (): boolean {
    return this.drain.ended || this.#outcome === 'forced'
  }

  #raise (ender: Ender): void {
    if (ENDERS.indexOf(ender) > ENDERS.indexOf(this.#ender)) this.#ender = ender
  }

  /** Counts this scope among those that have to close before the process ends: the listeners of `kEnding`. */
  #enlist (): void {
    this.#delist = listenOnProcess(kEnding, this.#onEnding)
  }

  #onSignal (ender: Ender, signal: NodeJS.Signals): void {
    this.setup.log.info(`Received ${signal}; shutting down`)
    this.beginShutdown(ender, this.#signal = signal)
  }

  readonly #onEnding = (signal: NodeJS.Signals | undefined): void => {
    this.#raise('plugin')
    this.beginShutdown('nobody', signal)
  }

  #leave (deadline?: number): void {
    // If we end the process, our signal handlers stay, or a signal that npm forwards late would kill it. Otherwise they
    // are removed, since another handler may end the process by raising the signal again, as NestJS does.
    if (this.#ender !== 'plugin') this.#removeSignalHandlers()
    // Of several scopes in one process, the last to finish ends it.
    const isLast = (): boolean => scopes.listenerCount(kEnding) === 0
    if (this.#ender === 'plugin' && isLast()) {
      return exitSoon(() => {
        this.#stopTellingJoiners()
        // Another scope may have begun meanwhile.
        if (isLast()) process.exit()
      })
    }
    this.#stopTellingJoiners()
    if (this.#ender === 'handler' && isLast() && deadline !== undefined) {
      setTimeout(() => this.#overruleHandler(), deadline - performance.now()).unref()
    }
  }

  /** Ends the process at the timeout, after that was left to another signal handler which has not done it. */
  #overruleHandler (): void {
    // A handler that called close() meant to end the process, and hangs. Any other may only have logged the signal.
    const hangs = this.drain.closedByOthers
    const { log, host } = this.setup
    say(log, hangs ? 'error' : 'warn', `The ${host.name} has closed, but another signal handler did not end the `
    + `process within ${this.#timeout} ms; exiting`)
    if (hangs) this.fail()
    exitSoon()
  }

  #force (reason: string): void {
    if (this.#over) return
    say(this.setup.log, 'error', sentences(`${reason}; exiting`, this.drain.describeStuck()))
    this.#outcome = 'forced'
    this.fail()
    // Abort the uninterruptible inits. A migration that listens for its signal has `FLUSH_MS` to release its lock.
    this.boot.interrupt()
    scopes.emit(kForcing)
    exitSoon()
  }

  /**
   * Reports work that is lost when another signal handler calls `process.exit(0)` without awaiting `close()`. It uses
   * the console, since a logger loses lines during 'exit'.
   */
  readonly #onExit = (code: number): void => {
    const loss = this.#over ? '' : this.drain.describeLoss()
    if (loss || (!this.#over && this.boot.state === 'draining')) {
      const { name } = this.setup.host
      console.error(sentences(
        `Other code ended the process before the ${name} had closed`,
        `Let it await ${name}.close(), and give that ${this.#timeout} ms`,
        loss
      ))
    }
    if (this.#signalCode) process.exitCode = this.#signalCode
    else if ((loss || this.#outcome !== 'clean') && code === 0) process.exitCode = 1
  }
}
