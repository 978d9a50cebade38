// Validates a user's definition and turns it into a `Spec`, the form that the engine works with.
import { errors } from '../errors.js'
import { ignore } from '../support/promises.js'
import { quote } from '../support/text.js'
import { describe, is, objectOf, type Rule, type Rules, validate } from '../support/validate.js'
import type { CheckOptions } from '../types.js'
import type { Dependencies } from './component.js'
import type {
  CheckContext, CreateContext, CreatedComponentDefinition, InitContext, LoopContext, RetryOptions
} from './definition.js'
import { COMPONENT, type Role } from './role.js'

/** A checked copy of a definition. It has no state, so scopes can share it. */
export interface Spec {
  readonly name: string
  readonly role: Role
  readonly init: (context: InitContext<never>) => unknown
  /** The keys of `dependsOn`. `deps` has the matching specs, in the same order. */
  readonly keys: readonly string[]
  readonly deps: readonly Spec[]
  readonly create?: (context: CreateContext<never>) => unknown
  readonly start?: (value: unknown) => unknown
  readonly loop?: (value: unknown, context: LoopContext<never>) => unknown
  readonly drain?: (value: unknown) => unknown
  readonly close?: (value: unknown) => unknown
  readonly check?: (value: unknown, context: CheckContext) => unknown
  readonly placeholder?: () => unknown
  readonly checks?: CheckOptions
  readonly interruptible?: boolean
  readonly timeout?: number
  readonly retry?: RetryOptions
  readonly optional?: boolean
  readonly deferred?: boolean
  readonly inline?: boolean
  /** The methods that the definition only inherits, and that are therefore not called. */
  readonly ignored?: readonly string[]
}

/** The spec of a task that is not a component, such as a plugin that a parallel group starts early. */
export type HostTaskSpec = Pick<Spec, 'name' | 'role' | 'timeout' | 'init'>

const kSpec = Symbol.for('fastify-async-init.component')

/** Validates both a component's field `checks` and the option `checks`. */
export const checksRule = objectOf({
  interval: is.period,
  timeout: is.period,
  failures: is.count,
  atStart: is.boolean,
  affectsReadiness: is.boolean
})

/** Copies an object without its `undefined` fields, which would otherwise overwrite defaults in a spread. */
export function withoutUndefined<T extends object> (fields: T): T {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as T
}

const FIELDS: Rules = {
  name: is.text,
  create: is.function,
  init: is.function,
  dependsOn: { ...is.record, expected: 'an object such as { db }' },
  start: is.function,
  loop: is.function,
  drain: is.function,
  close: is.function,
  check: is.function,
  checks: checksRule,
  placeholder: is.function,
  timeout: is.limit,
  retry: objectOf({ attempts: is.count, delay: is.delay, maxDelay: is.delay, when: is.function }),
  interruptible: is.boolean,
  optional: is.boolean,
  deferred: is.boolean,
  inline: is.boolean
}

/** The validation rule for a definition, and the names of the fields in it that the host has added. */
export interface DefinitionRules { rule: Rule, hostFields: readonly string[] }

export function definitionRules (hostFields: Rules): DefinitionRules {
  return { rule: objectOf({ ...FIELDS, ...hostFields }), hostFields: Object.keys(hostFields) }
}

/** Checks a definition. Its dependencies have to exist already, so they can never form a cycle. */
export function parseDefinition (input: unknown, { rule, hostFields }: DefinitionRules): Spec {
  const definition = input as Partial<CreatedComponentDefinition<unknown, Dependencies>> & { name: string }
  const owner = (): string =>
    is.text.test(definition?.name) ? `Component ${quote(definition.name)}` : 'A component definition'
  validate(definition, rule, owner)
  const ignored = inheritedMethods(definition)
  const create = ignored?.includes('create') ? undefined : definition.create
  const start = ignored?.includes('start') ? undefined : definition.start
  const loop = ignored?.includes('loop') ? undefined : definition.loop
  const placeholder = ignored?.includes('placeholder') ? undefined : definition.placeholder
  const { name, init = (create ?? loop) && ignore, dependsOn, drain, close, check, checks } = definition
  const { timeout, retry, interruptible, optional, deferred, inline } = definition
  validate(name, is.text, owner, 'name')
  validate(init, is.function, owner, 'init')
  if (inline && deferred) throw errors.invalid(owner(), 'either "inline" or "deferred"', 'both')
  if (checks && !check) throw errors.invalid(`${owner()}: "check"`, 'set along with "checks"', 'missing')

  const keys = dependsOn ? Object.keys(dependsOn) : []
  const deps = new Array<Spec>(keys.length)
  for (let i = 0; i < keys.length; i++) {
    const dependency = dependsOn![keys[i]!]
    deps[i] = findSpec(dependency) ?? refuse(dependency, `${owner()}: ${quote(`dependsOn.${keys[i]}`)}`)
  }
  const spec: Spec = {
    name,
    role: COMPONENT,
    init: init as never,
    keys,
    deps,
    create,
    start,
    loop,
    drain,
    close,
    check,
    placeholder,
    checks: checks && withoutUndefined(checks),
    interruptible,
    timeout,
    retry: retry && { ...retry },
    optional,
    deferred,
    inline,
    ignored
  }
  for (let i = 0; i < hostFields.length; i++) {
    const value: unknown = Reflect.get(definition, hostFields[i]!)
    if (value !== undefined) Reflect.set(spec, hostFields[i]!, value)
  }
  return spec
}

/**
 * Finds the lifecycle methods that a definition only inherits, and that must not be called. A class such as `Users` may
 * have a method `create` or `loop` that has nothing to do with being a component.
 */
function inheritedMethods (definition: { init?: unknown }): string[] | undefined {
  if (Object.getPrototypeOf(definition) === Object.prototype) return undefined
  // In a definition with no `init`, even an inherited `create` must be meant as the lifecycle method.
  const names = [...definition.init ? ['create', 'start'] : [], 'loop', 'placeholder']
    .filter((name) => name in definition && !Object.hasOwn(definition, name))
  return names.length > 0 ? names : undefined
}

function refuse (dependency: unknown, where: string): never {
  throw dependency === undefined ? errors.undefinedDependency(where) : errors.notComponent(where, describe(dependency))
}

/** Makes a function or class a component, by attaching its spec. */
export function mark (target: object, spec: Spec): void {
  (target as Record<symbol, Spec>)[kSpec] = spec
}

/**
 * The spec of a component, or `undefined`. A subclass must not inherit the spec, whose init builds the parent class.
 */
export function findSpec (value: unknown): Spec | undefined {
  return typeof value === 'function' && Object.hasOwn(value, kSpec)
    ? (value as unknown as Record<symbol, Spec>)[kSpec]
    : undefined
}

/** Like `findSpec`, but throws an error that names `where`. */
export function specOf (component: unknown, where: string): Spec {
  const spec = findSpec(component)
  if (!spec) throw errors.notComponent(where, describe(component))
  return spec
}
