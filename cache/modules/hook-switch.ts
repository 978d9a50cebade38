// Switches the cache's `resolve` hook on and off. Any hook of `module.registerHooks()` makes each `require` slower, so
// the cache's is registered only while an `import` may be at work.
import { Module } from 'node:module'

export interface Context { parentURL?: string, conditions: Iterable<string>, importAttributes?: object }
export interface Answer { url: string, format?: string | null, shortCircuit?: boolean }
export type Next = (specifier: string, context: Context) => Answer
export type Resolve = (specifier: string, context: Context, next: Next) => Answer
export interface Loaded { format?: string | null, source?: unknown, shortCircuit?: boolean }
export type Load = (url: string, context: Context, next: (url: string, context: Context) => Loaded) => Loaded
export interface Hooks { resolve?: Resolve, load?: Load }
export interface Registration { deregister (): void }

/** Node's own `module.registerHooks`, taken before other-loaders.ts replaces it. Node has it from 22.15. */
export const { registerHooks } = Module as { registerHooks?: (hooks: Hooks) => Registration }

let resolve: Resolve | undefined
let registration: Registration | undefined
let isOn = true

export function setHook (hook: Resolve | undefined): void {
  const was = switchHook(false)
  resolve = hook
  switchHook(was)
}

/** Returns whether the hook was on before. */
export function switchHook (on: boolean): boolean {
  if (on === isOn) return on
  isOn = on
  registration?.deregister()
  registration = on && resolve ? registerHooks?.({ resolve }) : undefined
  return !on
}

export function withHook<T> (on: boolean, run: () => T): T {
  const was = switchHook(on)
  try {
    return run()
  } finally {
    switchHook(was)
  }
}
