// Handles the shutdown signals, and tells a real second signal from a duplicate of the first.
import { signalExitHandlers } from '../private/signal-exit.js'
import { kOurs, listenOnProcess } from './process-events.js'

/**
 * For this long, the same signal again is an echo, not a second signal. On Ctrl-C the whole process group gets SIGINT,
 * and npm then forwards its own copy to the app.
 */
const ECHO_MS = 1000

export interface SignalHandlers {
  /** `shared`: another handler gets the signal too, and may have work of its own to finish. */
  first: (signal: NodeJS.Signals, shared: boolean) => void
  second: (signal: string) => void
}

/** Listens ahead of other handlers, so that `first` runs before they call `close()`. Returns a function that stops. */
export function handleSignals (signals: readonly NodeJS.Signals[], handlers: SignalHandlers): () => void {
  let seen = false
  let echo: string | undefined

  function onSignal (signal: NodeJS.Signals): void {
    if (seen) return signal === echo ? undefined : handlers.second(signal)
    seen = true
    echo = signal
    // If a hook has blocked the event loop, this timer fires before npm's echo is read. The immediate runs after it.
    setTimeout(() => setImmediate(() => echo = undefined), ECHO_MS).unref()
    handlers.first(signal, isShared(signal))
  }

  const removers = signals.map((signal) => listenOnProcess(signal, onSignal))
  return () => removers.forEach((remove) => remove())
}

function isShared (signal: NodeJS.Signals): boolean {
  return process.listeners(signal).filter((listener) => !(kOurs in listener)).length > signalExitHandlers()
}
