// Adoption: an app takes over a scope whose inits have already begun, as in `app.register(asyncInit, { scope })`. This
// file decides which options the app may still give, and merges them with the scope's.
import { withoutUndefined } from './define/spec.js'
import { errors } from './errors.js'
import type { EngineOptions } from './options.js'
import { quote } from './support/text.js'

/** The options that govern the inits. By the time of adoption the inits have begun, so these can no longer change. */
const FOR_INITS: readonly string[] = ['overrides', 'concurrency', 'threads', 'durations', 'startupTimeout']

/** Throws if the app's options (`given`) come too late, or repeat one that `createScope()` was given (`own`). */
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

/** Merges the scope's options with the app's. Probes are on by default in an app, though off in a scope alone. */
export function joinOptions (own: EngineOptions, given: EngineOptions = {}): EngineOptions {
  return { probes: true, ...withoutUndefined(own), ...withoutUndefined(given) }
}
