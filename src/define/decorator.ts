// The class decorator `@AsyncInit()`, which turns a class into a component definition.
import type { ComponentClass, Dependencies, Provides, ValuesOf } from './component.js'
import type { CheckContext, ComponentDefinition, InitContext } from './definition.js'
import { type DefinitionRules, mark, parseDefinition } from './spec.js'
import { errors } from '../errors.js'
import { dispose } from '../support/dispose.js'
import { describe, isRecord } from '../support/validate.js'

/** The options of `@AsyncInit()`: every field of a definition but `init`. `name` defaults to the class's name. */
export type AsyncInitClassOptions<D extends Dependencies = Record<never, never>, Optional extends boolean = boolean>
  // The class is unknown where its options are written. `any` lets `start: (orders: Orders) => …` name it.
  // eslint-disable-next-line @typescript-eslint/no-explicit-any
  = Partial<Omit<ComponentDefinition<any, D, Optional>, 'init'>>

interface Service {
  init: (context: InitContext) => unknown
  close?: () => unknown
  check?: (context: CheckContext) => unknown
}

export type MarkClass = <D extends Dependencies = Record<never, never>, Optional extends boolean = false>(
  options?: boolean | AsyncInitClassOptions<D, Optional>
) => <C extends ComponentClass<InitContext<ValuesOf<D>>>>(target: C, context?: ClassDecoratorContext) =>
true extends Optional ? C & Provides<InstanceType<C> | undefined> : C

/** @internal Checks the options of `AsyncInit(options)`, and returns the decorator that marks the class. */
export function classDecorator (
  options: unknown, rules: DefinitionRules
): (target: never, context?: ClassDecoratorContext) => unknown {
  const fields: unknown = typeof options === 'boolean' ? { inline: !options } : options
  if (!isRecord(fields)) {
    throw errors.invalid(
      'The argument of AsyncInit',
      'a boolean or an object (write @AsyncInit(), with the parentheses)',
      describe(options)
    )
  }
  if ('init' in fields) throw errors.invalid('AsyncInit: "init"', 'a method of the class', 'an option')
  if (fields.create !== undefined) {
    throw errors.invalid('AsyncInit: "create"', 'left out, since the value is an instance of the class', 'given')
  }

  return (target: unknown, context) => {
    if (typeof target !== 'function' || !target.prototype) {
      throw errors.invalid('The target of AsyncInit()', 'a class', describe(target))
    }
    const Class = target as new () => Service
    const {
      // The methods may be instance fields, so they are looked up on the instance.
      close = (service: Service): unknown => service.close ? service.close() : dispose(service),
      check = (service: Service, checkContext: CheckContext): unknown => service.check?.(checkContext)
    } = { ...fields }
    mark(Class, parseDefinition({
      ...fields,
      close,
      check,
      name: fields.name ?? context?.name ?? Class.name,
      async init (initContext: InitContext) {
        const service = new Class()
        if (typeof service.init !== 'function') {
          throw errors.invalid(`${Class.name}.init`, 'a method', describe(service.init))
        }
        await service.init(initContext)
        return service
      }
    }, rules))
    return target
  }
}
