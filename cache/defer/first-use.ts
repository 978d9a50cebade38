// Loads a deferred package at once, also while an import() of it is under way, which Node's require() refuses.
import { toUrl } from '../modules/urls.js'
import { absolute } from '../paths.js'
import { importNow, tryImport } from '../private/node-esm.js'
import type { Edge } from './format.js'

/** Runs the `require` of a CommonJS importer, and sets its variables. */
export type Init = () => void

/** The linker fills this in. It evaluates a linked module without Node's loader. */
export const firstUse: { namespaceOf?: (file: string) => object | undefined } = {}

/** Returns the namespace for an ES importer, and `true` for CommonJS. */
export function load ({ target, isCommonJs }: Edge, init: Init | undefined): unknown {
  if (init) {
    init()
    return true
  }
  const file = absolute(target)
  const url = toUrl(file)
  // With a query, CommonJS gets a second namespace, and still has one instance.
  return tryImport(url) ?? firstUse.namespaceOf?.(file) ?? importNow(isCommonJs ? `${url}?deferred` : url)
}
