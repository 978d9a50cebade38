// Reports a private part that is not as expected: with an error if a guarantee depends on it, and else with a warning.
import type { FastifyInstance } from 'fastify'
import { type CodedError, errors } from '../../src/errors.js'
import { say } from '../../src/hosting.js'

/**
 * The key of the set of parts already warned of. It is on the app's server, which all contexts and our bundles share.
 */
const kWarned = Symbol.for('fastify-async-init.warned')

export function unsupported (app: FastifyInstance, part: string, loss: string): CodedError {
  return errors.privatePart(app.version, part, loss)
}

/** Warns once for each app and part, on stderr if the logger is off. */
export function warnUnsupported (app: FastifyInstance, part: string, loss: string): void {
  const parts = (app.server as { [kWarned]?: Set<string> })[kWarned] ??= new Set()
  if (parts.has(part)) return
  parts.add(part)
  const error = unsupported(app, part, loss)
  say(app.log, 'warn', error.message, error)
}
