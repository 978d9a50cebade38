// The public types of states, reports and health. They must not refer to internal types, because users' compilers would
// then read those too.

/** Where a scope is in its lifecycle. While it is 'draining', it finishes its work and then closes its components. */
export type State = 'starting' | 'ready' | 'failed' | 'draining' | 'closed'

/** A component's state. It is 'waiting' for other components, 'queued' for a slot, and 'retrying' between attempts. */
export type TaskState
  = 'waiting' | 'queued' | 'running' | 'retrying' | 'ready' | 'failed' | 'aborted' | 'closing' | 'closed'

/**
 * One component, or one plugin that a parallel group started early, in a `Report`. Times are in ms. Points in time
 * count from the moment the scope was made or the plugin loaded.
 */
export interface ReportEntry {
  name: string
  kind: 'component' | 'plugin'
  state: TaskState
  /** Declared dependencies, and those that its init took through `get`, `peek`, `wait` or `proxy`. */
  dependsOn: string[]
  /** Readiness waits for this entry. False for a deferred component that no gating one depends on. */
  gating: boolean
  /** When it was registered. */
  addedMs: number
  /** When its first attempt began, or `null` if none has. */
  startMs: number | null
  /** When it became ready, failed or was aborted, or `null` until then. */
  endMs: number | null
  /** Time spent running, over all attempts. */
  durationMs: number
  /** Time spent waiting for dependencies, or for its turn in a group. */
  waitingMs: number
  /** Time spent waiting for a slot. */
  queuedMs: number
  /** Time spent between attempts. */
  backoffMs: number
  /** Time in `runInThread`, summed over its calls. */
  threadMs: number
  /** How many times its init was called. */
  attempts: number
  /** The periods between `startMs` and `endMs` in which it was not running: the first 1,000. */
  pauses: { state: 'waiting' | 'queued' | 'retrying', startMs: number, endMs: number }[]
  /** The error's message, if it has failed. */
  error?: string
}

/**
 * Where a boot's time went. `report()` returns it, and `renderReport` reads it, also from stored JSON.
 * @example
 * const report: Report = {
 *   version: 1, state: 'ready', totalMs: 52.4, serialMs: 50.1, criticalPath: ['db'], limitedBy: 'graph',
 *   concurrency: 24,
 *   components: [{
 *     name: 'db', kind: 'component', state: 'ready', dependsOn: [], gating: true,
 *     addedMs: 0.4, startMs: 0.6, endMs: 50.7, durationMs: 50.1,
 *     waitingMs: 0, queuedMs: 0.2, backoffMs: 0, threadMs: 0, attempts: 1, pauses: []
 *   }]
 * }
 */
export interface Report {
  /** The format's version. */
  version: 1
  state: State
  /** How long the boot took, or has taken so far, in ms. */
  totalMs: number
  /** How long the inits that readiness waits for would take one after another, in ms. */
  serialMs: number
  /** The chain of inits that would end last however many slots there were. */
  criticalPath: string[]
  /** 'pool' if a higher `concurrency` would have shortened the boot, and 'graph' if the dependencies set its time. */
  limitedBy: 'graph' | 'pool'
  /** The option `concurrency`, or `null` for `Infinity`. */
  concurrency: number | null
  components: ReportEntry[]
}

/** The error with which a failed boot rejects. */
export interface BootError extends Error {
  /** Starts with `FST_ASYNC_INIT_`. */
  code: string
  /** Whatever else failed meanwhile: other inits, and `drain` and `close` functions. */
  errors: Error[]
  /** The boot's report at the moment of the failure. Not enumerable. */
  report: Report
}

/** The message that the tracing channel `fastify-async-init:init` publishes for each attempt. */
export interface InitTrace {
  name: string
  kind: 'component' | 'plugin'
  attempt: number
  dependsOn: string[]
  result?: unknown
  error?: unknown
}

/** How a component's `check` runs, and what a failure does to readiness. */
export interface CheckOptions {
  /** Time between checks, in ms. Default: 5,000. */
  interval?: number
  /** Limit for one check, in ms. Default: 1,000. */
  timeout?: number
  /** Failures in a row that make a component unhealthy. One success restores it. Default: 2. */
  failures?: number
  /** Runs the first check when the init ends; `/ready` passes only after a success. Default: false. */
  atStart?: boolean
  /** With `false`, a failure is listed and `/ready` stays at 200. Default: true. */
  affectsReadiness?: boolean
}

/** One component in `Health`. */
export interface ComponentHealth {
  name: string
  /** The component is ready, and its check, if it has one, is not failing. */
  healthy: boolean
  /** Why the component is failing, if it is. The message may contain a secret. */
  error?: string
  /** When its last check ended, in ms since 1970. `null` before the first. */
  checkedAt: number | null
  /** How long that check took, in ms. */
  ms: number | null
}

/** The result of `health()`, and the message of the diagnostics channel `fastify-async-init:health`. */
export interface Health {
  /** `/ready` passes. */
  ready: boolean
  /** The scope's state, or why a ready scope fails `/ready`: a failing component or `unready()`, or load shedding. */
  status: State | 'unhealthy' | 'overloaded'
  components: ComponentHealth[]
}

type MethodName<T, Key extends keyof T>
  = Key extends 'then' | symbol ? never : T[Key] extends (...args: never[]) => unknown ? Key : never

/** The result of `proxy()`: the methods of `T`, each made async. */
export type Proxied<T> = {
  readonly [Key in keyof T as MethodName<T, Key>]:
  T[Key] extends (...args: infer Args) => infer Result ? (...args: Args) => Promise<Awaited<Result>> : never
}

/** The options of `renderReport` for the format 'text'. */
export interface TextOptions {
  /** The width in columns. Default: that of the terminal, or 80. */
  width?: number
  /** Whether to use ANSI colours. Default: on for a terminal, unless `NO_COLOR` is set. */
  color?: boolean
}
