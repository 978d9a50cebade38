// The probes as routes of the app.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { FastifyInstance, FastifyReply, FastifyRequest, HTTPMethods } from 'fastify'
import { errors } from '../../src/errors.js'
import { type Attachment, type Probe, PROBE_HEADERS, type ProbeSettings, warnIfUnreachable } from '../../src/hosting.js'
import { ignore } from '../../src/support/promises.js'
import { kUngated } from '../gate/requests.js'
import { lineage } from '../private/fastify.js'

const METHODS: HTTPMethods[] = ['GET', 'HEAD']

export function addProbeRoutes (app: FastifyInstance, settings: ProbeSettings, answer: Attachment['answer']): void {
  const urls = new Map(settings.paths)

  function respond (probe: Probe, request: IncomingMessage, response: ServerResponse): void {
    const { statusCode, body } = answer(probe)
    response.writeHead(statusCode, { ...PROBE_HEADERS, 'content-length': Buffer.byteLength(body) })
    response.end(request.method === 'HEAD' ? '' : body)
  }

  function answerProbe (request: FastifyRequest, reply: FastifyReply): void {
    // Hijacking skips the app's onSend hooks, which may rely on a hook or decorator that this route lacks.
    respond(probeOf(request.routeOptions.config), request.raw, reply.hijack().raw)
  }

  void app.register(async function asyncInitProbes (scope) {
    // A probe's path is absolute, even inside a plugin with a prefix.
    if (scope.prefix) {
      scope.addHook('onRoute', (route) => void Object.assign(route, { url: urls.get(probeOf(route.config)) }))
    }
    // Replying from this context's own hook runs ahead of root hooks that are added later, such as authentication.
    scope.addHook('onRequest', answerProbe)

    for (const [probe, url] of urls) {
      if (METHODS.some((method) => scope.hasRoute({ method, url }))) throw errors.probePath(url, probe)
      scope.route({
        method: METHODS,
        url,
        logLevel: 'silent',
        schema: { hide: true } as object,
        // A pressureHandler that does nothing exempts the route from @fastify/under-pressure.
        config: { probe, pressureHandler: ignore, [kUngated]: respond.bind(undefined, probe) } as object,
        // Reached only if Fastify failed to start before it had given this route its hooks.
        handler: answerProbe
      })
    }

    // Fastify would refuse a later route on a probe's path too, but could not name the option.
    for (const context of lineage(app)) {
      context.addHook('onRoute', function refuseProbePath ({ method, url, constraints = {} }) {
        const probe = settings.paths.find(([, each]) => each === url)?.[0]
        if (!probe || Object.keys(constraints).length > 0) return
        if ([method].flat().some((each) => METHODS.includes(each))) throw errors.probePath(url, probe)
      })
    }
  })
  app.addHook('onListen', async () => warnIfUnreachable(app.log, 'The server', app.addresses()))
}

function probeOf (config: unknown): Probe {
  return (config as { probe: Probe }).probe
}
