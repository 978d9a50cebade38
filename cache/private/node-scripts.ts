// Makes `import()` work in the `vm.Script`s that the cache compiles, as it does in a module that Node compiles. That
// includes an `import()` inside `eval` or `new Function`.
import type vm from 'node:vm'

// Taken now, before a tracer can patch node:vm. Node's own compilation bypasses such patches too.
const { constants, createContext, Script } = process.getBuiltinModule('node:vm')
const IMPORTING = { importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER }

/** Before V8 12, as on Node 20, a code cache keeps its script's path, and loses its `importModuleDynamically`. */
export const isOldV8 = parseInt(process.versions.v8) < 12

export function scriptOf (source: string, options: vm.ScriptOptions): vm.Script {
  return new Script(source, { ...options, ...IMPORTING })
}

/**
 * Call this before the entry script begins to load. It makes a promise, and the commands' harness takes the first
 * promise after that point for the ES loader's.
 */
export function prepareScripts (): void {
  // For a script without that option, Node asks the global object (src/module_wrap.cc). Only this call can set it
  // there.
  if (isOldV8) createContext(globalThis, IMPORTING as object)
  // Node warns once that USE_MAIN_CONTEXT_DEFAULT_LOADER is experimental, so that warning is used up here. The throw
  // ends the import before it sets up the ES loader. A Node that does not warn rejects the specifier instead. See
  // https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/esm/utils.js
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
