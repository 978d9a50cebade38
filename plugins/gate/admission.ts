// Whether a request may go on, has to wait or is refused, and what a refusal looks like.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Lifecycle } from '../lifecycle.js'

export class Admission {
  constructor (private readonly lifecycle: Lifecycle, private readonly hold: 'listen' | 'requests') {}

  /**
   * Under hold: 'listen', what reaches the app without its port waits for the inits. While plugins load it is refused,
   * since one of them may be awaiting the answer.
   */
  decide (proceed: () => void, refuse: () => void): void {
    const { engine, loaded } = this.lifecycle
    const now = (): void => engine.serving ? proceed() : refuse()
    const waits = this.hold === 'listen' && loaded && engine.state === 'starting' && !engine.serving
    if (waits) engine.initialized.then(now, now)
    else now()
  }

  /** Written to Node's response, so that no schema, error handler or hook of the app can change it. */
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
