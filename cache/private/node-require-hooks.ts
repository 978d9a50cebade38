// The functions of Node's lib/internal/modules/cjs/loader.js that tools replace to hook `require`: tsconfig-paths and
// module-alias the resolver, tracers `require` itself, and compilers the extensions. One that is missing is passed by.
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

/** Puts earlier hooks back in place. Returns what ends that, and leaves a hook that has been added meanwhile. */
export function useRequireHooks (earlier: RequireHooks): () => void {
  const undos = earlier.flatMap(([owner, key, hook]) => {
    const later: unknown = Reflect.get(owner, key)
    if (later === hook || !Reflect.set(owner, key, hook)) return []
    return () => Reflect.get(owner, key) === hook && Reflect.set(owner, key, later)
  })
  return () => undos.forEach((undo) => undo())
}
