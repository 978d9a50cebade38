// What the three probes answer, on the app's routes and on the probe-only listener alike.
import type { Boot } from '../../src/boot.js'
import type { Probe } from '../options.js'
import type { Pressure } from '../pressure.js'

/** `accepting` is false while the main port is closed. */
export type Answer = (probe: Probe, accepting?: boolean) => { statusCode: number, body: string }

export const PROBE_HEADERS = { 'content-type': 'application/json; charset=utf-8', 'cache-control': 'no-store' }
const MOST_NAMES = 50

function listed (names: readonly string[]): string[] | undefined {
  return names.length === 0 ? undefined : names.slice(0, MOST_NAMES)
}

/** Answers from stored state alone. A body has names but no error text, which may hold a secret. */
export function answerer (boot: Boot, pressure: Pressure): Answer {
  function readiness (accepting: boolean): string {
    if (boot.state !== 'ready') return boot.state
    if (!accepting) return 'starting'
    if (!boot.health.healthy) return 'unhealthy'
    return pressure.blocksReadiness() ? 'overloaded' : 'ready'
  }

  return (probe, accepting = true) => {
    const status = probe === 'ready' ? readiness(accepting) : boot.state
    const passes = status === 'ready'
      || (status === 'draining' && probe !== 'ready')
      || (status === 'starting' && probe === 'live')
    const pending = status === 'starting' ? listed(boot.pending().map((task) => task.name)) : undefined
    const failing = listed(boot.health.failing())
    return { statusCode: passes ? 200 : 503, body: JSON.stringify({ status, pending, failing }) }
  }
}
