// What a linked module imports of a built-in. Node copies its exports at the first import, and again only for
// `syncBuiltinESMExports`. That reads every getter, and those of node:http alone take a tenth of a small boot.
// So where the cache hears of Node's own imports, it makes the copy itself, and reads those getters when asked.
import { importNow, seesEveryImport, tryImport } from '../private/node-esm.js'
import { define } from './define.js'
import type { Unit } from './unit.js'

type Exports = Record<string, unknown>

const { getOwnPropertyDescriptor, hasOwn, is } = Object
const builtin = process.getBuiltinModule as (id: string) => Exports
/** Getters that load something, and always give the same. */
const LAZY = new Set([
  'WebSocket', 'CloseEvent', 'MessageEvent', 'promises', 'webcrypto', 'subtle', 'parseArgs', 'MIMEType', 'MIMEParams',
  'diff', 'BlockList', 'SocketAddress', 'Utf8Stream'
])

/** The built-ins that Node has made its copy of, by URL. */
export const copiedByNode = new Set<string>()

export function copyBuiltin (unit: Unit): void {
  if (!seesEveryImport || copiedByNode.has(unit.url)) unit.namespace ??= tryImport(unit.url)
  const exports = unit.namespace ?? builtin(unit.url)
  const names = unit.row.names!
  for (let slot = 0; slot < names.length; slot++) {
    const name = names[slot]!
    const lazy = unit.state !== 'evaluated' && LAZY.has(name) ? getOwnPropertyDescriptor(exports, name) : undefined
    if (slot === 0 && !unit.namespace) unit.put(slot, exports)
    else if (lazy && !hasOwn(lazy, 'value')) putLazily(unit.values, slot, () => readLate(exports, name, lazy))
    else unit.put(slot, exports[name])
  }
}

/** The app may have put something else in the getter's place, which calling the getter would overwrite. */
function readLate (exports: Exports, name: string, lazy: PropertyDescriptor): unknown {
  const now = getOwnPropertyDescriptor(exports, name)
  const value: unknown = lazy.get!.call(exports)
  if (now && now.get !== lazy.get) define(exports, name, now)
  return value
}

function putLazily (values: unknown[], slot: number, get: () => unknown): void {
  define(values, slot, { get, set: (value) => define(values, slot, { value, writable: true }), configurable: true })
}

/** Node is about to make its copy. It gets the values of the one made here, whatever has been patched since. */
export function shareBuiltin (unit: Unit): void {
  const exports = builtin(unit.url)
  const patched = unit.row.names!.flatMap((name, slot) => {
    const property = slot > 0 ? getOwnPropertyDescriptor(exports, name) : undefined
    const wasRead = !getOwnPropertyDescriptor(unit.values, slot)?.get
    const differs = property?.writable && wasRead && !is(property.value, unit.values[slot])
    return differs ? { name, slot, now: property.value } : []
  })
  for (const { name, slot } of patched) exports[name] = unit.values[slot]
  try {
    unit.namespace = importNow(unit.url)
  } finally {
    for (const { name, now } of patched) exports[name] = now
  }
}
