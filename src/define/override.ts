// `override()`, which replaces a component's value in tests, and the reading of the option `overrides`.
import { errors } from '../errors.js'
import { isThenable } from '../support/promises.js'
import { quote } from '../support/text.js'
import type { AnyComponent, ValueOf } from './component.js'
import { findSpec, specOf } from './spec.js'

declare const isOverride: unique symbol

/** The result of `override()`, for the option `overrides`. */
export interface Override {
  readonly [isOverride]: true
}

const kOverride = Symbol.for('fastify-async-init.override')

/**
 * Replaces a component with `value` in a test. None of the component's functions is then called.
 * @example app.register(asyncInit, { components, overrides: [override(mailer, { send: async () => {} })] })
 */
export function override<C extends AnyComponent> (component: C, value: ValueOf<C>): Override {
  const { name } = specOf(component, 'The first argument of override()')
  const subject = `The override of ${quote(name)}`
  if (isThenable(value)) throw errors.invalid(subject, 'the value itself, so await it first', 'a promise')
  if (findSpec(value)) throw errors.invalid(subject, 'a value, such as the result of wait(component)', 'a component')
  // Not enumerable, so that logging the options prints no secret.
  return Object.defineProperty({}, kOverride, { value: [name, value] }) as Override
}

/** @internal Turns the option `overrides`, an array or an object, into a map from component name to value. */
export function readOverrides (option: readonly Override[] | Record<string, unknown>): Map<string, unknown> {
  if (kOverride in option) throw errors.invalid('The option "overrides"', 'an array', 'a single override()')
  if (!Array.isArray(option)) return new Map(Object.entries(option))
  return new Map(Array.from(option, (each: unknown, i) => {
    const entry = Object(each)[kOverride] as [string, unknown] | undefined
    // Only its type is named, since a value that was meant for override() may be a secret.
    if (!entry) throw errors.invalid(`The option "overrides[${i}]"`, 'a result of override()', `of type ${typeof each}`)
    return entry
  }))
}
