// The state of Node's CommonJS loader, in lib/internal/modules/cjs/loader.js. No public hook surrounds a module's run.
import Module from 'node:module'
import { isAbsolute, resolve as resolvePath } from 'node:path'
import { existsSync } from '../../cache/fs.js'
import { expectOfNode } from './node-unsupported.js'

/** Has `around` run each CommonJS module, by calling `load`. */
export function aroundEachLoad (around: (file: string, load: () => void, module: Module) => void): void {
  const prototype = Module.prototype as unknown as { load?: (this: Module, file: string) => void }
  const load = expectOfNode(prototype.load, 'Module.prototype.load', 'the loading of modules cannot be followed')
  prototype.load = function (file) {
    around(file, () => load.call(this, file), this)
  }
}

/** Tells `listener` of the places where a `require` has looked in vain. Returns what ends that. */
export function onFailedRequire (listener: (places: string[]) => void): () => void {
  type Resolve = (request: string, parent: Module | undefined, ...rest: unknown[]) => string
  const loader = Module as unknown as { _resolveFilename?: Resolve }
  const resolve = expectOfNode(loader._resolveFilename, 'Module._resolveFilename', 'no package can be tested')
  const tapped: Resolve = loader._resolveFilename = function (this: unknown, request, parent, ...rest) {
    try {
      return resolve.call(this, request, parent, ...rest)
    } catch (error) {
      const endings = ['', ...requireExtensions()]
      const folders = request.startsWith('.') || isAbsolute(request) ? [parent?.path ?? '.'] : parent?.paths ?? []
      listener(folders.flatMap((folder) => (
        existsSync(folder) ? endings.map((ending) => resolvePath(folder, request + ending)) : folder
      )))
      throw error
    }
  }
  return () => void (loader._resolveFilename === tapped && (loader._resolveFilename = resolve))
}

/** The extensions that `require` tries, in order. */
export function requireExtensions (): string[] {
  return Object.keys(expectOfNode(Reflect.get(Module, '_extensions'), 'Module._extensions', 'nothing can be linked'))
}

/** What changes whenever a module loads, and so is no effect of that module. `_bootCache` is the boot cache's. */
export function loaderState (): unknown[] {
  const parts = [[Module, '_cache'], [Module, '_pathCache'], [process, 'moduleLoadList']] as const
  return [
    ...parts.map(([owner, key]) => expectOfNode(Reflect.get(owner, key), key, 'no package can be tested for effects')),
    Reflect.get(Module.prototype, '_bootCache')
  ]
}
