// The types of what users write to define a component. A host adds members and fields of its own to them.
import type { Scope } from '../scope.js'
import type { CheckOptions } from '../types.js'
import type { Dependencies, ValuesOf } from './component.js'

/** What an `init` receives. */
export interface InitContext<Deps = Record<never, never>> {
  /** The values of `dependsOn`, under the same keys. */
  readonly deps: Deps
  /** Aborted if, while this attempt runs, it times out, its boot or refresh fails, or the app closes. */
  readonly signal: AbortSignal
  /** The scope that runs it. In an app, that is `app.asyncInit`. */
  readonly scope: Scope
  /** Counts from 1. */
  readonly attempt: number
  /**
   * Releases something that this attempt has acquired. The functions run last first: when the attempt throws, times
   * out or is aborted, and otherwise after the component's `close`.
   * @example
   * const connection = await amqp.connect(url)
   * onClose(() => connection.close())
   */
  readonly onClose: (cleanup: () => unknown) => void
  /** Calls the module's default export with `input` in a worker thread. */
  readonly runInThread: <Result = unknown>(moduleUrl: URL | string, input?: unknown) => Promise<Result>
}

/** What a `create` receives. */
export interface CreateContext<Deps = Record<never, never>> {
  /**
   * The values of `dependsOn`, as they are at each read. Reading one that is neither ready nor created throws.
   * @example create: ({ deps }) => new pg.Pool({ password: () => deps.secrets.password })
   */
  readonly deps: Deps
  /** The scope that runs it. In an app, that is `app.asyncInit`. */
  readonly scope: Scope
}

/** What a `loop` receives. */
export interface LoopContext<Deps = Record<never, never>> {
  /** The values of `dependsOn`, as they are at each read. */
  readonly deps: Deps
  /** Aborted when the component drains: the app is closing, or a refresh has replaced the value. */
  readonly signal: AbortSignal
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
  /**
   * Work that lasts, such as a consumer or a poller. Called after `start`. If it ends before its signal has aborted,
   * the component has failed.
   * @example
   * async loop (outbox, { signal }) {
   *   while (!signal.aborted) if (!await outbox.sendNext()) await sleep(500, undefined, { signal })
   * }
   */
  loop?: (value: T, context: LoopContext<ValuesOf<D>>) => unknown
  /** Stops the value from taking new work. Called once when the app begins to drain, while all is still open. */
  drain?: (value: T) => unknown
  /** Releases the value. Default: its `Symbol.asyncDispose` or `Symbol.dispose`. */
  close?: (value: T) => unknown
  /** Health after start: unhealthy when it throws, returns `false` or times out. */
  check?: (value: T, context: CheckContext) => unknown
  /** The value under the commands `cache` and `verify`, where no init runs. For secrets that plugins read early. */
  // The indexed type keeps `T` from being inferred here, as `NoInfer` does from TypeScript 5.4 on.
  placeholder?: () => [T][T extends unknown ? 0 : never]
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
  create: (context: CreateContext<ValuesOf<D>>) => T
  /** Prepares `value`. Its result is ignored. */
  init?: (context: InitContext<ValuesOf<D>> & { readonly value: T }) => unknown
}
