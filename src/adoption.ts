// The rules by which an app takes over a scope whose inits have begun.
import { withoutUndefined } from './define/spec.js'
import { errors } from './errors.js'
import type { EngineOptions } from './options.js'
import { quote } from './support/text.js'

/** These govern the inits, and it is too late for them. */
const FOR_INITS: readonly string[] = ['overrides', 'concurrency', 'threads', 'durations', 'startupTimeout']

/** Throws for an option that the app may not give to a scope which has `own`. */
export function checkAdoptedOptions (own: EngineOptions, given: EngineOptions): void {
  for (const name of Object.keys(withoutUndefined(given))) {
    const option = `the option ${quote(name)}`
    if (FOR_INITS.includes(name)) {
      throw errors.cannotAdopt(`${option} governs inits that have begun`, 'Give it to createScope() instead')
    }
    if (own[name as keyof EngineOptions] !== undefined) {
      throw errors.cannotAdopt(`${option} is given to both createScope() and the plugin`, 'Give it to one of them')
    }
  }
}

/** An app has probe routes by default, where a scope alone has no probes. */
export function joinOptions (own: EngineOptions, given: EngineOptions = {}): EngineOptions {
  return { probes: true, ...withoutUndefined(own), ...withoutUndefined(given) }
}
