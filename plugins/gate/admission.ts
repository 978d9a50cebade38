// Decides whether a request goes on, waits for the inits or is refused, and writes the 503 of a refusal.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Lifecycle } from '../lifecycle.js'

export class Admission {
  constructor (private readonly lifecycle: Lifecycle, private readonly hold: 'listen' | 'requests') {}

  /**
   * Calls `proceed` or `refuse`. Under hold: 'listen', a request that bypasses the port, as from `inject()` or the
   * user's own server, waits for the inits. While plugins still load it is refused instead, since a plugin may be
   * awaiting the answer.
   */
  decide (proceed: () => void, refuse: () => void): void {
    const { engine, loaded } = this.lifecycle
    const now = (): void => engine.serving ? proceed() : refuse()
    const waits = this.hold === 'listen' && loaded && engine.state === 'starting' && !engine.serving
    if (waits) engine.initialized.then(now, now)
    else now()
  }

  /** Answers 503 on Node's raw response, so that no schema, error handler or hook of the app can change it. */
  refuse (request: IncomingMessage, response: ServerResponse): void {
    const { engine, root } = this.lifecycle
    const why = engine.error ? 'failed to start' : engine.state === 'starting' ? 'is starting' : 'has stopped'
    const message = `The service ${why}`
    root.log.info({ res: { statusCode: 503 } }, `${message}, so a request was refused`)
    // Another handler on the user's own server may have answered.
    if (response.headersSent) return
    const body = JSON.stringify({
      statusCode: 503, code: 'FST_ASYNC_INIT_NOT_READY', error: 'Service Unavailable', message
    })
    response.writeHead(503, {
      'content-type': 'application/json; charset=utf-8',
      'content-length': String(body.length),
      'retry-after': '1',
      'cache-control': 'no-store'
    })
    response.end(request.method === 'HEAD' ? '' : body)
  }
}
