// Notices when a closing server is about to cut every connection, requests in flight or not.
import type { FastifyInstance } from 'fastify'
import type { Undo } from '../undo.js'

/** These versions of Fastify cut every connection in `close()`, though nobody asked for it. */
const CUTS_ALL = /^5\.(9\.|10\.|11\.0$)/

/** The user has asked Fastify not to wait for requests. */
export function isForced (root: FastifyInstance): boolean {
  return root.initialConfig.forceCloseConnections === true
}

/** Call it as the app begins to close. It also keeps Fastify from a cut that nobody asked for. */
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
