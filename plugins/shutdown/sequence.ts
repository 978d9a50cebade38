import type { EventEmitter } from 'node:events'
import { deferred, endsWithin, ignore } from '../../src/support/promises.js'
import { listNames, messageOf, printable } from '../../src/support/text.js'
import type { Lifecycle } from '../lifecycle.js'
import type { Settings, ShutdownSettings } from '../options.js'
import { say } from '../say.js'
import { handleSignals } from './signals.js'
import type { Traffic } from './traffic.js'

/** An event of the process, which is about to end. Each app that has yet to shut down listens for it. */
const kEnding = Symbol.for('fastify-async-init.process-ending')
const apps = process as EventEmitter
/** The most time kept for the components to close after the connections are cut. */
const CLOSE_RESERVE_MS = 5000
/** The share of the timeout that an app has to reach `listen()`, when the signal comes before that. */
const LOADING_SHARE = 0.2
/** The logger writes in the background, and an immediate exit would lose its last lines. */
const FLUSH_MS = 100

function exit (): void {
  setTimeout(() => process.exit(), FLUSH_MS).unref()
}

/**
 * Drains, closes and exits. It is not close-with-grace, which would end the process while another app in it,
 * or another signal handler, is still at work.
 */
export class Shutdown {
  #stage: 'idle' | 'draining' | 'closing' | 'ended' = 'idle'
  /** Who ends the process once the app has closed: we, another handler of the signal, or nobody that we know of. */
  #ender: 'we' | 'handler' | undefined
  /** Someone else has called `close()` since the shutdown began, and so is running one too. */
  #joined = false
  #signalled = false
  #failed = false
  #removeSignalHandlers = ignore
  readonly #drained = deferred()
  readonly #ended = deferred()

  constructor (
    private readonly lifecycle: Lifecycle,
    private readonly traffic: Traffic,
    private readonly settings: ShutdownSettings
  ) {
    lifecycle.holdClose = () => this.#whileDraining()
  }

  /** Has the shutdown begin by itself: on a signal, after a failed boot, or when another app ends the process. */
  arm (hold: Settings['hold']): void {
    const { lifecycle, settings: { signals } } = this
    const { root, boot } = lifecycle
    this.#enlist()
    this.#removeSignalHandlers = handleSignals(signals, {
      first: (signal, shared) => {
        root.log.info(`Received ${signal}; shutting down`)
        this.#signalled = true
        this.#begin(shared ? 'handler' : 'we')
      },
      second: (signal) => this.#stage !== 'ended' && this.#giveUp(`Received a second signal, ${signal}`)
    })
    if (signals.length === 0) {
      // The host owns the signals, so its close() is the only word of one.
      lifecycle.holdClose = () => {
        this.#begin(undefined)
        return this.#whileDraining()
      }
    }
    boot.events.on('state', ({ state }) => {
      if (state !== 'failed') return
      process.exitCode = 1
      const stop = (): void => {
        this.#failed = true
        this.#begin('we')
      }
      // Where listen() has not waited for the outcome, no caller hears of it, and the port would stay open.
      void boot.initialized.then(stop, hold === 'requests' ? stop : ignore)
    })
  }

  /** Call it when the app has closed. A shutdown that is under way takes its handlers off by itself. */
  disarm (): void {
    if (this.#stage !== 'idle') return
    this.#removeSignalHandlers()
    apps.off(kEnding, this.#onEnding)
  }

  /** Resolves when the app has closed. Never rejects. */
  run (error: unknown): Promise<void> {
    if (error !== undefined && error !== null) this.#fail('Shutting down after an error', error)
    else if (this.#stage === 'idle') this.lifecycle.root.log.info('Shutting down')
    this.#begin('we')
    return this.#ended.promise
  }

  readonly #onEnding = (): void => {
    this.#ender ??= 'we'
    this.#begin(undefined)
  }

  #enlist (): void {
    apps.off(kEnding, this.#onEnding).on(kEnding, this.#onEnding)
  }

  #begin (ender: 'we' | 'handler' | undefined): void {
    if (this.#ender !== 'handler') this.#ender = ender ?? this.#ender
    if (this.#stage === 'idle') void this.#drainAndClose()
    if (ender !== 'we') return
    apps.emit(kEnding)
    if (this.#stage === 'ended') this.#leave()
  }

  #whileDraining (): Promise<void> | undefined {
    if (this.#stage === 'idle') return undefined
    this.#joined = true
    return this.#stage === 'draining' ? this.#drained.promise : undefined
  }

  async #drainAndClose (): Promise<void> {
    const { lifecycle, traffic, settings: { drainDelay, timeout } } = this
    const { root, boot } = lifecycle
    this.#stage = 'draining'
    this.#enlist()
    process.prependListener('exit', this.#onExit)
    const deadline = performance.now() + timeout
    const timers = [
      setTimeout(() => this.#giveUp(`Shutdown did not finish within ${timeout} ms`), timeout),
      setTimeout(() => this.#cut(), timeout - Math.min(CLOSE_RESERVE_MS, (timeout - drainDelay) / 3))
    ]
    traffic.limited = true
    boot.drain()
    traffic.dismissClients()
    // Fastify refuses requests from the moment it starts to close, so the drain comes before that.
    if (boot.serving && traffic.accepting && !lifecycle.closing) {
      await new Promise((resolve) => setTimeout(resolve, drainDelay))
      await traffic.handOver()
      traffic.dismissClients()
    } else if (this.#signalled && !lifecycle.loaded && !lifecycle.closing) {
      // close() ends plugin loading, and a register() that the app has yet to reach would then throw or hang.
      await endsWithin(timeout * LOADING_SHARE, lifecycle.whenLoaded)
    }
    this.#stage = 'closing'
    // This call of close() is our own, and must not count as joining.
    const joined = this.#joined
    const closed = root.close()
    this.#joined = joined
    this.#drained.resolve()
    // If only a host's close() began this, the error is that caller's.
    await closed.catch((error: unknown) => this.#ender && this.#fail('The app failed to close', error))
    timers.forEach(clearTimeout)
    this.#stage = 'ended'
    if (!this.#failed) process.off('exit', this.#onExit)
    apps.off(kEnding, this.#onEnding)
    this.#leave(deadline)
    this.#ended.resolve()
  }

  /** Ends the process, or leaves that to whoever is still at work. */
  #leave (deadline?: number): void {
    // Ours stay until our own exit, which a late echo of the signal would turn into a kill. Another handler may
    // raise the signal again to end the process, as NestJS does.
    if (this.#ender !== 'we') this.#removeSignalHandlers()
    // Of several apps in one process, the last to finish ends it.
    if (apps.listenerCount(kEnding) > 0) return
    if (this.#ender === 'we') exit()
    if (this.#ender !== 'handler' || deadline === undefined) return
    setTimeout(() => {
      say(this.lifecycle.root.log, this.#joined ? 'error' : 'warn',
        `The app has closed, but another signal handler did not end the process within ${this.settings.timeout} ms; `
        + 'exiting')
      // One that never called close() may only have logged the signal.
      if (this.#joined) process.exitCode = 1
      exit()
    }, deadline - performance.now()).unref()
  }

  #fail (what: string, error: unknown): void {
    say(this.lifecycle.root.log, 'error', `${what}: ${printable(messageOf(error))}`, error)
    this.#failed = true
    process.exitCode = 1
  }

  #cut (): void {
    const { traffic } = this
    if (traffic.count > 0) {
      say(this.lifecycle.root.log, 'warn', sentences(
        `Cutting the connections that are still open (${traffic.count}), so that the components can close in time`,
        traffic.describe()
      ))
    }
    traffic.cut()
  }

  #giveUp (reason: string): void {
    const { lifecycle: { root, boot }, traffic } = this
    const closing = boot.closing()
    const stuck = [
      closing.length > 0 && `still closing: ${listNames(closing)}`,
      traffic.count > 0 && `connections still open: ${traffic.count}`
    ].filter(Boolean).join('; ') || 'the drain delay, a plugin or a close hook had not ended'
    say(root.log, 'error', sentences(`${reason}; exiting. Stuck: ${stuck}`, traffic.describe()))
    this.#stage = 'ended'
    this.#failed = true
    process.exitCode = 1
    exit()
  }

  /** Other code may end the process first, and with 0. It is too late for the logger then. */
  readonly #onExit = (code: number): void => {
    const cut = this.#stage !== 'ended' && this.traffic.describe()
    if (cut || (this.#stage !== 'ended' && this.lifecycle.boot.state === 'draining')) {
      console.error(sentences(
        'Other code ended the process before the app had closed. '
        + `Let it await app.close(), and give that ${this.settings.timeout} ms`,
        cut || ''
      ))
    }
    if ((cut || this.#failed) && code === 0) process.exitCode = 1
  }
}

function sentences (...parts: string[]): string {
  return parts.filter(Boolean).join('. ')
}
