// No hook runs between a plugin's failure and the rejection of ready(), which the app may have called before this
// plugin loaded. `manageErr` in fastify.js rejects it through `readyResolver`, which early releases of 5 lack.
import type { FastifyInstance } from 'fastify'
import { stateOf } from './fastify.js'

interface Resolver { reject: (error: unknown) => void }

/**
 * Call it as loading ends. If `ready()` is then to reject, `before` is called with the error, and may return the
 * promise of the error to reject with. Returns false if that cannot be done.
 */
export function beforeReadyRejects (
  root: FastifyInstance,
  before: (error: unknown) => Promise<unknown> | undefined
): boolean {
  const { readyResolver: resolver } = Object(stateOf(root, 'state')) as { readyResolver?: Resolver | null }
  // Loading was ended by something other than the root's ready().
  if (resolver === null) return true
  if (typeof resolver?.reject !== 'function') return false
  const { reject } = resolver
  resolver.reject = (error) => {
    const delay = before(error)
    if (delay) void delay.then(reject)
    else reject(error)
  }
  return true
}
