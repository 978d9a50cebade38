// Loads a deferred package synchronously. That has to work even while an import() of the package is under way, when
// Node's require() refuses to load it.
import { toUrl } from '../modules/urls.js'
import { absolute } from '../paths.js'
import { importNow, isRace, tryImport } from '../private/node-esm.js'
import type { Edge } from './format.js'

/** Runs the `require` of a CommonJS importer, and sets its variables. */
export type Init = () => void

export const firstUse: {
  /** How many deferred packages are loading at this moment. */
  depth: number
  /** Evaluates a linked module without Node's loader, or returns false. modules/index.ts sets these four functions. */
  evaluate?: (file: string) => boolean
  /** Evaluates a linked module without Node's loader, and returns its module namespace. */
  namespaceOf?: (file: string) => object | undefined
  /** Called with a deferred ES module when its importer is read, to copy the built-ins that it imports. */
  prepare?: (file: string) => void
  /** Evaluates the tracer's wrapper around the file, if the import has one, and returns its namespace. */
  importWrapped?: (file: string, specifier: string, importer: string) => object | undefined
} = { depth: 0 }

/** The inits that have run. None runs twice, so `const { parse } = require('yaml')` keeps its first value. */
const done = new WeakSet<Init>()

/** Whether Node has refused a module because it is still loading or evaluating it. */
const isBusy = (error: unknown): boolean => isRace(error) || Object(error).code === 'ERR_REQUIRE_CYCLE_MODULE'

/** Runs a deferred import. Returns the module namespace for an ES importer, and `true` for CommonJS. */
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

/** Like `load`, where no binding is needed yet. A linked module runs even if Node is still loading its facade. */
export function run (edge: Edge, init: Init | undefined): void {
  if (importWrapped(edge)) return
  const hasRun = !edge.isCommonJs && firstUse.evaluate?.(absolute(edge.target))
  try {
    if (init || !hasRun) load(edge, init)
  } catch (error) {
    if (!hasRun || !isBusy(error)) throw error
  }
}

/** Each edge's wrapper. The tracer is asked only once, since another loader may have displaced it by the next use. */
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
    // Under a URL with a query, Node makes a second namespace object. The CommonJS module still runs only once.
    return importNow(`${url}?deferred`)
  }
}
