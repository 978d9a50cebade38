import type { FastifyBaseLogger } from 'fastify'
import type { Boot } from '../src/boot.js'
import {
  type Component,
  type ComponentDefinition,
  type CreatedComponentDefinition,
  type Dependencies,
  mark,
  parseDefinition,
  type Spec
} from '../src/define/component.js'
import { errors } from '../src/errors.js'
import { ignore } from '../src/support/promises.js'
import { quote } from '../src/support/text.js'
import { findLifecycle } from './lifecycle.js'
import { pauseLoading } from './private/avvio.js'
import { kSkipOverride } from './private/plugin-shape.js'
import { say } from './say.js'

type Done = (error?: Error) => void

/** Defines a component whose value `create` makes at once, and `init` prepares. */
export function defineComponent<T, D extends Dependencies = Record<never, never>, Optional extends boolean = false> (
  definition: CreatedComponentDefinition<T, D, Optional>
): Component<true extends Optional ? T | undefined : T>
/** Defines a component. A definition has no state, so any number of apps can use it. */
export function defineComponent<T, D extends Dependencies = Record<never, never>, Optional extends boolean = false> (
  definition: ComponentDefinition<T, D, Optional>
): Component<true extends Optional ? T | undefined : T>
export function defineComponent (definition: unknown): object {
  return pluginFor(parseDefinition(definition))
}

/** @internal A plugin that adds the component. Not encapsulated: thousands of those overflow Fastify's stack. */
export function pluginFor (spec: Spec): object {
  // The key names the function. Setting its `name` afterwards would make it slower and twice as large.
  const named = {
    __proto__: null,
    [spec.name]: (app: unknown, _options: unknown, done: Done) => addTo(app, spec, done)
  }
  const plugin = named[spec.name] as unknown as Record<symbol, unknown>
  // The one mark of fastify-plugin that matters, without the cost of the rest for each of 100,000 components.
  plugin[kSkipOverride] = true
  mark(plugin, spec)
  return plugin
}

/** Once for each definition, however many apps use it. */
const warned = new WeakSet<Spec>()

/** @internal */
export function warnOfIgnoredMethods (boot: Boot, log: FastifyBaseLogger): void {
  boot.events.on('added', ({ tasks }) => tasks.forEach(({ spec, label }) => {
    if (!spec.ignored || warned.has(spec)) return
    warned.add(spec)
    const fields = spec.ignored.map((name) => `${name}: definition.${name}`).join(', ')
    say(log, 'warn', `${label} only inherits ${spec.ignored.map(quote).join(' and ')}, which is therefore not called. `
    + `To have it called, pass it as a field of the definition itself: Object.assign(definition, { ${fields} })`)
  }))
}

function addTo (app: unknown, spec: Spec, done: Done): void {
  try {
    const lifecycle = findLifecycle(app)
    if (!lifecycle) throw errors.missingPlugin(`Component ${quote(spec.name)}`)
    // A boot that has failed already reports that through ready(), after its rollback.
    if (!lifecycle.boot.error) lifecycle.add(spec, app)
    // Later plugins count on the value, so loading ends here, with the boot's error.
    else if (spec.create) pauseLoading(lifecycle.root, lifecycle.boot, ignore)
  } catch (error) {
    return done(error as Error)
  }
  done()
}
