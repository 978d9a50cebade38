// The commands' uses of private parts of Node's CommonJS loader. No public hook surrounds the run of a module. See
// https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/cjs/loader.js
import Module from 'node:module'
import { isAbsolute, resolve as resolvePath } from 'node:path'
import { existsSync } from '../../cache/fs.js'
import { expectOfNode } from './node-unsupported.js'

/** Wraps the loading of each CommonJS module in `around`, which has to call `load`. */
export function aroundEachLoad (around: (file: string, load: () => void, module: Module) => void): void {
  const prototype = Module.prototype as unknown as { load?: (this: Module, file: string) => void }
  const load = expectOfNode(prototype.load, 'Module.prototype.load', 'the loading of modules cannot be followed')
  prototype.load = function (file) {
    around(file, () => load.call(this, file), this)
  }
}

/** Calls `listener` with the paths that a failed `require` has tried. Returns a function that stops listening. */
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

/**
 * The objects that change whenever any module loads, which the test for a deferred package's side effects has to
 * ignore. `_bootCache` is the boot cache's own.
 */
export function loaderState (): unknown[] {
  const parts = [[Module, '_cache'], [Module, '_pathCache'], [process, 'moduleLoadList']] as const
  return [
    ...parts.map(([owner, key]) => expectOfNode(Reflect.get(owner, key), key, 'no package can be tested for effects')),
    Reflect.get(Module.prototype, '_bootCache')
  ]
}
