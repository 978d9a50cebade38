// Reads the private parts of Node's HTTP server that a shutdown needs, since no public API leads from a socket to its
// server, request or response.
// https://github.com/nodejs/node/blob/v24.16.0/lib/_http_server.js
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyInstance } from 'fastify'
import { warnUnsupported } from './unsupported.js'

interface HttpSocket {
  server?: Server
  _httpMessage?: ServerResponse | null
  parser?: { incoming?: IncomingMessage | null } | null
}

/**
 * Warns if Node has moved any of these properties. It tests a socket of its own making, since a socket of the app
 * proves nothing: an idle one has no response either.
 */
export function checkSockets (app: FastifyInstance): void {
  const http = process.getBuiltinModule('node:http')
  const server = http.createServer()
  const socket = new (process.getBuiltinModule('node:net').Socket)()
  const response = new http.ServerResponse(new http.IncomingMessage(socket))
  server.emit('connection', socket)
  response.assignSocket(socket)
  const found = serverOf(response.req) === server && responseOn(socket) === response
    && (socket as HttpSocket).parser?.incoming === null
  response.detachSocket(socket)
  socket.destroy()
  if (found) return
  warnUnsupported(app, `its sockets on Node ${process.version}`, 'requests may be neither named nor told to close')
}

/** The server that accepted a request. If Node hides it, every request is tracked like one on the user's own server. */
export function serverOf (request: IncomingMessage): Server | undefined {
  return (request.socket as HttpSocket | undefined)?.server
}

/** The HTTP/1 response that a socket is sending. If Node hides it, that response is neither named nor told to close. */
export function responseOn (socket: Socket): ServerResponse | undefined {
  return (socket as HttpSocket)._httpMessage ?? undefined
}

/** For each socket, the response that was last given `Connection: close`. */
const lastResponses = new WeakMap<object, ServerResponse>()

/** Ends keep-alive: gives an HTTP/1 response `Connection: close`, unless its headers have been sent. */
export function refuseReuse (response: ServerResponse): void {
  const { req: request } = response
  if (request.httpVersionMajor !== 1 || response.headersSent || !request.socket) return
  // Only the latest of pipelined requests may end the connection, or the responses behind it would be lost.
  if (((request.socket as HttpSocket).parser?.incoming ?? request) !== request) return
  const earlier = lastResponses.get(request.socket)
  if (earlier && !earlier.headersSent) earlier.setHeader('connection', 'keep-alive')
  response.setHeader('connection', 'close')
  lastResponses.set(request.socket, response)
}

/**
 * If a cluster's primary accepts this server's connections, tells it to send no more, and returns true. Without this, a
 * request that arrives just as a worker closes gets 503. Such a server has a fake handle with no descriptor, which may
 * be closed twice, so the server can still be closed as usual. See `rr` in
 * https://github.com/nodejs/node/blob/v24.16.0/lib/internal/cluster/child.js
 */
export function leavePrimary (server: Server): boolean {
  const { _handle: handle } = server as { _handle?: { close?: () => void } | null }
  if (!handle?.close || 'fd' in handle) return false
  handle.close()
  return true
}
