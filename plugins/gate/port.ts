// Keeps the port closed while the app must not accept connections.
import type { FastifyInstance } from 'fastify'
import { errors } from '../../src/errors.js'
import type { Engine } from '../../src/hosting.js'
import type { Undo } from '../undo.js'

/**
 * Keeps the server from binding once the app is closing and, with `untilInitialized`, before the inits have
 * succeeded. A child's `listen()` and a direct `server.listen()` get here without passing the root's `ready()`.
 */
export function holdPort ({ server }: FastifyInstance, engine: Engine, untilInitialized: boolean, undo: Undo): void {
  const listen = server.listen as (...args: unknown[]) => typeof server
  const refuse = (error: unknown): void => void server.emit('error', error)

  function listenWhenAllowed (...args: unknown[]): typeof server {
    if (engine.state === 'draining' || engine.state === 'closed' || (untilInitialized && engine.error)) {
      // The caller of listen() is likely to exit on the error.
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
