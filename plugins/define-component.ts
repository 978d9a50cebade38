import { type Component, type ComponentDefinition, type Dependencies, mark, parseDefinition, type Spec } from '../src/component.js'
import { errors } from '../src/errors.js'
import { quote } from '../src/text.js'
import { findHost } from './host.js'

export const kSkipOverride = Symbol.for('skip-override')

/** Defines a component. A definition holds no state, so any number of apps can use it. */
export function defineComponent<T, D extends Dependencies = Record<never, never>, Optional extends boolean = false> (
  definition: ComponentDefinition<T, D, Optional>
): Component<true extends Optional ? T | undefined : T> {
  return pluginFor(parseDefinition(definition)) as Component<never>
}

/** A plugin that adds the component. It is not encapsulated: thousands that are overflow Fastify's stack. */
export function pluginFor (spec: Spec): object {
  const plugin = (app: unknown, _options: unknown, done: (error?: Error) => void): void => {
    try {
      const host = findHost(app)
      if (!host) throw errors.missingPlugin(`Component ${quote(spec.name)}`)
      // A boot that has failed already reports that through ready(), after its rollback.
      if (!host.boot.error) host.add(spec, app)
    } catch (error) {
      return done(error as Error)
    }
    done()
  }
  // The one mark of fastify-plugin that matters, without the cost of the rest for each of 100,000 components.
  const marked = Object.defineProperty(plugin, 'name', { value: spec.name }) as unknown as Record<symbol, unknown>
  marked[kSkipOverride] = true
  mark(marked, spec)
  return marked
}
