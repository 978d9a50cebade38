// Finds the servers that lead to an app, among all that begin to listen in the process.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import type { FastifyInstance } from 'fastify'

const CHANNEL = 'tracing:net.server.listen:asyncEnd'

export interface ServerWatcher {
  /** Called after a server's 'listening' event, and before its first connection. */
  onListening: (server: Server) => void
}

/** Returns what ends the watch. `watcher` is a weak reference, so an app that is never closed can be collected. */
export function watchServers (watcher: WeakRef<ServerWatcher>): () => void {
  const stop = (): void => void unsubscribe(CHANNEL, onListen)
  function onListen (message: unknown): void {
    if (!watcher.deref()) return stop()
    // Node emits 'listening' on the next tick.
    process.nextTick(process.nextTick, () => watcher.deref()?.onListening((message as { server: Server }).server))
  }
  subscribe(CHANNEL, onListen)
  return stop
}

/** For 'localhost', Fastify binds each further address with a sibling: a server that it neither shows nor waits for. */
export function isSibling (root: FastifyInstance, server: Server): boolean {
  const bound = server.address() as AddressInfo | null
  return server !== root.server && bound?.port !== undefined
    && (root.addresses() as AddressInfo[]).some(({ address, port }) => address === bound.address && port === bound.port)
}
