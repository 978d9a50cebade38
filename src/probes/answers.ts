// Builds the responses of the three probes, for the app's routes and for the probe port alike.
import type { Boot } from '../boot.js'
import { errors } from '../errors.js'
import type { Setup } from '../host.js'
import { ignore, isThenable } from '../support/promises.js'
import { messageOf, printable } from '../support/text.js'
import type { Probe } from '../options.js'
import { say } from '../log/say.js'
import type { Readiness } from './readiness.js'

/** Gives a probe's response. `accepting` is false while the app's main port is closed. */
export type Answer = (probe: Probe, accepting?: boolean) => { statusCode: number, body: string }

export const PROBE_HEADERS = { 'content-type': 'application/json; charset=utf-8', 'cache-control': 'no-store' }
const MOST_NAMES = 50

function listed (names: readonly string[]): string[] | undefined {
  return names.length === 0 ? undefined : names.slice(0, MOST_NAMES)
}

/** Answers from stored state alone. The default body has names but no error text, which may contain a secret. */
export function answerer (boot: Boot, readiness: Readiness, setup: Setup): Answer {
  let complained = false

  /** Calls the option `probes.body`. If that fails, the probe must not, or the pod would be restarted. */
  function usersBody (accepting: boolean): string | undefined {
    const body = setup.settings.probes?.body
    if (!body) return undefined
    try {
      const result = body(readiness.health(accepting))
      if (result === undefined) throw errors.invalid('Its result', 'a value', 'undefined')
      if (!isThenable(result)) return JSON.stringify(result)
      result.then(ignore, ignore)
      throw errors.invalid('Its result', 'a value', 'a promise')
    } catch (error) {
      const message = `The option "probes.body" failed, so the default body is sent: ${printable(messageOf(error))}`
      if (!complained) say(setup.log, 'error', message, error)
      complained = true
    }
  }

  return (probe, accepting = true) => {
    const dead = probe === 'live' && boot.state === 'ready' && !boot.health.alive
    const status = probe === 'ready' ? readiness.status(accepting) : dead ? 'unhealthy' : boot.state
    const passes = status === 'ready'
      || (status === 'draining' && probe !== 'ready')
      || (status === 'starting' && probe === 'live')
    const statusCode = passes ? 200 : 503
    const own = usersBody(accepting)
    if (own) return { statusCode, body: own }
    const pending = status === 'starting' ? listed(boot.runner.pending().map((task) => task.name)) : undefined
    const failing = listed(boot.health.failing())
    return { statusCode, body: JSON.stringify({ status, pending, failing }) }
  }
}
