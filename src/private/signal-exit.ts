/**
 * How many handlers of a signal belong to signal-exit, which many packages load, and which does nothing beside another
 * handler. Its versions 4 and 3 keep their number here, for each other to read. Without it, they count as handlers
 * with work of their own, and the process is left to them until `shutdown.timeout`.
 */
export function signalExitHandlers (): number {
  const count = (holder: object, key: string | symbol): number =>
    Number((Reflect.get(holder, key) as { count?: number } | undefined)?.count) || 0
  return count(globalThis, Symbol.for('signal-exit emitter')) + count(process, '__signal_exit_emitter__')
}
