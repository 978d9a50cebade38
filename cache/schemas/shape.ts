// A schema's shape is the text that its key is made from: its JSON, and then what JSON would lose. Those gaps are
// properties that are `undefined`, and objects that occur twice. A schema that is not plain JSON has no shape.

export type Tree = Record<string, unknown>
export type Visit = (key: string, value: unknown, owner: Tree) => void

export const NOT_PLAIN = 'it is not plain JSON'
/** The limit on nesting. It also ends the walk over a schema that contains itself. */
const DEEPEST = 200

/**
 * A value's shape, which two values share only if the compilers cannot tell them apart. It is `undefined` for a value
 * that contains a function, a class's instance or the like. `visit` is called with each property.
 */
export function shapeOf (value: unknown, visit?: Visit): string | undefined {
  let visited = 0
  const firstVisits = new Map<object, number>()
  let gaps = ''

  function isPlain (each: unknown, depth: number): boolean {
    visited++
    if (typeof each !== 'object') {
      if (typeof each === 'number') return Number.isFinite(each) && !Object.is(each, -0)
      return typeof each === 'string' || typeof each === 'boolean'
    }
    if (each === null) return true
    if (depth > DEEPEST) return false
    // This comes before the test for arrays, since an array can have a `toJSON` too.
    if ('toJSON' in each) return false
    const prototype: unknown = Object.getPrototypeOf(each)
    if (prototype === Array.prototype) {
      const items = each as unknown[]
      for (let i = 0; i < items.length; i++) if (!isPlain(items[i], depth + 1)) return false
      return true
    }
    if (prototype !== Object.prototype && prototype !== null) return false
    // A serializer makes one function for an object that is there twice, and its errors name the first place.
    const first = firstVisits.get(each)
    if (first) gaps += ` ${visited}=${first}`
    else firstVisits.set(each, visited)
    let keys = 0
    for (const key in each) {
      const inner = (each as Tree)[key]
      keys++
      // Stored code has schemas as literals, in which this key would set the prototype.
      if (key === '__proto__') return false
      visit?.(key, inner, each as Tree)
      if (inner === undefined) gaps += ` ${visited}:${depth}:${key}`
      else if (!isPlain(inner, depth + 1)) return false
    }
    const names = Object.getOwnPropertyNames(each)
    return names.length === keys || !names.some((name) => isHiddenKeyword(each, name))
  }
  return isPlain(value, 0) ? JSON.stringify(value) + (gaps && `\n${gaps}`) : undefined
}

/** Whether a property is not enumerable and could be a keyword. TypeBox's `~kind` and Zod's `~standard` cannot. */
function isHiddenKeyword (owner: object, name: string): boolean {
  return !name.startsWith('~') && !Object.prototype.propertyIsEnumerable.call(owner, name)
}

/** One line of JavaScript for a value that has a shape. Unlike JSON, it keeps a property that is `undefined`. */
export function literalOf (value: unknown): string {
  if (typeof value !== 'object' || !value) return String(JSON.stringify(value))
  if (Array.isArray(value)) return `[${value.map(literalOf).join()}]`
  return `{${Object.entries(value).map(([key, inner]) => `${JSON.stringify(key)}:${literalOf(inner)}`).join()}}`
}

export function jsonOf (shape: string): string {
  const end = shape.indexOf('\n')
  return end < 0 ? shape : shape.slice(0, end)
}

/**
 * Names a schema in a message, by its `$id` or its first properties. Its route is unknown, and values may be secrets.
 */
export function nameOf (kind: string, schema: unknown): string {
  const { $id, properties } = Object(schema) as Tree
  if (typeof $id === 'string') return `the ${kind} of ${$id}`
  return properties ? `a ${kind} of { ${Object.keys(properties).slice(0, 4).join(', ')} }` : `a ${kind}`
}
