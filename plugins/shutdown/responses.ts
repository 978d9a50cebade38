// Helpers that tell when a Node response is over, whether it was sent or its client disconnected.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Http2Stream } from 'node:http2'
import type { Socket } from 'node:net'
import { serverOf } from '../private/node-http.js'

/** For each connection, the callbacks of the pipelined responses that are still waiting for the socket. */
const queues = new WeakMap<Socket, Set<() => void>>()

export function isClosed (response: ServerResponse): boolean {
  return ((response as { stream?: Http2Stream }).stream ?? response).destroyed
}

/** True for a request from `inject()` or from a serverless adapter. It has no client that could disconnect. */
export function isSynthetic (request: IncomingMessage): boolean {
  return !serverOf(request)
}

/** The client has left before the request's body was read. */
export function hasLostBody ({ destroyed, readableEnded, headers }: IncomingMessage): boolean {
  return destroyed && !readableEnded && (Number(headers['content-length']) > 0 || 'transfer-encoding' in headers)
}

/** Calls `callback` when code, such as middleware, calls `end()` on a closed response, which emits no 'finish'. */
export function whenEnded (response: ServerResponse, callback: () => void): void {
  const end = response.end as (...args: unknown[]) => ServerResponse
  response.end = function (this: ServerResponse, ...args: unknown[]) {
    callback()
    return end.apply(this, args)
  }
}

/** Calls `callback` when the response has closed, perhaps more than once. */
export function whenClosed (response: ServerResponse, callback: () => void): void {
  if (isClosed(response)) return callback()
  response.on('close', callback)
  // A pipelined response gets the socket when the one before it ends. If that never comes, neither does 'close'.
  const connection = response.socket === null && response.req.socket
  if (!connection) return
  if (connection.destroyed) return callback()
  const queue = queues.get(connection) ?? startQueue(connection)
  queue.add(callback)
  response.on('socket', () => queue.delete(callback))
}

function startQueue (connection: Socket): Set<() => void> {
  const queue = new Set<() => void>()
  queues.set(connection, queue)
  connection.once('close', () => {
    for (const callback of queue) callback()
    queue.clear()
  })
  return queue
}
