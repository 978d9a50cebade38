import { hasCode } from '../../src/errors.js'
import { deferred, ignore } from '../../src/support/promises.js'
import { messageOf, printable } from '../../src/support/text.js'
import type { Lifecycle } from '../lifecycle.js'
import type { Settings, ShutdownSettings } from '../options.js'
import { isHeard, say } from '../say.js'
import { type Cause, Drain } from './drain.js'
import { type Ender, Exit } from './exit.js'
import type { Traffic } from './traffic.js'

/** Begins a shutdown, once, whatever asks for it. `Drain` then closes the app, and `Exit` ends the process. */
export class Shutdown {
  readonly #drain: Drain
  readonly #exit: Exit
  readonly #ended = deferred()

  constructor (
    private readonly lifecycle: Lifecycle,
    private readonly traffic: Traffic,
    private readonly settings: ShutdownSettings
  ) {
    this.#drain = new Drain(lifecycle, traffic, settings)
    this.#exit = new Exit(lifecycle, this.#drain, settings.timeout,
      (ender, signal) => this.#begin(ender, { external: true, signal }))
    lifecycle.delayClose = () => this.#drain.noteClose()
  }

  /** Has the shutdown begin by itself: on a signal, after a failed boot, or when another app ends the process. */
  arm (hold: Settings['hold']): void {
    const { lifecycle, settings: { signals } } = this
    const { boot } = lifecycle
    this.#exit.watch(signals)
    // The process may be ending already. The components are created, as later plugins count on that, but no init runs.
    let caughtUp = false
    boot.events.on('queued', () => {
      if (!caughtUp) this.#exit.catchUp(signals)
      caughtUp = true
    })
    if (signals.length === 0) {
      // The host handles the signals, and all that we see of one is its call of app.close().
      lifecycle.delayClose = () => {
        this.#begin('nobody')
        return this.#drain.noteClose()
      }
    }
    boot.events.on('state', ({ state }) => {
      if (state !== 'failed') return
      this.#exit.suggestFailure()
      const stop = (): void => {
        this.#exit.fail()
        this.#begin('plugin')
      }
      // listen() does not reject for a warm-up, or for an init under hold: 'requests', so the port would stay open.
      // It does for an onReady hook, and its caller may go on with another app.
      const callerKnows = hold === 'listen' && hasCode(boot.error, 'LOAD_FAILED') && !this.traffic.accepting
      if (!callerKnows) void boot.initialized.then(stop, hold === 'requests' ? stop : ignore)
    })
  }

  /** Call it when the app has closed. A shutdown that is under way takes its handlers off by itself. */
  disarm (): void {
    if (!this.#drain.begun) this.#exit.unwatch()
  }

  /** Resolves when the app has closed. Never rejects. */
  run (error: unknown): Promise<void> {
    if (error !== undefined && error !== null) this.#fail('Shutting down after an error', error)
    else if (!this.#drain.begun) this.lifecycle.root.log.info('Shutting down')
    this.#begin('plugin')
    return this.#ended.promise
  }

  #begin (ender: Ender, cause: Cause = { external: false }): void {
    if (!this.#drain.begun) this.#start(cause)
    this.#exit.assign(ender)
  }

  #start (cause: Cause): void {
    const exit = this.#exit
    const leave = exit.begin()
    // A migration that was running may throw, or pass its timeout or startupTimeout. listen() says only CLOSED then.
    const { root, boot } = this.lifecycle
    const running = boot.uninterruptible()
    for (const type of ['failed', 'aborted'] as const) {
      boot.events.on(type, ({ task }) => running.includes(task) && exit.fail())
    }
    // During boot, close() does not reject for a `drain` or a `close` that throws. The logger has had the error.
    boot.events.on('trouble', ({ error }) => {
      if (!boot.error || !hasCode(error, 'CLOSE_FAILED')) return
      if (!isHeard(root.log, 'error')) say(root.log, 'error', error.message, error.cause)
      if (exit.expected) exit.fail()
    })
    void this.#drain.run(cause, {
      onAbandoned: () => exit.fail(),
      onClosed: (failure) => {
        // A host that began this with app.close() gets the error from that call.
        if (failure && exit.expected) this.#fail('The app failed to close', failure.error)
        leave()
        this.#ended.resolve()
      }
    })
  }

  #fail (what: string, error: unknown): void {
    say(this.lifecycle.root.log, 'error', `${what}: ${printable(messageOf(error))}`, error)
    this.#exit.fail()
  }
}
