// Reads private parts of light-my-request, the package behind `inject()`, for closing.
// https://github.com/fastify/light-my-request/blob/v6.8.4/lib/response.js
// https://github.com/fastify/light-my-request/blob/v6.8.4/lib/request.js
import type { ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'

interface Injected { _lightMyRequest?: { stream?: Readable } }

/**
 * Calls `callback` once the caller of `inject()` has destroyed the response's stream or aborted the request. Unlike a
 * real client's disconnect, neither closes the response, so closing would wait for it until its time limit.
 */
export function whenInjectorLeaves (response: ServerResponse, callback: () => void): void {
  const injected = (response as Injected)._lightMyRequest
  if (!injected) return
  const { req: request } = response
  if (injected.stream?.destroyed || (request as { _error?: boolean })._error) return callback()
  injected.stream?.once('close', callback)
  request.once('error', callback)
}
