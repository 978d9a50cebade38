// The types of a component's definition, and of the contexts that its functions receive. plugins/types.ts adds
// Fastify's members to them, such as `app` and `decorate`.
import type { Scope } from '../scope.js'
import type { CheckOptions } from '../types.js'
import type { Dependencies, ValuesOf } from './component.js'

/** The argument of a component's `init`. */
export interface InitContext<Deps = Record<never, never>> {
  /** The values of `dependsOn`, under the same keys. */
  readonly deps: Deps
  /** Aborted if, while this attempt runs, it times out, its boot or refresh fails, or the app closes. */
  readonly signal: AbortSignal
  /** The scope that runs this component. In an app, that is `app.asyncInit`. */
  readonly scope: Scope
  /** The number of this attempt, counting from 1. It grows with each retry. */
  readonly attempt: number
  /**
   * Registers a function that releases something this attempt has acquired. The functions run in reverse order: at once
   * if the attempt throws, times out or is aborted, and otherwise after the component's `close`.
   * @example
   * const connection = await amqp.connect(url)
   * onClose(() => connection.close())
   */
  readonly onClose: (cleanup: () => unknown) => void
  /**
   * Calls a module's default export with `input` in a worker thread, and resolves with its result. The module is a URL
   * or an absolute path. The input and the result are copied by structured cloning.
   * @example
   * const index = await runInThread<Index>(new URL('./build-index.js', import.meta.url), rows)
   */
  readonly runInThread: <Result = unknown>(moduleUrl: URL | string, input?: unknown) => Promise<Result>
}

/** The argument of a component's `create`. */
export interface CreateContext<Deps = Record<never, never>> {
  /**
   * The values of `dependsOn`. Each read gives the current value, and so follows a refresh. Reading a dependency that
   * is neither ready nor created throws.
   * @example create: ({ deps }) => new pg.Pool({ password: () => deps.secrets.password })
   */
  readonly deps: Deps
  /** The scope that runs this component. In an app, that is `app.asyncInit`. */
  readonly scope: Scope
}

/** The second argument of a component's `loop`. */
export interface LoopContext<Deps = Record<never, never>> {
  /** The values of `dependsOn`. Each read gives the current value, and so follows a refresh. */
  readonly deps: Deps
  /** Aborted when the component drains: the app is closing, or a refresh has replaced the value. */
  readonly signal: AbortSignal
  /** The scope that runs this component. In an app, that is `app.asyncInit`. */
  readonly scope: Scope
}

/** The second argument of a component's `check`. */
export interface CheckContext {
  /** Aborted when the check times out or the app closes. */
  readonly signal: AbortSignal
}

/** How a failed init is retried: with exponential back-off, and a random pause of half to all of the delay. */
export interface RetryOptions {
  /** Attempts in all, the first included. Default: 3. */
  attempts?: number
  /** Longest wait before the second attempt, in ms; it doubles each time. Default: 500. */
  delay?: number
  /** The cap on the doubling delay, in ms. Default: 10,000, or `delay` if that is more. */
  maxDelay?: number
  /**
   * Says, synchronously, whether to try again after this error. Default: always.
   * @example when: (error) => error.code !== '28P01' // a wrong password stays wrong
   */
  when? (error: Error & { code?: string }): boolean
}

/** The argument of `defineComponent()`. */
export interface ComponentDefinition<
  T = unknown,
  D extends Dependencies = Record<never, never>,
  Optional extends boolean = boolean
> {
  /** Names the component in logs, errors and reports. It must be unique in an app. */
  name: string
  /** Returns the component's value, or a promise of it. */
  init: (context: InitContext<ValuesOf<D>>) => T | PromiseLike<T>
  /** The components that this one needs, as in `{ db }`. `init` starts once all are ready, and gets them as `deps`. */
  dependsOn?: D
  /**
   * Makes the value begin to take work, as a subscriber does. Called once, after all inits and the warm-up,
   * dependencies first.
   */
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
  /** Stops the value from taking new work. Called once when the app begins to drain, before any component closes. */
  drain?: (value: T) => unknown
  /** Releases the value. Default: its `Symbol.asyncDispose` or `Symbol.dispose`. */
  close?: (value: T) => unknown
  /** A periodic health check. It fails when it throws, returns `false` or times out, and then fails `/ready`. */
  check?: (value: T, context: CheckContext) => unknown
  /**
   * Returns the value to use under the commands `cache` and `verify`, where no init runs. For secrets that plugins read
   * while they load.
   */
  // The indexed type keeps `T` from being inferred here, as `NoInfer` does from TypeScript 5.4 on.
  placeholder?: () => [T][T extends unknown ? 0 : never]
  /** How `check` runs. Each field overrides the same field of the option `checks`. */
  checks?: CheckOptions
  /** The time limit for one attempt in ms, not counting time spent waiting for a slot. Default: none. */
  timeout?: number
  /** Retries an init that fails or times out. `{}` takes the defaults of `RetryOptions`. Default: no retries. */
  retry?: RetryOptions
  /**
   * With `false`, a failed boot, `close()` or a signal waits for a running attempt instead of aborting it, as a
   * database migration needs. Default: true.
   */
  interruptible?: boolean
  /** If the init fails, the boot goes on and the value is `undefined`. Default: false. */
  optional?: Optional
  /** Readiness does not wait for this component, unless one that it does wait for depends on it. Default: false. */
  deferred?: boolean
  /** Fastify loads no further plugin until this component is ready, as for a plain plugin. Default: false. */
  inline?: boolean
}

/** The definition of a component whose value exists from registration on, as `new Pool()` does. */
export interface CreatedComponentDefinition<
  T = unknown,
  D extends Dependencies = Record<never, never>,
  Optional extends boolean = boolean
> extends Omit<ComponentDefinition<T, D, Optional>, 'init'> {
  /** Makes the value, once and synchronously. `get` works from then on. */
  create: (context: CreateContext<ValuesOf<D>>) => T
  /** Prepares `value`, for example by connecting. Its result is ignored. */
  init?: (context: InitContext<ValuesOf<D>> & { readonly value: T }) => unknown
}
