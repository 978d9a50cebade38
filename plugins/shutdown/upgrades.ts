// Closes WebSockets and refused upgrades, which would otherwise keep a closing server open.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { hasDefaultWebSocketClose } from '../private/hosts.js'

/** The close code by which a WebSocket server says that it is going down. */
const GOING_AWAY = 1001

type Owner = FastifyInstance & { websocketServer?: { clients?: Iterable<{ close: (code: number) => void }> } }

/** Tracks the upgrade requests that a plugin, such as `@fastify/websocket`, passes to `app.routing`. */
export class Upgrades {
  /** The instances on which such a plugin was registered. */
  readonly #owners = new Set<Owner>()

  follow (owner: Owner | undefined, { socket }: IncomingMessage, response: ServerResponse): void {
    if (owner?.websocketServer) this.#owners.add(owner)
    // Node does not end the socket of a refused upgrade. Nor does @fastify/websocket, if the gate's 503 comes before
    // its onRequest hook.
    // https://github.com/fastify/fastify-websocket/blob/v11.3.8/index.js
    response.once('finish', () => response.statusCode !== 101 && socket.destroySoon?.())
  }

  /** Closes the clients of `@fastify/websocket` with 1001, unless its option `preClose` says how to close them. */
  closeWebSockets (): void {
    for (const owner of this.#owners) {
      if (!hasDefaultWebSocketClose(owner)) continue
      for (const client of owner.websocketServer?.clients ?? []) client.close(GOING_AWAY)
    }
  }
}
