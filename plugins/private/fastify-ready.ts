// Delays the rejection of ready(). No hook runs between a plugin's failure and that rejection, and the app may have
// called ready() before this plugin loaded. `manageErr` rejects it through the private `readyResolver`, which early
// releases of Fastify 5 lack.
// https://github.com/fastify/fastify/blob/v5.12.10/fastify.js
import type { FastifyInstance } from 'fastify'
import { stateOf } from './fastify.js'

interface Resolver { reject: (error: unknown) => void }

/**
 * Call it as loading ends. If `ready()` is about to reject, `before` is called with the error, and may return a promise
 * of the error to reject with instead. Returns false if this Fastify does not allow that.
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
