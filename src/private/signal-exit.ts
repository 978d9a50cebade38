// Reads the private state of the package signal-exit, to tell its signal handlers from the app's.

/**
 * How many handlers of a signal belong to signal-exit. Many packages load it, and its handler does nothing while there
 * is another. Versions 4 and 3 keep their count under these keys, for each other to read. If the keys change, its
 * handlers count as having work of their own, and the exit is left to them until `shutdown.timeout`.
 * https://github.com/tapjs/signal-exit/blob/v4.1.0/src/index.ts
 */
export function signalExitHandlers (): number {
  const count = (holder: object, key: string | symbol): number =>
    Number((Reflect.get(holder, key) as { count?: number } | undefined)?.count) || 0
  return count(globalThis, Symbol.for('signal-exit emitter')) + count(process, '__signal_exit_emitter__')
}
