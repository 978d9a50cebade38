// Shares one listener on `process` for each event among all scopes, since Node warns of more than ten.
import type { EventEmitter } from 'node:events'

type Listener = (...args: never[]) => void

/** Marks our listeners, also for other copies of this package. */
export const kOurs = Symbol.for('fastify-async-init.signal-handler')

const emitter = process as EventEmitter
const shared = new Map<string | symbol, { listeners: Set<Listener>, dispatch: (...args: unknown[]) => void }>()

/** Adds a listener ahead of the existing ones. Returns a function that removes it. */
export function listenOnProcess (event: string | symbol, listener: Listener): () => void {
  const { listeners, dispatch } = shared.get(event) ?? share(event)
  const listening = emitter.listeners(event).includes(dispatch)
  listeners.add(listener)
  // Move `dispatch` to the front by adding before removing, since a signal that has no listener for a moment would kill
  // the process. `off` removes the last copy, which is the old one.
  emitter.prependListener(event, dispatch)
  if (listening) emitter.off(event, dispatch)
  return () => void (listeners.delete(listener) && listeners.size === 0 && emitter.off(event, dispatch))
}

function share (event: string | symbol): NonNullable<ReturnType<typeof shared.get>> {
  const listeners = new Set<Listener>()
  function dispatch (...args: unknown[]): void {
    for (const listener of [...listeners].reverse()) listener(...args as never[])
  }
  const entry = { listeners, dispatch: Object.assign(dispatch, { [kOurs]: true }) }
  shared.set(event, entry)
  return entry
}
