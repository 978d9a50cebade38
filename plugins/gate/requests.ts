// Keeps requests from the app's hooks and handlers until the inits have succeeded, and once the components close.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Lifecycle } from '../lifecycle.js'
import { divertRouting, refusesEveryRoute } from '../private/router.js'
import type { Admission } from './admission.js'

/** In the `config` of a route that answers in every state, as a probe does: what answers when Fastify would not. */
export const kUngated = Symbol('fastify-async-init.ungated')

interface Config { [kUngated]?: (request: IncomingMessage, response: ServerResponse) => void }

/** Returns the switch of the gate in the router. */
export function gateRouter (lifecycle: Lifecycle, admission: Admission): (on: boolean) => void {
  return divertRouting(lifecycle.root, (request, response, config: Config | undefined, proceed) => {
    const closing = refusesEveryRoute(lifecycle.root)
    if (closing && request.httpVersionMajor !== 2 && !response.headersSent) response.setHeader('connection', 'close')
    const answer = config?.[kUngated]
    // Fastify gives a route its hooks only when all plugins have loaded.
    if (!answer || !lifecycle.loaded) admission.decide(proceed, () => admission.refuse(request, response))
    else if (closing) answer(request, response)
    else proceed()
  })
}
