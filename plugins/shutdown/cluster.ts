// Takes a worker out of its cluster before it closes. A cluster's primary, such as pm2's, knows nothing of /ready. It
// passes connections to a worker until that worker's server closes, and by then Fastify answers 503 to a request on a
// connection that has only just been accepted.
import type { Server } from 'node:http'
import { promisify } from 'node:util'
import { leavePrimary } from '../private/node-http.js'

const POLL_MS = 10
/** How long to wait for an accepted connection to send its request. An idle keep-alive connection never does. */
const PATIENCE_MS = 500

/** Sends new connections to other workers, and resolves when each open one has a request in flight, or time is up. */
export async function handOver (all: Server[], inFlight: () => number): Promise<void> {
  const servers = all.filter(leavePrimary)
  const deadline = performance.now() + PATIENCE_MS
  while (performance.now() < deadline && await countConnections(servers) > inFlight()) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MS))
  }
}

async function countConnections (servers: Server[]): Promise<number> {
  const counts = await Promise.all(servers.map((server) => promisify(server.getConnections).call(server)))
  return counts.reduce((sum, count) => sum + count, 0)
}
