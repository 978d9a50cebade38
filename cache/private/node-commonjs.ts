// Imports CommonJS and JSON for linked modules, through the private parts of Node's CommonJS loader. `canCompile`
// checks that the loader is Node's own, and nothing is linked if it is not. Node does the same for an import in
// https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/esm/translators.js
import { Module } from 'node:module'

interface Cached { exports: unknown, loaded: boolean }

const loader = Module as unknown as {
  _cache: Record<string, Cached | undefined>
  _load (name: string, parent: undefined, isMain: boolean): unknown
}

/** The CommonJS modules whose bodies are running, outermost first. */
export const executing: string[] = []
/** The file that `loadCommonJs` was last asked for. Its path is real already, so it need not be resolved again. */
export let imported: string | undefined

export const cachedModule = (file: string): Cached | undefined => loader._cache[file]

/** Node's `Module.prototype._compile`, taken before node-loader.ts replaces it. */
export const { _compile: originalCompile } = Module.prototype as unknown as {
  _compile (this: Module, source: string, filename: string, format: string): void
}

const { _load } = loader
const exportsAtLoad = new WeakMap<object, unknown>()

export function noteLoaded (module: Module): void {
  exportsAtLoad.set(module, module.exports)
}

/**
 * Whether an import of this file gives what `require` would. It does not if the module has replaced `module.exports`
 * since it loaded, because Node's import takes the first value. On some versions of Node it also does not if a mock has
 * taken the module's place.
 */
export function isUsualImport (file: string): boolean {
  const cached = loader._cache[file]
  if (loader._load !== _load) return false
  return !cached?.loaded || (exportsAtLoad.has(cached) && exportsAtLoad.get(cached) === cached.exports)
}

export function loadCommonJs (file: string): unknown {
  imported = file
  return loader._load(file, undefined, false)
}

/** The value of a JSON file, kept in `require.cache`, since `import` and `require` share it. */
export function shareJson (file: string, parse: () => unknown): unknown {
  if (!loader._cache[file]?.loaded) loader._cache[file] = { exports: parse(), loaded: true }
  return loader._cache[file].exports
}

/**
 * Makes ERR_REQUIRE_CYCLE_MODULE, since Node does not expose its error classes. The wording, and `what`, follow
 * https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/esm/loader.js
 */
export function cycleError (what: string, parent: string | undefined): Error {
  const advice = ' A cycle involving require(esm) is not allowed to maintain invariants mandated by the ECMAScript '
    + 'specification. Try making at least part of the dependency in the graph lazily loaded.'
  const message = `Cannot ${what} in a cycle.${parent ? ` (from ${parent})` : ''}`
  const error = new Error(what.startsWith('require') ? message + advice : message)
  return Object.assign(error, { code: 'ERR_REQUIRE_CYCLE_MODULE' })
}
