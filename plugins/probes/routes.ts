import type { AddressInfo } from 'node:net'
import type { FastifyInstance, HTTPMethods } from 'fastify'
import type { Boot } from '../../src/boot.js'
import { errors } from '../../src/errors.js'
import type { Health } from '../../src/health.js'
import { ignore } from '../../src/promises.js'
import type { Task } from '../../src/task.js'
import { lineage } from '../fastify/internals.js'
import { kUngated } from '../gate/requests.js'
import { type Probe, PROBES, type ProbeSettings } from '../options.js'
import type { Pressure } from '../pressure.js'

/** `accepting` is false while the main port is closed. */
export type Answer = (probe: Probe, accepting?: boolean) => { statusCode: number, body: string }

export const PROBE_HEADERS = { 'content-type': 'application/json; charset=utf-8', 'cache-control': 'no-store' }
const METHODS: HTTPMethods[] = ['GET', 'HEAD']
const MOST_NAMES = 50

function names (tasks: readonly Task[]): string[] | undefined {
  return tasks.length === 0 ? undefined : tasks.slice(0, MOST_NAMES).map((task) => task.name)
}

/** Answers from stored state alone. A body has names but no error text, which may hold a secret. */
export function answerer (boot: Boot, health: Health, pressure: Pressure): Answer {
  function readiness (accepting: boolean): string {
    if (boot.state !== 'ready') return boot.state
    if (!accepting) return 'starting'
    if (!health.healthy) return 'unhealthy'
    return pressure.blocksReadiness() ? 'overloaded' : 'ready'
  }

  return (probe, accepting = true) => {
    const status = probe === 'ready' ? readiness(accepting) : boot.state
    const passes = status === 'ready' || (status === 'draining' && probe !== 'ready') || (status === 'starting' && probe === 'live')
    const pending = status === 'starting' ? names(boot.tasks.filter((task) => task.gating && !task.settled)) : undefined
    return { statusCode: passes ? 200 : 503, body: JSON.stringify({ status, pending, failing: names([...health.failing]) }) }
  }
}

export function addProbeRoutes (app: FastifyInstance, settings: ProbeSettings, answer: Answer): void {
  void app.register(async function asyncInitProbes (scope) {
    // A probe's path is absolute, even inside a plugin with a prefix.
    if (scope.prefix) scope.addHook('onRoute', (route) => void Object.assign(route, { url: settings[probeOf(route.config)] }))
    // Replying from this context's own hook gets ahead of root hooks added later, such as auth.
    scope.addHook('onRequest', function answerProbe (request, reply, _done) {
      const { statusCode, body } = answer(probeOf(request.routeOptions.config))
      // Past their onSend hooks too, which may count on an onRequest hook or a decorator that this route lacks.
      const { raw } = reply.hijack()
      raw.writeHead(statusCode, { ...PROBE_HEADERS, 'content-length': Buffer.byteLength(body) })
      raw.end(request.method === 'HEAD' ? '' : body)
    })

    for (const probe of PROBES) {
      const url = settings[probe]
      if (METHODS.some((method) => scope.hasRoute({ method, url }))) throw errors.probePath(url, probe)
      scope.route({
        method: METHODS,
        url,
        logLevel: 'silent',
        schema: { hide: true } as object,
        // A pressureHandler that does nothing exempts the route from @fastify/under-pressure.
        config: { probe, pressureHandler: ignore, [kUngated]: true },
        handler: ignore
      })
    }

    // Fastify would refuse a later route on a probe's path too, but could not name the option.
    for (const context of lineage(app)) {
      context.addHook('onRoute', function refuseProbePath ({ method, url, constraints = {} }) {
        const probe = PROBES.find((each) => settings[each] === url)
        if (!probe || Object.keys(constraints).length > 0) return
        if ([method].flat().some((each) => METHODS.includes(each))) throw errors.probePath(url, probe)
      })
    }
  })
  app.addHook('onListen', async () => warnIfUnreachable(app, 'The server', app.addresses()))
}

function probeOf (config: unknown): Probe {
  return (config as { probe: Probe }).probe
}

export function warnIfUnreachable (app: FastifyInstance, what: string, addresses: (AddressInfo | string)[]): void {
  const loopback = addresses.every((each) => typeof each !== 'string' && /^(127\.|::1$|::ffff:127\.)/.test(each.address))
  if (!loopback || !process.env.KUBERNETES_SERVICE_HOST) return
  app.log.warn(`${what} is bound to loopback, where the kubelet cannot reach it: probes go to the pod's IP. Use the host "0.0.0.0" or "::"`)
}
