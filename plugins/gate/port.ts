// Keeps the port closed while the app must not accept connections.
import type { FastifyInstance } from 'fastify'
import { errors } from '../../src/errors.js'
import type { Engine } from '../../src/hosting.js'
import type { Undo } from '../undo.js'

/**
 * Keeps the server from binding once the app is closing and, with `untilInitialized`, before the inits have succeeded.
 * This wraps `server.listen` because a child instance's `listen()` and a direct `server.listen()` both bypass the
 * root's `ready()`: a child gets avvio's plain `ready`.
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/plugin-override.js
 */
export function holdPort ({ server }: FastifyInstance, engine: Engine, untilInitialized: boolean, undo: Undo): void {
  const listen = server.listen as (...args: unknown[]) => typeof server
  const refuse = (error: unknown): void => void server.emit('error', error)

  function listenWhenAllowed (...args: unknown[]): typeof server {
    if (engine.state === 'draining' || engine.state === 'closed' || (untilInitialized && engine.error)) {
      // The caller of listen() is likely to exit on the error, so let a running uninterruptible init end first.
      void engine.uninterrupted().then(() => process.nextTick(refuse, engine.error ?? errors.closed('app')))
    } else if (untilInitialized && !engine.serving) {
      engine.initialized.then(() => void listenWhenAllowed(...args)).catch(refuse)
    } else {
      listen.apply(server, args)
    }
    return server
  }
  undo.replace(server, 'listen', () => listenWhenAllowed)
}
