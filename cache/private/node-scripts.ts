// Lets import() work in a script of ours as it does in a module, also where `eval` or a constructor has made the call.
import type vm from 'node:vm'

// Taken now: Node compiles modules past whatever a tracer puts in these places, and so does the cache.
const { constants, createContext, Script } = process.getBuiltinModule('node:vm')
const IMPORTING = { importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER }

/** Before V8 12, compiled code keeps the path that it was made under, and loses how its script imports. */
export const isOldV8 = parseInt(process.versions.v8) < 12

export function scriptOf (source: string, options: vm.ScriptOptions): vm.Script {
  return new Script(source, { ...options, ...IMPORTING })
}

/** Call it before the entry begins to load: the commands take the first promise after that for the ES loader's. */
export function prepareScripts (): void {
  // Node then asks the global object how to import (src/module_wrap.cc), and only this call can tell it.
  if (isOldV8) createContext(globalThis, IMPORTING as object)
  // Node warns once that this way to import is experimental (lib/internal/modules/esm/utils.js). That once is now.
  // The throw ends the import before it sets up the ES loader. A Node that does not warn refuses the name.
  const { emitWarning } = process
  process.emitWarning = () => {
    throw new Error()
  }
  try {
    (new Script('import("node:")', IMPORTING).runInThisContext() as Promise<unknown>).catch(() => {})
  } finally {
    process.emitWarning = emitWarning
  }
}
