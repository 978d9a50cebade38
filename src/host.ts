// The two interfaces between a scope and its host. A host is what the scope runs in: an app, or else `OwnHost`.
// `Host` is what the engine asks of the host, and `Engine` is all that the host may ask of the engine.
import type { HostTaskSpec, Spec } from './define/spec.js'
import type { CodedError } from './errors.js'
import type { Observable } from './events.js'
import type { Log } from './log/logger.js'
import type { EngineOptions, Probe, Settings, ShutdownSettings } from './options.js'
import type { Owner, TaskInfo } from './run/task.js'
import type { Scope } from './scope.js'
import type { BootError, State } from './types.js'

/** What a scope runs with. Adoption by an app changes it, so the engine's parts keep no copy of a member. */
export interface Setup {
  readonly scope: Scope
  readonly settings: Settings
  readonly host: Host
  readonly log: Log
}

export interface Host {
  /** What messages call the host, as in "the app closes" and "app.close()". */
  readonly name: string
  readonly words: {
    /** How users' code names the scope, as in "app.asyncInit.signal". */
    scope: string
    /** The host's own last step of a boot, such as "onReady". */
    lastStep: string
    /** Ends the advice "Add it ...". */
    whenToAdd: string
  }
  readonly log: Log
  /** What a component sees as `app`, unless it is added with another. `undefined` if there is none. */
  readonly app: unknown
  /** Run after the gating inits and before any request is served. Each must end, and must not reject. */
  readonly beforeServing: readonly (() => Promise<void>)[]
  /** Run before the components close, last first, with the time at which to stop waiting for inits. */
  readonly beforeClosing: readonly ((graceEnd: number) => Promise<void>)[]
  /** Resolves when the host has closed, however that began. */
  readonly closed: Promise<void>
  /** Set while the program has yet to say what the scope is for. Resolves when it has. */
  readonly undecided?: Promise<void>
  /** Only a host that takes requests has this. */
  readonly traffic?: Traffic
  /** May refuse a component, by throwing, before anything is added. */
  readonly vet: (spec: Spec) => void
  /** Adds a component for `scope.add()`. */
  add (spec: Spec): void
  /** The program has begun to wait for the whole boot. A host with no other end of loading seals the boot here. */
  noteWait? (): void
  /** A failed or aborted boot has closed its components, and rejects when this has ended. Must not reject. */
  afterRollBack? (): Promise<unknown> | undefined
  /** Tells whether a value is a part of the host, which closes by itself. */
  owns (value: unknown): boolean
  /** Resolves when the host can be used, which a warm-up and a `start` wait for. */
  loaded (): PromiseLike<unknown>
  /** Closes the host, which closes the engine on its way. */
  close (): Promise<void>
}

/** Why a shutdown began. */
export interface Cause {
  /** A signal or another scope began it. The program's own code does not know, and may still be loading. */
  external: boolean
  signal?: NodeJS.Signals
}

/** How long a program that runs the process lets it live after a signal, and the setting that changes that. */
export interface Grace {
  program: string
  ms: number
  setting: (ms: number) => string
}

/** The ways in which the host's router treats two URLs as one, so that the probe port can do the same. */
export interface UrlRules {
  ignoreCase?: boolean
  ignoreDuplicateSlashes?: boolean
  ignoreTrailingSlash?: boolean
  useSemicolonDelimiter?: boolean
}

/** The requests of a host, as probes and a shutdown see them. */
export interface Traffic {
  /** Some server is listening for them. */
  readonly accepting: boolean
  /** They are being shed, so readiness should fail. */
  readonly overloaded: boolean
  readonly urlRules: UrlRules
  /** The limit of the host's own launcher, if it has one. */
  grace (): Grace | undefined
  whenAccepting (callback: () => void): void
  /** Called each time that the probe port fails `/ready`, at `path`, only because no server is listening. */
  noteUnserved (path: string): void
  /** After a failed boot: calls back if the failure reaches no caller, and the port would stay open. */
  whenFailureIsUnseen (callback: () => void): void
  /** Tells the clients to go. The host closes when the promise, if there is one, resolves. */
  dismiss (cause: Cause, limits: ShutdownSettings): Promise<void> | undefined
  /** Breaks off the connections that are still open. */
  cut (): void
  /** Stops waiting for handlers. Describes each that still runs, and what would have ended it. */
  abandon (): { abandoned: string[], remedy: string }
  /** How many connections are open, and a sentence that names their requests, or ''. */
  describe (): { connections: number, requests: string }
}

/** The handle on a task of the host's. The host, not a list of dependencies, says when it may start. */
export interface HostTask {
  readonly label: string
  /** Queues the task to run, and calls `onReady` once it has succeeded. */
  start (onReady: () => void): void
  /** Fails the task, even if it has succeeded. */
  fail (error: CodedError): void
  /** Lets another init run in its place until `event` settles. */
  idleUntil (event: Promise<void>): Promise<void>
  /** Records, for the report, that it had to wait for `other`. */
  follow (other: this): void
}

export interface Engine {
  /** What users hold. A host reads values through it too. */
  readonly scope: Scope
  readonly events: Observable
  readonly tasks: readonly TaskInfo[]
  readonly state: State
  /** Every gating init has finished, and the components are still open. */
  readonly serving: boolean
  /** Why the boot failed or was aborted. */
  readonly error: BootError | undefined
  /** Resolves when the gating inits have finished. Rejects once a failed boot has closed its components. */
  readonly initialized: Promise<void>
  /** On whose behalf the calling code runs: `undefined` outside every init. */
  readonly caller: { readonly owner: Owner | undefined } | undefined

  /** Makes `host` the scope's host. For a scope that had begun without it, `options` join those that it has. */
  attach (host: Host, options?: EngineOptions): Attachment
  /** Adds components with their dependencies, and starts those that can start. */
  add (specs: readonly Spec[], app?: unknown, owner?: Owner): void
  addTask (spec: HostTaskSpec, owner: Owner): HostTask
  /** The host has loaded all that it has: the boot ends as soon as nothing is pending. */
  seal (): void
  /** Aborts the inits, closes what is ready, then rejects whatever waits for the boot. */
  fail (cause: CodedError): void
  /** Fails the boot for having run past `limit`, which words a deadline of the host's. */
  timeOut (limit: string): void
  /** Has an error logged, and listed under `errors` if the boot fails. It does not fail the boot. */
  reportTrouble (error: CodedError): void
  /** Call it when `Traffic.overloaded` may have changed. */
  updateReadiness (): void
  /** Resolves when no uninterruptible init is running. */
  uninterrupted (): Promise<void>
  /** Call it first in each of the host's `close()`. During a drain delay, it returns what that has to wait for. */
  noteClose (): Promise<void> | undefined
  /** Drains, and aborts the inits. Resolves when nothing is left that closing waits for. Never rejects. */
  stop (): Promise<void>
  /** Closes the components and the probe port, or with `first` only the tasks from that index on. */
  close (first?: number): Promise<void>
  /** Call it last, when the host has closed. Runs `afterClose`, once, and resolves with its error, if any. */
  finish (): Promise<CodedError | undefined>
}

/** What a host needs once, to set itself up. */
export interface Attachment {
  /** With the shutdown's times fitted to the platform. */
  settings: Settings
  /** What a probe answers now. */
  answer: (probe: Probe) => { statusCode: number, body: string }
  /** Opens the probe port, if there is one. A failure fails the boot. Never rejects. */
  openProbePort: (() => Promise<void>) | undefined
}
