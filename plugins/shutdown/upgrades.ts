import type { IncomingMessage, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { hasDefaultWebSocketClose } from '../private/hosts.js'

/** The close code by which a WebSocket server says that it is going down. */
const GOING_AWAY = 1001

type Owner = FastifyInstance & { websocketServer?: { clients?: Iterable<{ close: (code: number) => void }> } }

/** Looks after the upgrade requests that a plugin, such as `@fastify/websocket`, passes to `app.routing`. */
export class Upgrades {
  /** The instances on which such a plugin was registered. */
  readonly #owners = new Set<Owner>()

  follow (owner: Owner | undefined, { socket }: IncomingMessage, response: ServerResponse): void {
    if (owner?.websocketServer) this.#owners.add(owner)
    // Node does not end the socket of a refused upgrade. Nor does @fastify/websocket, if the gate's 503 comes before
    // its onRequest hook.
    response.once('finish', () => response.statusCode !== 101 && socket.destroySoon?.())
  }

  /** Tells the clients of `@fastify/websocket` to go, except where its option `preClose` says how to do that. */
  closeWebSockets (): void {
    for (const owner of this.#owners) {
      if (!hasDefaultWebSocketClose(owner)) continue
      for (const client of owner.websocketServer?.clients ?? []) client.close(GOING_AWAY)
    }
  }
}
