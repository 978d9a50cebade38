// The two interfaces between a scope and its host. A host is what the scope runs in: a Fastify app, or else `OwnHost`.
// The engine calls the host through `Host`, and the host calls the engine through `Engine`.
import type { HostTaskSpec, Spec } from './define/spec.js'
import type { CodedError } from './errors.js'
import type { Observable } from './events.js'
import type { Log } from './log/logger.js'
import type { Probe, Settings, ShutdownSettings } from './options.js'
import type { Owner, TaskInfo } from './run/task.js'
import type { Scope } from './scope.js'
import type { BootError, State } from './types.js'

/**
 * The surroundings that all parts of a scope share. When an app adopts the scope, the host, the settings and the logger
 * are replaced, so a part must read them from here each time and keep no copy.
 */
export interface Setup {
  readonly scope: Scope
  readonly settings: Settings
  readonly host: Host
  readonly log: Log
}

export interface Host {
  /** The host's name in messages, as in "the app closes" and "app.close()". */
  readonly name: string
  readonly words: {
    /** How users' code names the scope, as in "app.asyncInit.signal". */
    scope: string
    /** The host's own last step of a boot, such as "onReady". */
    lastStep: string
    /** Completes the advice "Add it ...", as in "while plugins load". */
    whenToAdd: string
  }
  readonly log: Log
  /** The default `app` in a component's context, for one that is added without its own. `undefined` with no app. */
  readonly app: unknown
  /** Steps that run after the gating inits and before any request is served. Each must end, and must not reject. */
  readonly beforeServing: readonly (() => Promise<void>)[]
  /** Steps that run, last first, before the components close. `graceEnd` is when to stop waiting for aborted inits. */
  readonly beforeClosing: readonly ((graceEnd: number) => Promise<void>)[]
  /** Resolves when the host has closed, however that began. */
  readonly closed: Promise<void>
  /**
   * Set until the program shows what the scope is for, by calling `run()` or `wait()` or by handing it to an app. A
   * shutdown that comes sooner waits for this before it ends the process.
   */
  readonly undecided?: Promise<void>
  /** The host's requests and connections. Absent if the host takes no requests. */
  readonly traffic?: Traffic
  /** Checks each new component, and may refuse it by throwing. Nothing is added then. */
  readonly vet: (spec: Spec) => void
  /** Adds a component for `scope.add()`. */
  add (spec: Spec): void
  /** Called when the program calls `wait()` or `run()`. A host with no loading of its own seals the boot here. */
  noteWait? (): void
  /** Called when a failed or aborted boot has closed its components. The boot rejects after it. Must not reject. */
  afterRollBack? (): Promise<unknown> | undefined
  /**
   * Tells whether a value is part of the host, such as the app or its server, which a component must not dispose of.
   */
  owns (value: unknown): boolean
  /** Resolves when the host can be used, which a warm-up and a `start` wait for. */
  loaded (): PromiseLike<unknown>
  /** Closes the host, as `app.close()` does. The host in turn calls `Engine.close`. */
  close (): Promise<void>
}

/** Why a shutdown began. */
export interface ShutdownCause {
  /** A signal or another scope began the shutdown, so the program's own code is unaware and may still be loading. */
  external: boolean
  signal?: NodeJS.Signals
}

/** How long a process manager, such as pm2, waits after its signal before it kills the process. */
export interface GracePeriod {
  program: string
  ms: number
  /** Words the manager's setting for a longer period, as in "kill_timeout: 26000". */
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
  /** Some server is listening for the host's requests. */
  readonly accepting: boolean
  /** Requests are being shed, so readiness should fail. */
  readonly overloaded: boolean
  readonly urlRules: UrlRules
  /** The grace period of the host's own launcher, such as `fastify start`, if one runs the process. */
  grace (): GracePeriod | undefined
  whenAccepting (callback: () => void): void
  /** Called each time that the probe port fails `/ready`, at `path`, only because no server is listening. */
  noteUnserved (path: string): void
  /** After a failed boot: calls back if no caller such as `listen()` gets the error, so the port would stay open. */
  whenFailureIsUnseen (callback: () => void): void
  /** Runs the drain delay and tells clients to disconnect. The host is closed after the promise, if one is returned. */
  dismiss (cause: ShutdownCause, limits: ShutdownSettings): Promise<void> | undefined
  /** Destroys the connections that are still open. */
  cut (): void
  /** Stops waiting for handlers. Returns a description of each that still runs, and advice for the warning. */
  abandon (): { abandoned: string[], remedy: string }
  /** How many connections are open, and a sentence that names their requests, or ''. */
  describe (): { connections: number, requests: string }
}

/** The host's handle on a task of its own. Such a task has no dependencies: the host says when it may start. */
export interface HostTask {
  readonly label: string
  /** Queues the task to run, and calls `onReady` once it has succeeded. */
  start (onReady: () => void): void
  /** Fails the task, even if it has succeeded. */
  fail (error: CodedError): void
  /** Gives up the task's slot, so that another init can run, until `event` settles. */
  idleUntil (event: Promise<void>): Promise<void>
  /** Records, for the report, that this task had to wait for `other`. */
  follow (other: this): void
}

export interface Engine {
  /** The public API, which users hold as `app.asyncInit`. A host reads values through it too. */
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
  /** The task whose init the calling code belongs to, going by its async context. `undefined` outside every init. */
  readonly caller: { readonly owner: Owner | undefined } | undefined

  /** Makes `host` the scope's host. An app that adopts the scope passes the result of `ScopeEngine.toAdopt`. */
  attach (host: Host, adoption?: Adoption): Attachment
  /** Adds components with their dependencies, and starts those that can start. */
  add (specs: readonly Spec[], app?: unknown, owner?: Owner): void
  addTask (spec: HostTaskSpec, owner: Owner): HostTask
  /** Call it when the host has finished loading. The boot then ends as soon as no gating init is pending. */
  seal (): void
  /** Aborts the inits, closes what is ready, then rejects whatever waits for the boot. */
  fail (cause: CodedError): void
  /** Fails the boot for missing a deadline of the host's. `limit` names that deadline in the message. */
  timeOut (limit: string): void
  /** Logs an error without failing the boot. If the boot does fail, the error is listed in `BootError.errors`. */
  reportTrouble (error: CodedError): void
  /** Call it when `Traffic.overloaded` may have changed. */
  updateReadiness (): void
  /** Resolves when no uninterruptible init is running. */
  uninterrupted (): Promise<void>
  /**
   * Call it at the start of each `close()` of the host. During the drain delay it returns a promise, which that
   * `close()` has to await first.
   */
  noteClose (): Promise<void> | undefined
  /** Drains, and aborts the inits. Resolves when nothing is left that closing waits for. Never rejects. */
  stop (): Promise<void>
  /** Closes the components and the probe port, or with `first` only the tasks from that index on. */
  close (first?: number): Promise<void>
  /** Call it last, when the host has closed. Runs `afterClose`, once, and resolves with its error, if any. */
  finish (): Promise<CodedError | undefined>
}

/** An adoption that has been checked, and that `attach` carries out. */
export interface Adoption {
  /** If it has an `error`, its boot failed or a signal stopped it, and the app has to fail with that error. */
  engine: Engine
  /** From the scope's options and the app's together. */
  settings: Settings
  /** The app has given the option `checks`, so the checks that have begun have to restart. */
  bringsChecks: boolean
}

/** The result of `attach`: the settings and functions with which a host sets itself up. */
export interface Attachment {
  /** The settings in effect, with the shutdown's time limits fitted to the platform. */
  settings: Settings
  /** Gives the current response of a probe. */
  answer: (probe: Probe) => { statusCode: number, body: string }
  /** Opens the probe port, if there is one. A failure fails the boot. Never rejects. */
  openProbePort: (() => Promise<void>) | undefined
}
