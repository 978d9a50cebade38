// Closes a host within `shutdown.timeout`. First comes the drain delay, then `close()`. If time runs short, the open
// connections are cut, and soon after the work that still runs is abandoned, so that the components can close.
import type { Boot } from '../boot.js'
import type { AfterClose } from '../close/after-close.js'
import type { ShutdownCause, Setup } from '../host.js'
import { say, sentences } from '../log/say.js'
import type { ShutdownSettings } from '../options.js'
import { withResolvers } from '../support/promises.js'
import { listNames, quote } from '../support/text.js'

/** The most time that is reserved, at the end of the timeout, for the components to close after connections are cut. */
const CLOSE_RESERVE_MS = 5000
/** The share of the reserve in which a handler may still end, as one does when it sees its connection close. */
const HANDLER_SHARE = 0.4
/** The share of the reserve for the `drain` and `close` calls that were queued behind a `drain` that hangs. */
const STRAGGLER_SHARE = 0.3
/** The share of the timeout that a program has to finish loading, when the signal comes before that. */
export const LOADING_SHARE = 0.2
const INIT_REMEDY = 'An init may be left half done: set shutdown.timeout above its length, and send one signal only'

export interface DrainWatcher {
  /** Work was given up, so that the components can close in time. A warning has named it already. */
  onAbandoned: () => void
  /** The host has closed. Called before any `close()` that had to wait for the drain delay returns to its caller. */
  onClosed: (failure?: { error: unknown }) => void
}

/** Takes a host from serving to closed. It never ends the process: exit.ts does. */
export class HostDrain {
  #stage: 'idle' | 'delay' | 'closing' | 'closed' = 'idle'
  /** How many times `close()` has been called since `run()` began, including the call that `run()` makes. */
  #closeCalls = 0
  #timer: NodeJS.Timeout | undefined
  readonly #delayOver = withResolvers()

  constructor (private readonly boot: Boot, private readonly setup: Setup, private readonly afterClose: AfterClose) {}

  get begun (): boolean {
    return this.#stage !== 'idle'
  }

  get ended (): boolean {
    return this.#stage === 'closed'
  }

  /** Other code, such as a second handler of the signal, has called `close()` too. */
  get closedByOthers (): boolean {
    return this.#closeCalls > 1
  }

  /** Call it for each `close()`. During the drain delay it returns a promise, which that `close()` has to await. */
  noteClose (): Promise<void> | undefined {
    if (this.begun) this.#closeCalls++
    return this.#stage === 'delay' ? this.#delayOver.promise : undefined
  }

  async run (cause: ShutdownCause, limits: ShutdownSettings, watcher: DrainWatcher): Promise<void> {
    const { host } = this.setup
    const { drainDelay, timeout } = limits
    this.#stage = 'delay'
    const reserve = Math.min(CLOSE_RESERVE_MS, (timeout - drainDelay) / 3)
    this.#timer = setTimeout(() => {
      host.traffic?.cut()
      this.#timer = setTimeout(() => this.#abandon(reserve * STRAGGLER_SHARE, watcher), reserve * HANDLER_SHARE)
    }, timeout - reserve)
    this.boot.drain()
    const dismissed = host.traffic?.dismiss(cause, limits)
    if (dismissed) await dismissed
    this.#stage = 'closing'
    const closed = host.close()
    this.#delayOver.resolve()
    const failure = await closed.then(() => undefined, (error: unknown) => ({ error }))
    clearTimeout(this.#timer)
    this.#stage = 'closed'
    watcher.onClosed(failure)
  }

  /** Describes what `run()` is still waiting for, for the message of a forced exit. */
  describeStuck (): string {
    const { closer: { busy }, uninterruptible } = this.boot
    const { connections = 0, requests = '' } = this.setup.host.traffic?.describe() ?? {}
    const stuck = [
      busy.length > 0 && `still closing: ${listNames(busy)}`,
      connections > 0 && `connections still open: ${connections}`,
      ...this.#unfinished(),
      this.afterClose.running && 'afterClose'
    ].filter(Boolean).join('; ') || 'the drain delay, a plugin or a close hook had not ended'
    return sentences(`Stuck: ${stuck}`, requests, uninterruptible.length > 0 ? INIT_REMEDY : '')
  }

  /** Names what is lost if the process ends now. Empty if nothing is. */
  describeLoss (): string {
    const unfinished = this.#unfinished().join('; ')
    return sentences(unfinished && `Still running: ${unfinished}`, this.setup.host.traffic?.describe().requests ?? '')
  }

  /** Describes the uninterruptible inits, the job and the `waitUntil` work that still run. */
  #unfinished (): string[] {
    const { uninterruptible, work } = this.boot
    return [...uninterruptible.map((task) => `the uninterruptible init of ${quote(task.name)}`), ...work.describe()]
  }

  /**
   * Stops waiting for handlers, drains and `waitUntil` work. An uninterruptible init is not given up here: it keeps its
   * dependencies open until the timeout itself.
   */
  #abandon (stragglerMs: number, watcher: DrainWatcher): void {
    const { host, log } = this.setup
    const handlers = host.traffic?.abandon()
    const abandoned = [...handlers?.abandoned ?? [], ...this.boot.closer.abandon(stragglerMs)]
    if (abandoned.length === 0) return
    say(log, 'warn', sentences(
      `Abandoning what still runs, so that the components can close in time: ${abandoned.join('; ')}`,
      handlers?.abandoned.length ? handlers.remedy : `End long work when ${host.words.scope}.signal aborts`,
      'If it needs longer, raise shutdown.timeout'
    ))
    watcher.onAbandoned()
  }
}
