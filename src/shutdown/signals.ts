import { signalExitHandlers } from '../private/signal-exit.js'
import { kOurs, listenOnProcess } from './process-events.js'

/** How long the same signal counts as an echo: npm and its like pass on one that the whole process group has had. */
const ECHO_MS = 1000

export interface SignalHandlers {
  /** `shared`: another handler gets the signal too, and may have work of its own to finish. */
  first: (signal: NodeJS.Signals, shared: boolean) => void
  second: (signal: string) => void
}

/** Listens ahead of other handlers, so that `first` comes before a `close()` of theirs. Returns what ends that. */
export function handleSignals (signals: readonly NodeJS.Signals[], handlers: SignalHandlers): () => void {
  let seen = false
  let echo: string | undefined

  function onSignal (signal: NodeJS.Signals): void {
    if (seen) return signal === echo ? undefined : handlers.second(signal)
    seen = true
    echo = signal
    // If a hook has blocked the event loop, this timer is due before npm's echo is read. The immediate comes after it.
    setTimeout(() => setImmediate(() => echo = undefined), ECHO_MS).unref()
    handlers.first(signal, isShared(signal))
  }

  const removers = signals.map((signal) => listenOnProcess(signal, onSignal))
  return () => removers.forEach((remove) => remove())
}

function isShared (signal: NodeJS.Signals): boolean {
  return process.listeners(signal).filter((listener) => !(kOurs in listener)).length > signalExitHandlers()
}
