// Opens the probe port in a cluster worker without telling the primary that the worker listens.
import type { Cluster } from 'node:cluster'
import type { ListenOptions, Server } from 'node:net'

/**
 * A cluster's primary, such as pm2's, takes a worker for ready as soon as any of its servers listens, and then stops
 * the worker that it replaces. Node notifies the primary from a `once('listening')` listener that `listen()` adds, so
 * this drops that listener. Resolves with false if this is a worker and no such listener was added.
 * https://github.com/nodejs/node/blob/v24.16.0/lib/internal/cluster/child.js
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
