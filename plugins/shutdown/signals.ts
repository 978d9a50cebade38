import { ignore } from '../../src/promises.js'
import { listNames, messageOf, printable } from '../../src/text.js'
import type { Connections } from './connections.js'
import type { Lifecycle } from '../fastify/lifecycle.js'
import { isAbsent } from '../log.js'
import type { Settings, ShutdownOptions } from '../options.js'

const SIGNALS = ['SIGTERM', 'SIGINT'] as const
const kOurs = Symbol.for('fastify-async-init.signal-handler')
/** The most time kept for the components to close after the connections are cut. */
const CLOSE_RESERVE_MS = 5000
/** npm passes Ctrl-C on to a process that has just had it from the terminal. */
const ECHO_MS = 100
/** The logger writes in the background, and an immediate exit would lose its last lines. */
const FLUSH_MS = 100

function exit (): void {
  setTimeout(() => process.exit(), FLUSH_MS).unref()
}

/**
 * Drains, closes and exits on a signal. Returns what removes the handlers. It is not
 * close-with-grace, which would end the process while another app in it is still draining.
 */
export function handleSignals (
  { root, boot }: Lifecycle,
  connections: Connections,
  { drainDelay, timeout }: Required<ShutdownOptions>,
  hold: Settings['hold']
): () => void {
  const { log } = root
  // An app with no logger would otherwise exit non-zero and not say why.
  const complain = (message: string, err?: unknown): void =>
    isAbsent(log) ? console.error(message) : log.error({ err }, message)
  let first: { signal: string, at: number } | undefined
  let stopping = false

  const onSignal = Object.assign((signal: string): void => {
    if (!first) {
      first = { signal, at: performance.now() }
      log.info(`Received ${signal}; shutting down`)
      void stop()
    } else if (signal !== 'SIGINT' || first.signal !== signal || performance.now() - first.at > ECHO_MS) {
      giveUp(`Received a second signal, ${signal}`)
    }
  }, { [kOurs]: true })

  function remove (): void {
    for (const signal of SIGNALS) process.off(signal, onSignal)
  }

  function giveUp (reason: string): void {
    const closing = boot.closing()
    const stuck = closing.length > 0
      ? `still closing: ${listNames(closing)}`
      : connections.count > 0
        ? `connections still open: ${connections.count}`
        : 'the drain delay, a plugin or a close hook had not ended'
    complain(`${reason}; exiting. Stuck: ${stuck}`)
    process.exitCode = 1
    exit()
  }

  function cut (): void {
    if (connections.count > 0) {
      log.warn(
        `Cutting the connections that are still open (${connections.count}), so that the components can close in time`
      )
    }
    connections.cut()
  }

  async function stop (): Promise<void> {
    if (stopping) return
    stopping = true
    const timers = [
      setTimeout(giveUp, timeout, `Shutdown did not finish within ${timeout} ms`),
      setTimeout(cut, timeout - Math.min(CLOSE_RESERVE_MS, (timeout - drainDelay) / 3))
    ]
    boot.drain()
    // Fastify refuses requests from the moment it starts to close, so the drain comes before that.
    if (boot.serving && root.server.listening) await new Promise((resolve) => setTimeout(resolve, drainDelay))
    try {
      await root.close()
    } catch (err) {
      complain(`The app failed to close: ${printable(messageOf(err))}`, err)
      process.exitCode = 1
    }
    timers.forEach(clearTimeout)
    remove()
    // Of several apps in one process, the last to finish ends it.
    if (!first || !process.listeners('SIGTERM').some((listener) => kOurs in listener)) exit()
  }

  for (const signal of SIGNALS) process.on(signal, onSignal)
  boot.events.on('state', ({ state }) => {
    if (state !== 'failed') return
    process.exitCode = 1
    if (isAbsent(log) && (hold === 'requests' || root.server.listening)) complain(`Boot failed: ${boot.error!.message}`)
    // Where listen() has not waited for the outcome, no caller hears of it, and the port would stay open.
    void boot.initialized.then(stop, hold === 'requests' ? stop : ignore)
  })
  return () => {
    if (!stopping) remove()
  }
}
