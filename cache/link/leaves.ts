// What a linked module imports that is no ES module. Each gets the values that Node's own import would have taken.
import { cachedModule, isUsualImport, loadCommonJs, shareJson } from '../private/node-commonjs.js'
import { seesEveryImport, tryImport } from '../private/node-esm.js'
import { copyBuiltin } from './builtins.js'
import type { Unit } from './unit.js'

const { hasOwn, is } = Object
const { parse } = JSON

/** Node takes a built-in's exports, and parses JSON, before it evaluates any module of the graph. */
export function prepareLeaf (unit: Unit): void {
  if (unit.row.kind === 'json') {
    const { source } = unit
    unit.values = [shareJson(unit.file, () => parse(source!.replace(/^\uFEFF/, '')))]
    unit.source = undefined
  } else if (unit.row.kind === 'builtin') {
    copyBuiltin(unit)
    unit.state = 'evaluated'
  }
}

/**
 * Node copies what CommonJS exports once, at its first import. So if Node has imported it too, Node's copy counts.
 * Without hooks the cache would not hear of a later import, and has Node make the copy in any case. So it does for
 * a module that has been tampered with, where Node's versions differ in what they copy.
 */
export function runCommonJs (unit: Unit): void {
  unit.knownToNode ||= !seesEveryImport || !isUsualImport(unit.file)
  if (unit.knownToNode) unit.namespace = tryImport(unit.url)
  const { namespace } = unit
  unit.putAll(namespace ? unit.row.names!.map((name) => namespace[name]) : copyExports(unit, loadCommonJs(unit.file)))
}

function copyExports ({ row }: Unit, exports: unknown): unknown[] {
  return row.names!.map((name, slot) => {
    if (slot < row.wholes!) return exports
    if (!hasOwn(exports as object, name)) return undefined
    try {
      return (exports as Record<string, unknown>)[name]
    } catch {
      return undefined
    }
  })
}

/** Whether Node, if it imported this CommonJS module now, might copy other values than were copied for it here. */
export function hasDrifted (unit: Unit): boolean {
  const exports = unit.values[0]
  if (cachedModule(unit.file)?.exports !== exports) return true
  return unit.row.names!.some((name, slot) => {
    if (slot < unit.row.wholes!) return false
    const property = Object.getOwnPropertyDescriptor(exports, name)
    // Only a call could tell what a getter gives now.
    return Boolean(property?.get) || !is(property?.value, unit.values[slot])
  })
}
