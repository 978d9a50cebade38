// Gives linked modules the exports of a built-in such as node:http.
//
// Node copies a built-in's exports at its first import, and again only for `syncBuiltinESMExports`. That reads every
// getter, and those of node:http alone take a tenth of a small boot. So where the cache sees all of Node's own imports,
// it makes the copy itself, and reads the slow getters only on demand. Node's copy is `syncExports` in
// https://github.com/nodejs/node/blob/v24.16.0/lib/internal/bootstrap/realm.js
import { importNow, seesEveryImport, tryImport } from '../private/node-esm.js'
import { define } from './define.js'
import type { Unit } from './unit.js'

type Exports = Record<string, unknown>

const { getOwnPropertyDescriptor, hasOwn, is } = Object
const builtin = process.getBuiltinModule as (id: string) => Exports
/** Exports of built-ins that are getters which load more code, and always return the same value. */
const LAZY = new Set([
  'WebSocket', 'CloseEvent', 'MessageEvent', 'promises', 'webcrypto', 'subtle', 'parseArgs', 'MIMEType', 'MIMEParams',
  'diff', 'BlockList', 'SocketAddress', 'Utf8Stream'
])

/** The URLs of the built-ins that Node has imported itself, and so has copied the exports of. */
export const copiedByNode = new Set<string>()

/** Fills a built-in's slots: from Node's module namespace if there is one, and otherwise from its exports. */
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

/** Calls a lazy getter. That overwrites the property, so a replacement that the app has made since is put back. */
function readLate (exports: Exports, name: string, lazy: PropertyDescriptor): unknown {
  const now = getOwnPropertyDescriptor(exports, name)
  const value: unknown = lazy.get!.call(exports)
  if (now && now.get !== lazy.get) define(exports, name, now)
  return value
}

function putLazily (values: unknown[], slot: number, get: () => unknown): void {
  define(values, slot, { get, set: (value) => define(values, slot, { value, writable: true }), configurable: true })
}

/**
 * Has Node copy a built-in that linked modules have imported already. Exports that were patched since are restored for
 * that moment, so that Node's modules and linked ones see the same values.
 */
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
