// The private parts of Node's HTTP server that a shutdown reads. No public one leads from a socket to its work.
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'

interface HttpSocket {
  server?: Server
  _httpMessage?: ServerResponse | null
  parser?: { incoming?: IncomingMessage | null } | null
}

/** The server that accepted a request. Without it, every request is followed like one from the user's own server. */
export function serverOf (request: IncomingMessage): Server | undefined {
  return (request.socket as HttpSocket | undefined)?.server
}

/** The HTTP/1 response that a socket is busy with. Without it, that response is not named or told to close. */
export function responseOn (socket: Socket): ServerResponse | undefined {
  return (socket as HttpSocket)._httpMessage ?? undefined
}

/** Has an HTTP/1 response tell its client not to use the connection again, if it is not too late. */
export function refuseReuse (response: ServerResponse): void {
  const { req: request } = response
  if (request.httpVersionMajor !== 1 || response.headersSent) return
  // Closing after this response would lose those of the requests that are pipelined behind it.
  const latest = (request.socket as HttpSocket | undefined)?.parser?.incoming ?? request
  if (latest === request) response.setHeader('connection', 'close')
}

/**
 * A cluster's primary accepts this server's connections, and gives one that the server refuses to another worker.
 * Such a server has no descriptor. Without this, a request that arrives just as a worker closes gets 503.
 */
export function isFedByPrimary (server: Server): boolean {
  const { _handle: handle, dropMaxConnection } = server as { _handle?: object | null, dropMaxConnection?: boolean }
  return Boolean(handle && !('fd' in handle) && !dropMaxConnection)
}
