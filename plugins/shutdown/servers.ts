// Discovers the servers that lead to an app, by watching every server in the process that begins to listen.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { FastifyInstance } from 'fastify'

const CHANNEL = 'tracing:net.server.listen:asyncEnd'

export interface ServerWatcher {
  /** Called after a server's 'listening' event, and before its first connection. */
  onListening: (server: Server) => void
}

/**
 * Watches until the returned function is called. `watcher` is weak, so an app that is never closed can be collected.
 */
export function watchServers (watcher: WeakRef<ServerWatcher>): () => void {
  const stop = (): void => void unsubscribe(CHANNEL, onListen)
  function onListen (message: unknown): void {
    if (!watcher.deref()) return stop()
    // Node publishes on the channel first, and emits 'listening' on the next tick. So wait for two ticks.
    // https://github.com/nodejs/node/blob/v24.16.0/lib/net.js
    process.nextTick(process.nextTick, () => watcher.deref()?.onListening((message as { server: Server }).server))
  }
  subscribe(CHANNEL, onListen)
  return stop
}

/**
 * For 'localhost', Fastify binds each further address, such as ::1, with a sibling: a server that it neither exposes
 * nor waits for. See `multipleBindings` in
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/server.js
 */
export function isSibling (root: FastifyInstance, server: Server): boolean {
  const bound = server.address() as AddressInfo | null
  return server !== root.server && bound?.port !== undefined
    && (root.addresses() as AddressInfo[]).some(({ address, port }) => address === bound.address && port === bound.port)
}
