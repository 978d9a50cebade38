// Notices when a closing server is about to destroy every connection, even those with requests in flight.
import type { FastifyInstance } from 'fastify'
import type { Undo } from '../undo.js'

/**
 * Fastify 5.9 to 5.11.0 destroy every connection in `close()`, even without `forceCloseConnections: true`.
 * https://github.com/fastify/fastify/pull/6889
 */
const CUTS_ALL = /^5\.(9\.|10\.|11\.0$)/

/** The user has asked Fastify not to wait for requests. */
export function isForced (root: FastifyInstance): boolean {
  return root.initialConfig.forceCloseConnections === true
}

/**
 * Calls `beforeCut` before all connections are destroyed, and suppresses the unwanted cut of the versions in
 * `CUTS_ALL`. Call it as the app begins to close.
 */
export function watchForcedClose (root: FastifyInstance, undo: Undo, beforeCut: () => void): void {
  const { server, version } = root
  if (!server.closeAllConnections) {
    // On an HTTP/2 server, Fastify destroys the sockets of HTTP/1 requests itself.
    if (isForced(root)) beforeCut()
    return
  }
  const mistaken = CUTS_ALL.test(version) && !isForced(root)
  undo.replace(server, 'closeAllConnections', (closeAll) => {
    const cut = (): void => {
      beforeCut()
      closeAll()
    }
    // Fastify calls server.close() right after its mistaken call. If the server still listens a tick later, the
    // call came from the user's preClose hook, and is carried out.
    return () => mistaken && server.listening ? process.nextTick(() => server.listening && cut()) : cut()
  })
}
