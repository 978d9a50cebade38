// Loads a deferred package at once, also while an import() of it is under way, which Node's require() refuses.
import { toUrl } from '../modules/urls.js'
import { absolute } from '../paths.js'
import { importNow, tryImport } from '../private/node-esm.js'
import type { Edge } from './format.js'

/** Runs the `require` of a CommonJS importer, and sets its variables. */
export type Init = () => void

export const firstUse: {
  /** How many deferred packages are loading at this moment. */
  depth: number
  /** The linker fills this in. It evaluates a linked module without Node's loader. */
  namespaceOf?: (file: string) => object | undefined
} = { depth: 0 }

/** Returns the namespace for an ES importer, and `true` for CommonJS. */
export function load (edge: Edge, init: Init | undefined): unknown {
  firstUse.depth++
  try {
    init?.()
    return init ? true : importLate(edge)
  } finally {
    firstUse.depth--
  }
}

function importLate ({ target, isCommonJs }: Edge): object {
  const file = absolute(target)
  const url = toUrl(file)
  // With a query, CommonJS gets a second namespace, and still has one instance.
  return tryImport(url) ?? firstUse.namespaceOf?.(file) ?? importNow(isCommonJs ? `${url}?deferred` : url)
}
