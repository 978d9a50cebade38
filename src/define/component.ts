import { errors } from '../errors.js'
import { quote } from '../support/text.js'
import { describe, is, objectOf, validate } from '../support/validate.js'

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
  /** Stops the value from taking new work. Called once when the app begins to drain, while all is still open. */
  drain?: (value: T) => unknown
  /** Releases the value. Default: its `Symbol.asyncDispose` or `Symbol.dispose`. */
  close?: (value: T) => unknown
  /** Health after start: unhealthy when it throws, returns `false` or times out. */
  check?: (value: T, context: CheckContext) => unknown
  /** Limit for one attempt in ms, not counting time in the queue. */
  timeout?: number
  retry?: RetryOptions
  /** Boot goes on when it fails, and its value is then `undefined`. */
  optional?: Optional
  /** Readiness does not wait for it. */
  deferred?: boolean
  /** Plugin loading waits for it. */
  inline?: boolean
  /** Also exposes the value as `app[name]`. */
  decorate?: boolean
}

/** @internal A checked copy of a definition. It holds no state, so apps can share it. */
export interface Spec {
  readonly name: string
  readonly kind: 'component' | 'plugin'
  readonly init: (context: InitContext<never>) => unknown
  readonly keys: readonly string[]
  readonly deps: readonly Spec[]
  readonly drain?: (value: unknown) => unknown
  readonly close?: (value: unknown) => unknown
  readonly check?: (value: unknown, context: CheckContext) => unknown
  readonly timeout?: number
  readonly retry?: RetryOptions
  readonly optional?: boolean
  readonly deferred?: boolean
  readonly inline?: boolean
  readonly decorate?: boolean
}

const kSpec = Symbol.for('fastify-async-init.component')

const definitionRule = objectOf({
  name: is.text,
  init: is.function,
  dependsOn: { ...is.record, expected: 'an object such as { db }' },
  drain: is.function,
  close: is.function,
  check: is.function,
  timeout: is.limit,
  retry: objectOf({ attempts: is.count, delay: is.delay, maxDelay: is.delay }),
  optional: is.boolean,
  deferred: is.boolean,
  inline: is.boolean,
  decorate: is.boolean
})

/** @internal Checks a definition. Its dependencies have to exist already, so they can never form a circle. */
export function parseDefinition (input: unknown): Spec {
  const definition = input as ComponentDefinition<unknown, Dependencies>
  const owner = (): string =>
    is.text.test(definition?.name) ? `Component ${quote(definition.name)}` : 'A component definition'
  validate(definition, definitionRule, owner)
  const { name, init, dependsOn, drain, close, check, timeout, retry, optional, deferred, inline, decorate }
    = definition
  validate(name, is.text, owner, 'name')
  validate(init, is.function, owner, 'init')
  if (inline && deferred) throw errors.invalid(owner(), 'either "inline" or "deferred"', 'both')

  const keys = dependsOn ? Object.keys(dependsOn) : []
  const deps = new Array<Spec>(keys.length)
  for (let i = 0; i < keys.length; i++) {
    const dependency = dependsOn![keys[i]!]
    deps[i] = findSpec(dependency) ?? refuse(dependency, `${owner()}: ${quote(`dependsOn.${keys[i]}`)}`)
  }
  return {
    name,
    kind: 'component',
    init,
    keys,
    deps,
    drain,
    close,
    check,
    timeout,
    retry: retry && { ...retry },
    optional,
    deferred,
    inline,
    decorate
  }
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
