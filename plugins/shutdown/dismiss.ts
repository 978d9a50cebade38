import { type Cause, LOADING_SHARE, type ShutdownSettings } from '../../src/hosting.js'
import { endsWithin } from '../../src/support/promises.js'
import type { Lifecycle } from '../lifecycle.js'
import { isDevelopment } from './development.js'
import type { Traffic } from './traffic.js'

/** The part of a shutdown that comes before `app.close()`. Returns nothing if the app may close at once. */
export function dismiss (
  lifecycle: Lifecycle, traffic: Traffic, { external, signal }: Cause, { chosen, drainDelay, timeout }: ShutdownSettings
): Promise<void> | undefined {
  traffic.inFlight.limited = true
  traffic.dismissSessions()
  let waiting: Promise<unknown> | undefined
  if (lifecycle.engine.serving && traffic.accepting && !lifecycle.closing) {
    waiting = serveOn(traffic, chosen.drainDelay || !isDevelopment(signal) ? drainDelay : 0)
  } else if (external && !lifecycle.loaded && !lifecycle.closing) {
    // close() ends plugin loading, and a register() that the app has yet to reach would then throw or hang.
    waiting = endsWithin(timeout * LOADING_SHARE, lifecycle.whenLoaded)
  }
  if (!waiting) traffic.closeWebSockets()
  return waiting?.then(() => traffic.closeWebSockets())
}

/** Fastify refuses requests from the moment it starts to close, so the drain delay comes before that. */
async function serveOn (traffic: Traffic, ms: number): Promise<void> {
  await new Promise((resolve) => setTimeout(resolve, ms))
  await traffic.handOver()
  traffic.dismissSessions()
}
