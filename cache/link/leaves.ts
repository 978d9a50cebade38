// What a linked module imports that is no ES module. Each gets the values that Node's own import would have taken.
import { cachedModule, loadCommonJs, shareJson } from '../private/node-commonjs.js'
import { seesEveryImport, tryImport } from '../private/node-esm.js'
import { copyBuiltin } from './builtins.js'
import { WHOLE } from './format.js'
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
 * Without hooks the cache would not hear of a later import, and has Node make the copy in any case.
 */
export function runCommonJs (unit: Unit): void {
  unit.knownToNode ||= !seesEveryImport
  if (unit.knownToNode) unit.namespace = tryImport(unit.url)
  const { namespace } = unit
  unit.putAll(namespace ? unit.row.names!.map((name) => namespace[name]) : copyExports(unit, loadCommonJs(unit.file)))
}

function copyExports ({ row }: Unit, exports: unknown): unknown[] {
  return row.names!.map((name) => {
    if (name === 'default' || name === WHOLE) return exports
    if (!hasOwn(exports as object, name)) return undefined
    try {
      return (exports as Record<string, unknown>)[name]
    } catch {
      return undefined
    }
  })
}

/** Whether Node, if it imported this CommonJS module now, would copy other values than were copied for it here. */
export function hasDrifted (unit: Unit): boolean {
  const exports = unit.values[0]
  if (cachedModule(unit.file)?.exports !== exports) return true
  return unit.row.names!.some((name, slot) => {
    const property = slot > 0 ? Object.getOwnPropertyDescriptor(exports, name) : undefined
    return property && 'value' in property ? !is(property.value, unit.values[slot]) : false
  })
}
