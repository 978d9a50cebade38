// Loads the leaves of the graph: the CommonJS, JSON and built-ins that linked modules import. Each exports the values
// that Node's own import would have taken, in `createCJSModuleWrap` of
// https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/esm/translators.js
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
 * Runs a CommonJS module and fills its slots. Node copies the exports once, at the first import, so if Node has
 * imported the module too, Node's copy is used. Node is also asked to make the copy:
 * - without module hooks, as on Node 20, where the cache would not see a later import;
 * - if `module.exports` was replaced or mocked, where Node's versions differ in what they copy.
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

/** Whether a CommonJS module's exports may have changed since the cache copied them, so that Node's would differ. */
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
