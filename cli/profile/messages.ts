// The messages that the profiled process sends to the command, each as one line of JSON.
import type { Profiler } from 'node:inspector'
import type { Report } from '../../src/types.js'

/** A place in the code that ran. Lines and columns count from 1. */
export interface Position { file: string, line: number, column: number }

export interface StepInfo {
  id: number
  /** The step that registered it. */
  parent: number | undefined
  kind: 'plugin' | 'onReady'
  /** The name by which the log and `parallel` know it. */
  name: string
  prefix?: string
  /** Where the step was registered, and when. */
  site: Position | undefined
  registeredAt: number
  encapsulated: boolean
  /** No advice is given on the step's own time: it is this package's, only imports others, or starts early already. */
  exempt: boolean
  /** The options of `parallel`, if it is a group already. */
  group?: { only?: string[], after: [string, readonly string[]][] }
}

export interface Script {
  file: string
  isModule: boolean
  sourceMapUrl?: string
  /** For the app's own files: the code as V8 got it. */
  source?: string
  /** V8's coverage of its functions, including the top level. Those inside a function that never ran are left out. */
  functions?: { name: string, from: number, to: number, ran: boolean }[]
}

/** What the init of a component with no dependencies first waited for. */
export interface FirstWait {
  component: string
  /** How long the main thread was idle during that wait. */
  idleMs: number
  /** The init waited for a worker thread. `idleMs` then covers the whole init. */
  inThread: boolean
  /** The files on the stack when it began. */
  files: string[]
}

/** The data that the runner sends once the boot has ended. Times are those of `Clock.at`. */
export interface Details {
  /** V8's samples, and when they begin. A build of Node without the inspector has none. */
  sampling?: { profile: Profiler.Profile, startedAt: number }
  /** In the order of compilation. */
  scripts: Script[]
  /** Where each step's function is written, by the step's id. */
  definitions: (Position | null)[]
  /** From each of these moments on, the module loader worked on that file. */
  loads: [at: number, file: string | null][]
  /** From each of these moments on, the module loader was waiting for a file, for a loader's thread, or for neither. */
  loaderWaits: [at: number, waitsFor: 'file' | 'thread' | null][]
  /** Each CommonJS file, with the file that first required it, and with any in another package that did later. */
  required: [file: string, by: string | null][]
  /** From each of these moments on, Fastify compiled the schemas of that route. */
  routes: [at: number, route: string | null][]
  firstWaits: FirstWait[]
  /** The boot cache's summary, if it is on. */
  cache?: string
  /** The app's only loader is a tracer's under which the cache can link. This is not detected while the cache is on. */
  hasKnownTracer: boolean
  /** The entry exports a plugin, and so is not started with `node`. */
  exportsPlugin: boolean
}

export type Message =
  /** The first message. `started` is the clock before the runner set itself up, which is no part of the boot. */
  | { type: 'begin', started: Clock }
  /** `stack` is that of the call to `Fastify()`. */
  | { type: 'app', stack: Position[] }
  /** `stack` is that of the call to `createScope()`. */
  | { type: 'scope', stack: Position[] }
  | { type: 'start', step: StepInfo }
  /** A group waits for a member that started early. An `end` follows. */
  | { type: 'resume', id: number }
  | { type: 'end', id: number }
  /** The running code has used something that a step provided, such as a decorator. */
  | { type: 'use', provider: number, key: string, declared: boolean }
  /** Outside any step, the app's code has started an asynchronous operation that it may wait for. */
  | { type: 'wait', stack: Position[] }
  | { type: 'ready', report?: Report }
  | { type: 'failed', message: string }
  | { type: 'hung' }
  | { type: 'exited' }
  | { type: 'details', details: Details }
  | { type: 'unclosed', message: string }

/** Running totals of the main thread, in ms since the process started. */
export interface Clock {
  at: number
  /** The time spent running on a core. */
  cpu: number
  /** The time spent ready to run, while the cores ran something else. Only Linux reports it. */
  queued?: number
}

export type Stamped = Message & { clock: Clock }
