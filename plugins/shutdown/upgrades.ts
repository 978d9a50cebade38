import type { IncomingMessage, ServerResponse } from 'node:http'
import type { FastifyInstance } from 'fastify'
import { hooksOf } from '../private/fastify.js'

/** The close code by which a WebSocket server says that it is going down. */
const GOING_AWAY = 1001

type Owner = FastifyInstance & { websocketServer?: { clients?: Iterable<{ close: (code: number) => void }> } }

/** Looks after the upgrade requests that a plugin, such as `@fastify/websocket`, passes to `app.routing`. */
export class Upgrades {
  /** The instances on which such a plugin was registered. */
  readonly #owners = new Set<Owner>()

  follow (owner: Owner | undefined, { socket }: IncomingMessage, response: ServerResponse): void {
    if (owner?.websocketServer) this.#owners.add(owner)
    // Node has let go of the socket, and the plugin ends it only if its own hook ran before the refusal.
    response.once('finish', () => response.statusCode !== 101 && socket.destroySoon?.())
  }

  /** Tells the clients of `@fastify/websocket` to go, except where its option `preClose` says how to do that. */
  closeWebSockets (): void {
    for (const owner of this.#owners) {
      // The plugin does not show its options. If its own hook is renamed, clients are told when the app closes.
      const hooks = hooksOf(owner, 'preClose') as { name: string }[]
      if (!hooks.some(({ name }) => name === 'defaultPreClose')) continue
      for (const client of owner.websocketServer?.clients ?? []) client.close(GOING_AWAY)
    }
  }
}
