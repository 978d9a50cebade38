// Loads a deferred package at once, also while an import() of it is under way, which Node's require() refuses.
import { toUrl } from '../modules/urls.js'
import { absolute } from '../paths.js'
import { importNow, isRace, tryImport } from '../private/node-esm.js'
import type { Edge } from './format.js'

/** Runs the `require` of a CommonJS importer, and sets its variables. */
export type Init = () => void

export const firstUse: {
  /** How many deferred packages are loading at this moment. */
  depth: number
  /** The linker fills these in. They evaluate a linked module without Node's loader, if the file is one. */
  evaluate?: (file: string) => boolean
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

/** The same for its effects alone. A linked module runs even if Node is in the middle of its facade. */
export function run (edge: Edge, init: Init | undefined): void {
  if (edge.isCommonJs || !firstUse.evaluate?.(absolute(edge.target))) load(edge, init)
}

function importLate ({ target, isCommonJs }: Edge): object {
  const file = absolute(target)
  const url = toUrl(file)
  if (!isCommonJs) return tryImport(url) ?? firstUse.namespaceOf?.(file) ?? importNow(url)
  try {
    return importNow(url)
  } catch (error) {
    if (!isRace(error) && Object(error).code !== 'ERR_REQUIRE_CYCLE_MODULE') throw error
    // Node is loading it for an import(). With a query it gets a second namespace, and still has one instance.
    return importNow(`${url}?deferred`)
  }
}
