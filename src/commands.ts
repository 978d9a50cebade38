// The commands boot a program only to look at it, and leave word of that on `process`.
import type { Settings } from './options.js'
import type { Scope } from './scope.js'
import { kFilling } from './support/symbols.js'

/** How a command follows the program's scopes. */
export interface ScopeWatcher {
  /** `createScope` was called. */
  made (scope: Scope): void
  /** `run()` or `wait()` was called. It settles as this does, which may be never, in place of `ready`. */
  hold (scope: Scope, call: 'run' | 'wait', ready: Promise<void>): Promise<void>
  /** The program has read a component as `undefined`, since its init did not run and it has no `placeholder`. */
  noteBlank (name: string): void
}

/** What `verify` leaves, for the program to fill in. */
export interface Verifying {
  /** How many groups have loaded concurrently. */
  groups: number
}

export const kScopeWatcher = Symbol.for('fastify-async-init.scope-watcher')
export const kVerifying = Symbol.for('fastify-async-init.verifying')
/** `profile` runs the inits, but no `start`: a consumer would take a job from the real queue. */
export const kProfiling = Symbol.for('fastify-async-init.profiling')
/** On a hook of ours that only runs one of the app's: that one, for `verify` to compare. */
export const kWrapped = Symbol.for('fastify-async-init.wrapped')

export function findCommand (): ScopeWatcher | undefined {
  return Reflect.get(process, kScopeWatcher) as ScopeWatcher | undefined
}

function isDryRun (): boolean {
  return kFilling in process || kVerifying in process
}

/** In a dry run a component's `create` or `placeholder` runs but not its init, and no probe listens. */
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
