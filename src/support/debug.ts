// The trace of state changes that `NODE_DEBUG=fastify-async-init` prints on stderr.
import type { DebugLogger } from 'node:util'

function findDebugLog (): DebugLogger | undefined {
  // Most processes have no NODE_DEBUG, and need not load node:util for this.
  if (!process.env.NODE_DEBUG) return undefined
  const log = process.getBuiltinModule('node:util').debuglog('fastify-async-init')
  return log.enabled ? log : undefined
}

/** `undefined` while the trace is off, so that `debug?.(…)` does not even evaluate its arguments. */
export const debug = /* @__PURE__ */ findDebugLog()
