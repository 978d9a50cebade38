// Keeps requests from the app's hooks and handlers until the inits have succeeded, and once the components close.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Lifecycle } from '../lifecycle.js'
import { divertRouting, refusesEveryRoute } from '../private/router.js'
import type { Admission } from './admission.js'

/**
 * Marks, in its `config`, a route that answers in every state, as a probe does. The value is a raw handler, for when
 * the closing Fastify would answer 503 itself.
 */
export const kUngated = Symbol('fastify-async-init.ungated')

interface Config { [kUngated]?: (request: IncomingMessage, response: ServerResponse) => void }

/** Installs the gate in the router, and returns the function that switches it on and off. */
export function gateRouter (lifecycle: Lifecycle, admission: Admission): (on: boolean) => void {
  return divertRouting(lifecycle.root, (request, response, config: Config | undefined, proceed) => {
    const closing = refusesEveryRoute(lifecycle.root)
    if (closing && request.httpVersionMajor !== 2 && !response.headersSent) response.setHeader('connection', 'close')
    const answer = config?.[kUngated]
    // Until all plugins have loaded, even an ungated route cannot answer: Fastify has not given it its hooks yet.
    if (!answer || !lifecycle.loaded) admission.decide(proceed, () => admission.refuse(request, response))
    else if (closing) answer(request, response)
    else proceed()
  })
}
