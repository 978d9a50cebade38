// The types of what users write to define a component. A host adds members and fields of its own to them.
import type { Scope } from '../scope.js'
import type { CheckOptions } from '../types.js'
import type { Dependencies, ValuesOf } from './component.js'

/** What an `init` receives. */
export interface InitContext<Deps = Record<never, never>> {
  /** The values of `dependsOn`, under the same keys. */
  readonly deps: Deps
  /** Aborted if, while this attempt runs, it times out, the boot fails or the app closes. */
  readonly signal: AbortSignal
  /** The scope that runs it. In an app, that is `app.asyncInit`. */
  readonly scope: Scope
  /** Counts from 1. */
  readonly attempt: number
  /** Calls the module's default export with `input` in a worker thread. */
  readonly runInThread: <Result = unknown>(moduleUrl: URL | string, input?: unknown) => Promise<Result>
}

/** What a `create` receives. */
export interface CreateContext {
  /** The scope that runs it. In an app, that is `app.asyncInit`. */
  readonly scope: Scope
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
  /** Whether to try again after this error. Default: always. */
  when? (error: Error & { code?: string }): boolean
}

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
  /** How `check` runs, in place of the option `checks`. */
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
  /** The loading of an app's plugins waits for it. */
  inline?: boolean
}

/** A component whose value exists from its registration on, as `new Pool()` does, and is then prepared. */
export interface CreatedComponentDefinition<
  T = unknown,
  D extends Dependencies = Record<never, never>,
  Optional extends boolean = boolean
> extends Omit<ComponentDefinition<T, D, Optional>, 'init'> {
  /** Makes the value, once and synchronously. `get` works from then on. */
  create: (context: CreateContext) => T
  /** Prepares `value`. Its result is ignored. */
  init?: (context: InitContext<ValuesOf<D>> & { readonly value: T }) => unknown
}
