// What Fastify adds to a component: `app.register` takes it, and it may have `decorate` and `inline`.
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

/** A plugin that adds the component. Not encapsulated: thousands of those overflow Fastify's stack. */
export function pluginFor (spec: Spec): Component {
  // The key names the function. Setting its `name` afterwards would make it slower and twice as large.
  const named = {
    __proto__: null,
    [spec.name]: (app: unknown, _options: unknown, done: Done) => addTo(app, spec, done)
  }
  const plugin = named[spec.name] as unknown as Record<symbol, unknown>
  // The one mark of fastify-plugin that matters, without the cost of the rest for each of 100,000 components.
  plugin[kSkipOverride] = true
  mark(plugin, spec)
  return plugin as unknown as Component
}

function addTo (app: unknown, spec: Spec, done: Done): void {
  try {
    const lifecycle = findLifecycle(app)
    if (!lifecycle) throw errors.missingPlugin(`Component ${quote(spec.name)}`)
    // A boot that has failed already reports that through ready(), after its rollback.
    if (!lifecycle.engine.error) lifecycle.add(spec, app)
    // Later plugins count on the value, so loading ends here, with the boot's error.
    else if (spec.create) pauseLoading(lifecycle.root, lifecycle.engine, ignore)
  } catch (error) {
    return done(error as Error)
  }
  done()
}

/** Throws if the component would decorate the app under a name that it has already. */
export function checkDecorator (app: FastifyInstance, spec: Spec): void {
  // Not `in`, which a parallel group would record as a read by the member that adds the component.
  const taken = decorates(spec) && [...lineage(app), Object.prototype].some((each) => Object.hasOwn(each, spec.name))
  if (taken) throw errors.decoratorTaken(quote(spec.name), '"decorate"')
}

/** Honours `decorate` and `inline`, however a component comes to be added, also before adoption. */
export function exposeComponents (lifecycle: Lifecycle): void {
  const { root, engine, engine: { scope } } = lifecycle
  function expose ({ spec }: { spec: Spec }): void {
    if (decorates(spec)) {
      const component = pluginFor(spec)
      // Not decorate(), which refuses once the port is open, when an init may still add components.
      Object.defineProperty(root, spec.name, { get: () => scope.get(component) })
      lifecycle.decorators.add(spec.name)
    }
    if (spec.inline && !lifecycle.loaded) pauseLoading(root, engine, () => waitForInline(engine, spec))
  }
  engine.tasks.forEach(expose)
  engine.events.on('added', ({ tasks }) => tasks.forEach(expose))
}

/** It leaves a ready component's value unread, or `cache` would advise a `placeholder` that the app has no use for. */
export async function waitForInline ({ tasks, scope }: Engine, spec: Spec): Promise<void> {
  if (tasks.findLast((task) => task.spec === spec)?.state !== 'ready') await scope.wait(pluginFor(spec))
}

export function decorates (spec: Spec): boolean {
  return (spec as Spec & { decorate?: boolean }).decorate === true
}
