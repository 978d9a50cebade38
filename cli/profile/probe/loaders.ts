// Tells whether the boot cache would link ES modules under the loaders that this app registers.
import Module, { syncBuiltinESMExports } from 'node:module'
import { valuesOf } from '../../../cache/flags.js'
import { callerOfBundle } from '../../../cache/stack.js'
import { copyBehind, copyBehindHooks, readRegistration } from '../../../cache/tracer/recognize.js'

/** Returns a function that says whether exactly one loader was registered, and is a tracer's that the cache knows. */
export function watchLoaders (): () => boolean {
  /**
   * One check for each loader, which throws if the loader is unknown. They run after the boot, so as not to slow it.
   */
  const checks = valuesOf('--loader', '--experimental-loader').map((name) => (): unknown => copyBehind(name))
  const taps = {
    register: (args: unknown[]) => () => readRegistration(args),
    registerHooks (): () => unknown {
      const caller = callerOfBundle()
      return () => copyBehindHooks(caller)
    }
  }
  for (const [name, checkOf] of Object.entries(taps)) {
    const original = Reflect.get(Module, name) as ((...args: unknown[]) => unknown) | undefined
    if (!original) continue
    Reflect.set(Module, name, (...args: unknown[]) => {
      checks.push(checkOf(args))
      return original(...args)
    })
  }
  syncBuiltinESMExports()
  return () => {
    try {
      checks[0]?.()
      return checks.length === 1
    } catch {
      return false
    }
  }
}
