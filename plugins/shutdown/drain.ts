import { deferred, endsWithin } from '../../src/support/promises.js'
import { listNames } from '../../src/support/text.js'
import type { Lifecycle } from '../lifecycle.js'
import type { ShutdownSettings } from '../options.js'
import { say, sentences } from '../say.js'
import { isDevelopment } from './development.js'
import { HANDLER_REMEDY } from './in-flight.js'
import type { Traffic } from './traffic.js'

/** The most time kept for the components to close after the connections are cut. */
const CLOSE_RESERVE_MS = 5000
/** The share of that time in which a handler may still end, as one does on seeing its connection go. */
const HANDLER_SHARE = 0.4
/** The share of it that is then left for the `drain` and `close` functions behind a `drain` that hangs. */
const STRAGGLER_SHARE = 0.3
/** The share of the timeout that an app has to reach `listen()`, when the signal comes before that. */
const LOADING_SHARE = 0.2
const INIT_REMEDY = 'An init may be left half done: set shutdown.timeout above its length, and send one signal only'

export interface Cause {
  /** A signal or another app began the shutdown. The app's own code does not know, and may still be adding plugins. */
  external: boolean
  signal?: NodeJS.Signals
}

export interface DrainWatcher {
  /** Work was given up, so that the components can close in time. It has been named. */
  onAbandoned: () => void
  /** Called before an `app.close()` that had to wait for the delay returns to its caller. */
  onClosed: (failure?: { error: unknown }) => void
}

/** Takes an app from serving to closed: the drain delay, `close()` and the cut. It never touches the process. */
export class Drain {
  #stage: 'idle' | 'delay' | 'closing' | 'closed' = 'idle'
  /** Calls of `app.close()` since `run()` began, its own included. */
  #closeCalls = 0
  #timer: NodeJS.Timeout | undefined
  readonly #delayOver = deferred()

  constructor (
    private readonly lifecycle: Lifecycle,
    private readonly traffic: Traffic,
    private readonly settings: ShutdownSettings
  ) {}

  get begun (): boolean {
    return this.#stage !== 'idle'
  }

  get ended (): boolean {
    return this.#stage === 'closed'
  }

  /** Other code, such as a second handler of the signal, has called `app.close()` too. */
  get closedByOthers (): boolean {
    return this.#closeCalls > 1
  }

  /** Call it for each `app.close()`. During the drain delay, it returns what that call has to wait for. */
  noteClose (): Promise<void> | undefined {
    if (this.begun) this.#closeCalls++
    return this.#stage === 'delay' ? this.#delayOver.promise : undefined
  }

  async run ({ external, signal }: Cause, watcher: DrainWatcher): Promise<void> {
    const { lifecycle, traffic, settings } = this
    const { root, boot } = lifecycle
    const { chosen, drainDelay, timeout } = settings
    this.#stage = 'delay'
    const reserve = Math.min(CLOSE_RESERVE_MS, (timeout - drainDelay) / 3)
    this.#timer = setTimeout(() => {
      this.#cut()
      this.#timer = setTimeout(() => this.#abandon(reserve * STRAGGLER_SHARE, watcher), reserve * HANDLER_SHARE)
    }, timeout - reserve)
    traffic.inFlight.limited = true
    boot.drain()
    traffic.dismissSessions()
    // Fastify refuses requests from the moment it starts to close, so the delay comes before that.
    if (boot.serving && traffic.accepting && !lifecycle.closing) {
      const delay = chosen.drainDelay || !isDevelopment(signal) ? drainDelay : 0
      await new Promise((resolve) => setTimeout(resolve, delay))
      await traffic.handOver()
      traffic.dismissSessions()
    } else if (external && !lifecycle.loaded && !lifecycle.closing) {
      // close() ends plugin loading, and a register() that the app has yet to reach would then throw or hang.
      await endsWithin(timeout * LOADING_SHARE, lifecycle.whenLoaded)
    }
    traffic.closeWebSockets()
    this.#stage = 'closing'
    const closed = root.close()
    this.#delayOver.resolve()
    const failure = await closed.then(() => undefined, (error: unknown) => ({ error }))
    clearTimeout(this.#timer)
    this.#stage = 'closed'
    watcher.onClosed(failure)
  }

  /** Says what `run()` is waiting for. */
  describeStuck (): string {
    const { lifecycle: { boot }, traffic: { inFlight } } = this
    const closing = boot.closing()
    const unfinished = boot.unfinished()
    const requests = inFlight.describe()
    const stuck = [
      closing.length > 0 && `still closing: ${listNames(closing)}`,
      inFlight.count > 0 && `connections still open: ${inFlight.count}`,
      ...unfinished
    ].filter(Boolean).join('; ') || 'the drain delay, a plugin or a close hook had not ended'
    return sentences(`Stuck: ${stuck}`, requests, boot.uninterruptible().length > 0 ? INIT_REMEDY : '')
  }

  /** Names what is lost if the process ends now. Empty if nothing is. */
  describeLoss (): string {
    const unfinished = this.lifecycle.boot.unfinished().join('; ')
    return sentences(unfinished && `Still running: ${unfinished}`, this.traffic.inFlight.describe())
  }

  #cut (): void {
    const { inFlight } = this.traffic
    if (inFlight.count > 0) {
      say(this.lifecycle.root.log, 'warn', sentences(
        `Cutting the connections that are still open (${inFlight.count}), so that the components can close in time`,
        inFlight.describeOpen()
      ))
    }
    inFlight.cut()
  }

  /** An uninterruptible init is not given up here: it keeps what it uses open until the timeout itself. */
  #abandon (stragglerMs: number, watcher: DrainWatcher): void {
    const { root, boot } = this.lifecycle
    const handlers = this.traffic.inFlight.abandonHandlers()
    const abandoned = [...handlers, ...boot.abandonWork(stragglerMs)]
    if (abandoned.length === 0) return
    say(root.log, 'warn', sentences(
      `Abandoning what still runs, so that the components can close in time: ${abandoned.join('; ')}`,
      handlers.length > 0 ? HANDLER_REMEDY : 'End long work when app.asyncInit.signal aborts',
      'If it needs longer, raise shutdown.timeout'
    ))
    watcher.onAbandoned()
  }
}
