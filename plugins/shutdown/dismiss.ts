// The first part of a shutdown, before `app.close()`: serves through the drain delay, and tells clients to disconnect.
import { type ShutdownCause, LOADING_SHARE, type ShutdownSettings } from '../../src/hosting.js'
import { endsWithin } from '../../src/support/promises.js'
import type { Lifecycle } from '../lifecycle.js'
import { isDevelopment } from './development.js'
import type { AppTraffic } from './traffic.js'

/** Returns a promise to await before closing, or `undefined` if the app may close at once. */
export function dismiss (
  lifecycle: Lifecycle, traffic: AppTraffic, { external, signal }: ShutdownCause,
  { chosen, drainDelay, timeout }: ShutdownSettings
): Promise<void> | undefined {
  traffic.inFlight.limited = true
  traffic.dismissSessions()
  let waiting: Promise<unknown> | undefined
  if (lifecycle.engine.serving && traffic.accepting && !lifecycle.closing) {
    waiting = serveOn(traffic, chosen.drainDelay || !isDevelopment(signal) ? drainDelay : 0)
  } else if (external && !lifecycle.loaded && !lifecycle.closing) {
    // Let loading finish first. close() ends it, and a register() that the app has yet to reach would throw or hang.
    waiting = endsWithin(timeout * LOADING_SHARE, lifecycle.whenLoaded)
  }
  if (!waiting) traffic.closeWebSockets()
  return waiting?.then(() => traffic.closeWebSockets())
}

/** Waits out the drain delay. It has to come before `close()`, from whose start Fastify refuses requests. */
async function serveOn (traffic: AppTraffic, ms: number): Promise<void> {
  await new Promise((resolve) => setTimeout(resolve, ms))
  await traffic.handOver()
  traffic.dismissSessions()
}
