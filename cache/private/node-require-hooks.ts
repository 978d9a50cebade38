// Saves and restores the hooks on `require`, so that a deferred import runs under those that were there at its line.
// Tools hook it by replacing private functions: tsconfig-paths and module-alias the resolver, tracers `require` itself,
// and compilers the extensions. A function that this Node lacks is ignored. They are all in
// https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/cjs/loader.js
import { Module } from 'node:module'

const FUNCTIONS = ['_load', '_resolveFilename', '_resolveLookupPaths', '_findPath', '_nodeModulePaths']

export type RequireHooks = [owner: object, key: string, hook: unknown][]

export function currentRequireHooks (): RequireHooks {
  const extensions = Object(Reflect.get(Module, '_extensions')) as object
  const places: [object, string[]][] = [
    [Module, FUNCTIONS], [Module.prototype, ['require', '_compile']], [extensions, Object.keys(extensions)]
  ]
  return places.flatMap(([owner, keys]) => keys.map((key): RequireHooks[0] => [owner, key, Reflect.get(owner, key)]))
}

/** Puts earlier hooks back in place. The function that it returns undoes that, but keeps a hook added meanwhile. */
export function useRequireHooks (earlier: RequireHooks): () => void {
  const undos = earlier.flatMap(([owner, key, hook]) => {
    const later: unknown = Reflect.get(owner, key)
    if (later === hook || !Reflect.set(owner, key, hook)) return []
    return () => Reflect.get(owner, key) === hook && Reflect.set(owner, key, later)
  })
  return () => undos.forEach((undo) => undo())
}
