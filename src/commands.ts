// How a scope cooperates with the CLI. The commands `cache`, `verify` and `profile` boot a program only to inspect it,
// and say so by setting symbols on `process` before they load it.
import type { Settings } from './options.js'
import type { Scope } from './scope.js'
import { kFilling } from './support/symbols.js'

/** The callbacks through which a command observes the program's scopes. */
export interface ScopeWatcher {
  /** `createScope` was called. */
  made (scope: Scope): void
  /**
   * `run()` or `wait()` was called. That call returns this promise in place of `ready`. The promise may never settle,
   * which keeps the program from going on to its job.
   */
  hold (scope: Scope, call: 'run' | 'wait', ready: Promise<void>): Promise<void>
  /** The program has read a component as `undefined`, since its init did not run and it has no `placeholder`. */
  noteBlank (name: string): void
}

/** The object that `verify` puts on `process`, for the program to fill in. */
export interface Verifying {
  /** How many groups have loaded concurrently. */
  groups: number
}

export const kScopeWatcher = Symbol.for('fastify-async-init.scope-watcher')
export const kVerifying = Symbol.for('fastify-async-init.verifying')
/** `profile` runs the inits, but no `start`: a consumer would take a job from the real queue. */
export const kProfiling = Symbol.for('fastify-async-init.profiling')
/** On a hook of ours that only wraps a hook of the app's: the wrapped hook, for `verify` to compare. */
export const kWrapped = Symbol.for('fastify-async-init.wrapped')

export function findCommand (): ScopeWatcher | undefined {
  return Reflect.get(process, kScopeWatcher) as ScopeWatcher | undefined
}

function isDryRun (): boolean {
  return kFilling in process || kVerifying in process
}

/**
 * Adjusts the settings if a command is running the program. `cache` and `verify` make a dry run: a component's `create`
 * or `placeholder` runs but not its init, and the probe port stays closed.
 */
export function underCommand (settings: Settings): Settings {
  if (kProfiling in process) return { ...settings, start: false }
  if (!isDryRun()) return settings
  const probes = settings.probes && { ...settings.probes, port: undefined }
  return { ...settings, probes, dryRun: true, warmUp: undefined, shutdown: undefined }
}

export function countGroup (): void {
  const verifying = Reflect.get(process, kVerifying) as Verifying | undefined
  if (verifying) verifying.groups++
}
