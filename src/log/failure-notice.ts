// Prints the reason for a failed boot on stderr when the logger is silent and no caller is going to report it.
import { setImmediate, setTimeout } from 'node:timers'
import type { Boot } from '../boot.js'
import type { Setup } from '../host.js'
import { ignore } from '../support/promises.js'
import { isHeard } from './logger.js'

const kWithdraw = Symbol.for('fastify-async-init.withdraw-failure-notice')
/** How long after the port opens the program has to call `wait()`, before the failure counts as unnoticed. */
const ASK_MS = 250

/**
 * Whoever catches the failure may be a test, which wants no output, or a launcher that hands the error to the silent
 * logger. What happens next tells them apart. The reason is printed if the process exits with an error code, or if it
 * goes on with an open port and nobody has called `wait()` or `run()`.
 * A scope with no server has no `listen()` that would fail later, so there the reason is printed at once, unless
 * `wait()` or `run()` has been called.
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
    // A launcher closes the app and then exits, or sets the exit code, within one event loop iteration.
    closed.then(() => setImmediate(() => {
      onExit(0)
      withdraw()
    }), ignore)
  })
}
