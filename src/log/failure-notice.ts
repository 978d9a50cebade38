// Prints why a boot failed when the logger drops it and nobody else is going to say it.
import { setImmediate, setTimeout } from 'node:timers'
import type { Boot } from '../boot.js'
import type { Setup } from '../host.js'
import { ignore } from '../support/promises.js'
import { isHeard } from './logger.js'

const kWithdraw = Symbol.for('fastify-async-init.withdraw-failure-notice')
/** How long a caller has to ask for the outcome, once the port is open. */
const ASK_MS = 250

/**
 * A caller that catches the failure may be a test, or a launcher that hands it to the silent logger. What follows tells
 * them apart: the reason is printed if the process ends with an error, or if it goes on with an open port while
 * nobody has asked for the outcome. With no server, no later call is sure to fail, so it does not wait for a port.
 */
export function noticeFailure (boot: Boot, setup: Setup): void {
  boot.events.on('state', ({ state }) => {
    if (state !== 'failed' || isHeard(setup.log, 'error')) return
    let pending = true

    function withdraw (): void {
      pending = false
      process.off('exit', onExit).off('uncaughtExceptionMonitor', onUncaught)
    }
    function print (): void {
      if (pending) console.error(`Boot failed: ${boot.error!.message}`)
      withdraw()
    }
    function onExit (code: unknown): void {
      if (Number(process.exitCode ?? code)) print()
    }
    function onUncaught (error: unknown): void {
      if (error !== boot.error) return
      // With no handler, Node prints the error itself.
      if (process.listenerCount('uncaughtException') === 0) withdraw()
      else print()
    }

    // Only the latest failure keeps listeners, or a test file with many failed apps would pile them up.
    for (const listener of process.listeners('exit')) (listener as { [kWithdraw]?: () => void })[kWithdraw]?.()
    process.on('exit', Object.assign(onExit, { [kWithdraw]: withdraw })).on('uncaughtExceptionMonitor', onUncaught)

    const { traffic, closed } = setup.host
    const printUnlessAsked = (): unknown => boot.outcomeAsked || print()
    if (traffic) traffic.whenAccepting(() => void setTimeout(printUnlessAsked, ASK_MS).unref())
    else printUnlessAsked()
    // A launcher closes the app and then exits, or sets the exit code, within one turn of the event loop.
    closed.then(() => setImmediate(() => {
      onExit(0)
      withdraw()
    }), ignore)
  })
}
