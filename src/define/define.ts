// Builds `defineComponent` and `AsyncInit` for a host, and declares the overloads of `defineComponent`.
import type { Rules } from '../support/validate.js'
import type { Component, Dependencies } from './component.js'
import { classDecorator, type MarkClass } from './decorator.js'
import type { ComponentDefinition, CreatedComponentDefinition } from './definition.js'
import { definitionRules, parseDefinition, type Spec } from './spec.js'

export type DefineComponent = {
  /**
   * Defines a component whose value exists at once: `create` makes it synchronously, and `init` prepares it.
   * @example
   * const db = defineComponent({ name: 'db', create: () => new Pool(), init: ({ value }) => value.query('select 1') })
   */
  <T, D extends Dependencies = Record<never, never>, Optional extends boolean = false>(
    definition: CreatedComponentDefinition<T, D, Optional>
  ): Component<true extends Optional ? T | undefined : T>
  /**
   * Defines a component that has no value, and only runs a loop.
   * @example
   * const reaper = defineComponent({ name: 'reaper', dependsOn: { db }, loop: (_, context) => reapSessions(context) })
   */
  <D extends Dependencies = Record<never, never>>(
    definition: Omit<ComponentDefinition<undefined, D>, 'init'> & { init?: undefined, loop: unknown }
  ): Component<undefined>
  /**
   * Defines a component. A definition has no state, so any number of apps and scopes can use it.
   * @example
   * const prices = defineComponent({ name: 'prices', dependsOn: { db }, init: ({ deps }) => loadPrices(deps.db) })
   */
  <T, D extends Dependencies = Record<never, never>, Optional extends boolean = false>(
    definition: ComponentDefinition<T, D, Optional>
  ): Component<true extends Optional ? T | undefined : T>
}

/**
 * @internal Makes `defineComponent` and `AsyncInit`. `hostFields` are the extra fields that the host allows in a
 * definition, such as `decorate`. `handleFor` makes the object that users get for a component: for Fastify, a plugin.
 */
export function definers (
  hostFields: Rules, handleFor: (spec: Spec) => object
): { defineComponent: DefineComponent, AsyncInit: MarkClass } {
  const rules = definitionRules(hostFields)
  function defineComponent (definition: unknown): never {
    return handleFor(parseDefinition(definition, rules)) as never
  }
  function AsyncInit (options: unknown = true): never {
    return classDecorator(options, rules) as never
  }
  return { defineComponent, AsyncInit }
}
