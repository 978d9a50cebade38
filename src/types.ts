// The engine's public types. They refer to nothing internal, since users' compilers read all that they refer to.

export type State = 'starting' | 'ready' | 'failed' | 'draining' | 'closed'

export type TaskState
  = 'waiting' | 'queued' | 'running' | 'retrying' | 'ready' | 'failed' | 'aborted' | 'closing' | 'closed'

/** Times are in ms; points in time count from the moment the scope was made or the plugin loaded. */
export interface ReportEntry {
  name: string
  kind: 'component' | 'plugin'
  state: TaskState
  /** Declared dependencies, and those that its init took through `get`, `peek`, `wait` or `proxy`. */
  dependsOn: string[]
  /** Readiness waits for it. */
  gating: boolean
  addedMs: number
  /** `null` until it has started. */
  startMs: number | null
  /** `null` until it has ended. */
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
  attempts: number
  /** The stretches between `startMs` and `endMs` in which it did not run: the first 1,000. */
  pauses: { state: 'waiting' | 'queued' | 'retrying', startMs: number, endMs: number }[]
  /** The message of its failure. */
  error?: string
}

export interface Report {
  /** The format's version. */
  version: 1
  state: State
  totalMs: number
  /** What the gating inits would take one after another. */
  serialMs: number
  /** The chain of inits that would end last however many slots there were. */
  criticalPath: string[]
  /** 'pool' when more slots would have shortened the boot. */
  limitedBy: 'graph' | 'pool'
  concurrency: number | null
  components: ReportEntry[]
}

/** What a failed boot rejects with. */
export interface BootError extends Error {
  /** Starts with `FST_ASYNC_INIT_`. */
  code: string
  /** Whatever else failed meanwhile: other inits, and `drain` and `close` functions. */
  errors: Error[]
  report: Report
}

/** What the tracing channel `fastify-async-init:init` publishes for each attempt. */
export interface InitTrace {
  name: string
  kind: 'component' | 'plugin'
  attempt: number
  dependsOn: string[]
  result?: unknown
  error?: unknown
}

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

export interface ComponentHealth {
  name: string
  /** It is ready, and its check, if it has one, is not failing. */
  healthy: boolean
  /** The message of what is failing. It may contain a secret. */
  error?: string
  /** When its last check ended, in ms since 1970. `null` before the first. */
  checkedAt: number | null
  /** How long that check took. */
  ms: number | null
}

/** What `health()` returns, and the channel `fastify-async-init:health` publishes. */
export interface Health {
  /** `/ready` passes. */
  ready: boolean
  status: State | 'unhealthy' | 'overloaded'
  components: ComponentHealth[]
}

type MethodName<T, Key extends keyof T>
  = Key extends 'then' | symbol ? never : T[Key] extends (...args: never[]) => unknown ? Key : never

/** The methods of `T`, each made async. */
export type Proxied<T> = {
  readonly [Key in keyof T as MethodName<T, Key>]:
  T[Key] extends (...args: infer Args) => infer Result ? (...args: Args) => Promise<Awaited<Result>> : never
}

export interface TextOptions {
  /** Columns. Default: those of the terminal, or 80. */
  width?: number
  /** Default: on for a terminal, unless `NO_COLOR` is set. */
  color?: boolean
}
