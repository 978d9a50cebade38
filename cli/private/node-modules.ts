// The state of Node's CommonJS loader, in lib/internal/modules/cjs/loader.js. No public hook surrounds a module's run.
import Module from 'node:module'
import { expectOfNode } from './node-unsupported.js'

/** Has `around` run each CommonJS module, by calling `load`. */
export function aroundEachLoad (around: (file: string, load: () => void, module: Module) => void): void {
  const prototype = Module.prototype as unknown as { load?: (this: Module, file: string) => void }
  const load = expectOfNode(prototype.load, 'Module.prototype.load', 'the loading of modules cannot be followed')
  prototype.load = function (file) {
    around(file, () => load.call(this, file), this)
  }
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
