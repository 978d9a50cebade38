// Makes components work in Fastify: each is a plugin that `app.register` accepts, and may use `decorate` and `inline`.
import type { FastifyInstance } from 'fastify'
import { errors } from '../src/errors.js'
import { type Engine, mark, type Spec } from '../src/hosting.js'
import type { Component } from '../src/index.js'
import { ignore } from '../src/support/promises.js'
import { quote } from '../src/support/text.js'
import { findLifecycle, type Lifecycle } from './lifecycle.js'
import { pauseLoading } from './private/avvio.js'
import { lineage } from './private/fastify.js'
import { kSkipOverride } from './private/plugin-shape.js'

type Done = (error?: Error) => void

/** Makes the plugin that adds a component. It is not encapsulated, since thousands of contexts overflow the stack. */
export function pluginFor (spec: Spec): Component {
  // The computed key gives the function its name. Setting `name` afterwards would make it slower and twice as large.
  const named = {
    __proto__: null,
    [spec.name]: (app: unknown, _options: unknown, done: Done) => addTo(app, spec, done)
  }
  const plugin = named[spec.name] as unknown as Record<symbol, unknown>
  // Only this mark of fastify-plugin matters here. Calling that package would cost too much for 100,000 components.
  plugin[kSkipOverride] = true
  mark(plugin, spec)
  return plugin as unknown as Component
}

function addTo (app: unknown, spec: Spec, done: Done): void {
  try {
    const lifecycle = findLifecycle(app)
    if (!lifecycle) throw errors.missingPlugin(`Component ${quote(spec.name)}`)
    // If the boot has failed already, the component is skipped: ready() reports that failure after the rollback.
    if (!lifecycle.engine.error) lifecycle.add(spec, app)
    // But later plugins count on a value from `create`, so loading has to stop here, with the boot's error.
    else if (spec.create) pauseLoading(lifecycle.root, lifecycle.engine, ignore)
  } catch (error) {
    return done(error as Error)
  }
  done()
}

/** Throws if a component with `decorate` has a name that is already a property of the app. */
export function checkDecorator (app: FastifyInstance, spec: Spec): void {
  // This avoids `in`, which a parallel group would record as a read by the member that adds the component.
  const taken = decorates(spec) && [...lineage(app), Object.prototype].some((each) => Object.hasOwn(each, spec.name))
  if (taken) throw errors.decoratorTaken(quote(spec.name), '"decorate"')
}

/** Applies `decorate` and `inline` to every component, however it is added, including those from before adoption. */
export function exposeComponents (lifecycle: Lifecycle): void {
  const { root, engine, engine: { scope } } = lifecycle
  function expose ({ spec }: { spec: Spec }): void {
    if (decorates(spec)) {
      const component = pluginFor(spec)
      // decorate() would throw once the port is open, and an init may still add components then.
      Object.defineProperty(root, spec.name, { get: () => scope.get(component) })
      lifecycle.decorators.add(spec.name)
    }
    if (spec.inline && !lifecycle.loaded) pauseLoading(root, engine, () => waitForInline(engine, spec))
  }
  engine.tasks.forEach(expose)
  engine.events.on('added', ({ tasks }) => tasks.forEach(expose))
}

/**
 * Waits for an inline component. A ready one is not read, or the `cache` command would count that as a use of its value
 * and advise a needless `placeholder`.
 */
export async function waitForInline ({ tasks, scope }: Engine, spec: Spec): Promise<void> {
  if (tasks.findLast((task) => task.spec === spec)?.state !== 'ready') await scope.wait(pluginFor(spec))
}

export function decorates (spec: Spec): boolean {
  return (spec as Spec & { decorate?: boolean }).decorate === true
}
