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
  /** This one is called with a deferred ES module when its importer is read. */
  prepare?: (file: string) => void
  /** This one evaluates the tracer's wrapper around the file, if the import has one, and returns its namespace. */
  importWrapped?: (file: string, specifier: string, importer: string) => object | undefined
} = { depth: 0 }

/** Each runs once, so that `const { parse } = require('yaml')` keeps its function if the app replaces it later. */
const done = new WeakSet<Init>()

/** Node is in the middle of this module for an import(). */
const isBusy = (error: unknown): boolean => isRace(error) || Object(error).code === 'ERR_REQUIRE_CYCLE_MODULE'

/** Returns the namespace for an ES importer, and `true` for CommonJS. */
export function load (edge: Edge, init: Init | undefined): unknown {
  firstUse.depth++
  try {
    if (!init) return importWrapped(edge) ?? importLate(edge)
    if (!done.has(init)) init()
    done.add(init)
    return true
  } finally {
    firstUse.depth--
  }
}

/** The same, ahead of any use of the import's bindings. A linked module runs even if Node is busy with its facade. */
export function run (edge: Edge, init: Init | undefined): void {
  if (importWrapped(edge)) return
  const hasRun = !edge.isCommonJs && firstUse.evaluate?.(absolute(edge.target))
  try {
    if (init || !hasRun) load(edge, init)
  } catch (error) {
    if (!hasRun || !isBusy(error)) throw error
  }
}

/** The tracer is asked once. By the next use, it may have given way to another loader. */
const wrappers = new WeakMap<Edge, object | undefined>()

function importWrapped (edge: Edge): object | undefined {
  const { target, written } = edge
  if (written && !wrappers.has(edge)) {
    wrappers.set(edge, firstUse.importWrapped?.(absolute(target), written[0], absolute(written[1])))
  }
  return wrappers.get(edge)
}

function importLate ({ target, isCommonJs }: Edge): object {
  const file = absolute(target)
  const url = toUrl(file)
  if (!isCommonJs) return tryImport(url) ?? firstUse.namespaceOf?.(file) ?? importNow(url)
  try {
    return importNow(url)
  } catch (error) {
    if (!isBusy(error)) throw error
    // With a query it gets a second namespace, and still has one instance.
    return importNow(`${url}?deferred`)
  }
}
