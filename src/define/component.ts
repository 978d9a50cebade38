import { errors } from '../errors.js'
import { ignore } from '../support/promises.js'
import { quote } from '../support/text.js'
import { describe, is, objectOf, validate } from '../support/validate.js'
import type { CheckOptions } from '../types.js'

/** What an `init` receives. The Fastify layer adds `app` and `log`. */
export interface InitContext<Deps = Record<never, never>> {
  /** The values of `dependsOn`, under the same keys. */
  readonly deps: Deps
  /** Aborted if, while this attempt runs, it times out, the boot fails or the app closes. */
  readonly signal: AbortSignal
  /** Counts from 1. */
  readonly attempt: number
  /** Calls the module's default export with `input` in a worker thread. */
  readonly runInThread: <Result = unknown>(moduleUrl: URL | string, input?: unknown) => Promise<Result>
}

/** What a `create` receives. The Fastify layer adds `app` and `log`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface CreateContext {}

export interface CheckContext {
  /** Aborted when the check times out or the app closes. */
  readonly signal: AbortSignal
}

export interface RetryOptions {
  /** Attempts in all, the first included. Default: 3. */
  attempts?: number
  /** Longest wait before the second attempt, in ms; it doubles each time. Default: 500. */
  delay?: number
  /** Where the doubling stops, in ms. Default: 10,000, or `delay` if that is more. */
  maxDelay?: number
  /** Whether to try again after this error. Default: always. */
  when? (error: Error & { code?: string }): boolean
}

declare const valueType: unique symbol

/** Carries the type of a component's value. Nothing of it exists at run time. */
export interface Provides<T> {
  readonly [valueType]: T
}

/** A component whose value is a `T`. It is also a plugin, so `app.register` takes it. */
export interface Component<T = unknown> extends Provides<T> {
  (app: unknown, options: unknown, done: (error?: Error) => void): void
  readonly name: string
}

export type ComponentClass<Context = never> = new () => { init: (context: Context) => unknown }
export type AnyComponent = Component | ComponentClass
export type ValueOf<C> = C extends Provides<infer T> ? T : C extends new () => infer Instance ? Instance : never
export type Dependencies = Record<string, AnyComponent>
export type ValuesOf<D> = { readonly [Key in keyof D]: ValueOf<D[Key]> }

export interface ComponentDefinition<
  T = unknown,
  D extends Dependencies = Record<never, never>,
  Optional extends boolean = boolean
> {
  /** Unique in an app. */
  name: string
  /** Makes the value. */
  init: (context: InitContext<ValuesOf<D>>) => T | PromiseLike<T>
  /** `init` starts as soon as all of these are ready. */
  dependsOn?: D
  /** Has the value begin to take work. Called once, after all inits and the warm-up, dependencies first. */
  start?: (value: T) => unknown
  /** Stops the value from taking new work. Called once when the app begins to drain, while all is still open. */
  drain?: (value: T) => unknown
  /** Releases the value. Default: its `Symbol.asyncDispose` or `Symbol.dispose`. */
  close?: (value: T) => unknown
  /** Health after start: unhealthy when it throws, returns `false` or times out. */
  check?: (value: T, context: CheckContext) => unknown
  /** How `check` runs, in place of the plugin's `checks`. */
  checks?: CheckOptions
  /** Limit for one attempt in ms, not counting time in the queue. */
  timeout?: number
  retry?: RetryOptions
  /** With `false`, a failed boot, `close()` or a signal waits for a running attempt. For a migration. */
  interruptible?: boolean
  /** Boot goes on when it fails, and its value is then `undefined`. */
  optional?: Optional
  /** Readiness does not wait for it. */
  deferred?: boolean
  /** Plugin loading waits for it. */
  inline?: boolean
  /** Also exposes the value as `app[name]`. */
  decorate?: boolean
}

/** A component whose value exists from its registration on, as `new Pool()` does, and is then prepared. */
export interface CreatedComponentDefinition<
  T = unknown,
  D extends Dependencies = Record<never, never>,
  Optional extends boolean = boolean
> extends Omit<ComponentDefinition<T, D, Optional>, 'init'> {
  /** Makes the value, once and synchronously. `get` and the decorator work from then on. */
  create: (context: CreateContext) => T
  /** Prepares `value`. Its result is ignored. */
  init?: (context: InitContext<ValuesOf<D>> & { readonly value: T }) => unknown
}

/** @internal A checked copy of a definition. It has no state, so apps can share it. */
export interface Spec {
  readonly name: string
  readonly kind: 'component' | 'plugin'
  readonly init: (context: InitContext<never>) => unknown
  readonly keys: readonly string[]
  readonly deps: readonly Spec[]
  readonly create?: (context: CreateContext) => unknown
  readonly start?: (value: unknown) => unknown
  readonly drain?: (value: unknown) => unknown
  readonly close?: (value: unknown) => unknown
  readonly check?: (value: unknown, context: CheckContext) => unknown
  readonly checks?: CheckOptions
  readonly interruptible?: boolean
  readonly timeout?: number
  readonly retry?: RetryOptions
  readonly optional?: boolean
  readonly deferred?: boolean
  readonly inline?: boolean
  readonly decorate?: boolean
  /** The methods that the definition only inherits, and that are therefore not called. */
  readonly ignored?: readonly string[]
}

const kSpec = Symbol.for('fastify-async-init.component')

/** @internal For a component's `checks`, and the plugin's. */
export const checksRule = objectOf({
  interval: is.period,
  timeout: is.period,
  failures: is.count,
  atStart: is.boolean,
  affectsReadiness: is.boolean
})

/** @internal A copy that can be spread over defaults. */
export function withoutUndefined<T extends object> (fields: T): T {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as T
}

const definitionRule = objectOf({
  name: is.text,
  create: is.function,
  init: is.function,
  dependsOn: { ...is.record, expected: 'an object such as { db }' },
  start: is.function,
  drain: is.function,
  close: is.function,
  check: is.function,
  checks: checksRule,
  timeout: is.limit,
  retry: objectOf({ attempts: is.count, delay: is.delay, maxDelay: is.delay, when: is.function }),
  interruptible: is.boolean,
  optional: is.boolean,
  deferred: is.boolean,
  inline: is.boolean,
  decorate: is.boolean
})

/** @internal Checks a definition. Its dependencies have to exist already, so they can never form a circle. */
export function parseDefinition (input: unknown): Spec {
  const definition = input as Partial<CreatedComponentDefinition<unknown, Dependencies>> & { name: string }
  const owner = (): string =>
    is.text.test(definition?.name) ? `Component ${quote(definition.name)}` : 'A component definition'
  validate(definition, definitionRule, owner)
  const ignored = definition.init ? inheritedMethods(definition) : undefined
  const create = ignored?.includes('create') ? undefined : definition.create
  const start = ignored?.includes('start') ? undefined : definition.start
  const { name, init = create && ignore, dependsOn, drain, close, check, checks } = definition
  const { timeout, retry, interruptible, optional, deferred, inline, decorate } = definition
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
  return {
    name,
    kind: 'component',
    init: init as never,
    keys,
    deps,
    create,
    start,
    drain,
    close,
    check,
    checks: checks && withoutUndefined(checks),
    interruptible,
    timeout,
    retry: retry && { ...retry },
    optional,
    deferred,
    inline,
    decorate,
    ignored
  }
}

/** A class such as `Users` may have a method `create` or `start` that is no part of its life as a component. */
function inheritedMethods (definition: object): string[] | undefined {
  if (Object.getPrototypeOf(definition) === Object.prototype) return undefined
  const names = ['create', 'start'].filter((name) => name in definition && !Object.hasOwn(definition, name))
  return names.length > 0 ? names : undefined
}

function refuse (dependency: unknown, where: string): never {
  throw dependency === undefined ? errors.undefinedDependency(where) : errors.notComponent(where, describe(dependency))
}

/** @internal Makes a function or class a component, by attaching its spec. */
export function mark (target: object, spec: Spec): void {
  (target as Record<symbol, Spec>)[kSpec] = spec
}

/** @internal The spec of a component. A subclass does not inherit it, or it would be built as its parent. */
export function findSpec (value: unknown): Spec | undefined {
  return typeof value === 'function' && Object.hasOwn(value, kSpec)
    ? (value as unknown as Record<symbol, Spec>)[kSpec]
    : undefined
}

/** @internal Like `findSpec`, but throws an error that names `where`. */
export function specOf (component: unknown, where: string): Spec {
  const spec = findSpec(component)
  if (!spec) throw errors.notComponent(where, describe(component))
  return spec
}
