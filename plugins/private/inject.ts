// The private part of light-my-request, which is behind `inject()`, that closing reads: see its lib/response.js.
import type { ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'

interface Injected { _lightMyRequest?: { stream?: Readable } }

/**
 * Calls `callback` once the caller of `inject()` has destroyed the response's stream or aborted the request. Neither
 * closes the response, as a real client's leaving does. Without it, closing waits for such a response until its limit.
 */
export function whenInjectorLeaves (response: ServerResponse, callback: () => void): void {
  const injected = (response as Injected)._lightMyRequest
  if (!injected) return
  const { req: request } = response
  if (injected.stream?.destroyed || (request as { _error?: boolean })._error) return callback()
  injected.stream?.once('close', callback)
  request.once('error', callback)
}
