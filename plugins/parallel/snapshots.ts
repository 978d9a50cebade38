// Copies and comparisons of the values that pass between an early member and Fastify.
import { isDeepStrictEqual } from 'node:util'

export function isPlain (value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === null || prototype === Object.prototype
}

/** How many entries a Map, a Set, an array or a plain object has. `undefined` for anything else. */
export function sizeOf (value: unknown): number | undefined {
  if (value instanceof Map || value instanceof Set) return value.size
  return Array.isArray(value) ? value.length : isPlain(value) ? Reflect.ownKeys(value).length : undefined
}

/** Copies arrays and plain objects, down to `depth`. */
export function copy (value: unknown, depth: number): unknown {
  if (depth === 0) return value
  if (Array.isArray(value)) return value.map((item) => copy(item, depth - 1))
  if (!isPlain(value)) return value
  const result = { ...value }
  if (depth > 1) for (const key of Object.keys(result)) result[key] = copy(result[key], depth - 1)
  return result
}

/** Everything in an object, down to `depth`, as a list to compare by identity. */
export function contentsOf (value: unknown, depth: number): unknown[] {
  if (depth === 0 || Object(value) !== value) return [value]
  const hasEntries = value instanceof Map || value instanceof Set
  const items = hasEntries ? [...value.entries()].flat() : Object.values(value as object)
  return [value, ...items.flatMap((item) => contentsOf(item, depth - 1))]
}

/**
 * Compares a getter's early value with two values that it has just given in a row. The parts in which those two differ,
 * such as a new function or the next id, change at every read. They say nothing about order, and are ignored.
 */
export function sameWhereSteady (early: unknown, first: unknown, second: unknown, depth = 3): boolean {
  if (isDeepStrictEqual(early, first)) return true
  if (depth === 0 || !isPlain(early) || !isPlain(first) || !isPlain(second)) {
    return typeof early === typeof first && !isDeepStrictEqual(first, second)
  }
  return Object.keys({ ...early, ...first })
    .every((key) => sameWhereSteady(early[key], first[key], second[key], depth - 1))
}

export function sameItems (a: readonly unknown[], b: readonly unknown[]): boolean {
  return a.length === b.length && a.every((item, i) => Object.is(item, b[i]))
}
