// How a worker tells its cluster's primary that it listens.
import type { Cluster } from 'node:cluster'
import type { ListenOptions, Server } from 'node:net'

/**
 * A cluster's primary, such as pm2's, takes a worker for ready when any of its servers listens, and stops the worker
 * that it replaces. Node's lib/internal/cluster/child.js tells it from a `once('listening')` that `listen()` adds,
 * which is dropped here. Resolves with false if this is a worker and there was none to drop.
 */
export async function listenUnannounced (server: Server, options: ListenOptions): Promise<boolean> {
  let dropped = false
  await new Promise<void>((resolve, reject) => {
    const once = server.on('listening', resolve).once('error', reject).once.bind(server)
    server.once = (event: string, listener: (...args: never[]) => void) => {
      if (event !== 'listening') return once(event, listener as () => void)
      dropped = true
      return server
    }
    server.listen(options)
  }).finally(() => Reflect.deleteProperty(server, 'once'))
  return dropped || !(require('node:cluster') as Cluster).isWorker
}
