// Schemas are keyed by their JSON, which stands for them only if they hold nothing that JSON would lose.

export interface Shape {
  /** The same for two values only if the compilers cannot tell them apart. */
  text: string
  /** What each `$ref` names before its `#`, where it names anything. */
  refs: Set<string>
  /** Each `$id` below the top. */
  innerIds: Set<string>
}

/** A schema that holds itself ends here too. */
const DEEPEST = 200

/** `undefined` for a value with a function, a class's instance or the like in it. */
export function shapeOf (value: unknown): Shape | undefined {
  const refs = new Set<string>()
  const innerIds = new Set<string>()
  let visited = 0
  const firstVisits = new Map<object, number>()
  /** What the JSON does not show. */
  let gaps = ''

  function isPlain (each: unknown, depth: number): boolean {
    visited++
    if (typeof each !== 'object') {
      if (typeof each === 'number') return Number.isFinite(each) && !Object.is(each, -0)
      return typeof each === 'string' || typeof each === 'boolean'
    }
    if (each === null) return true
    if (depth > DEEPEST) return false
    const prototype: unknown = Object.getPrototypeOf(each)
    if (prototype === Array.prototype) {
      const items = each as unknown[]
      for (let i = 0; i < items.length; i++) if (!isPlain(items[i], depth + 1)) return false
      return true
    }
    if ((prototype !== Object.prototype && prototype !== null) || 'toJSON' in each) return false
    // A serializer makes one function for an object that is there twice, and its errors name the first place.
    const first = firstVisits.get(each)
    if (first) gaps += ` ${visited}=${first}`
    else firstVisits.set(each, visited)
    for (const key in each) {
      const inner = (each as Record<string, unknown>)[key]
      if (typeof inner === 'string') {
        if (key === '$ref' && !inner.startsWith('#')) refs.add(inner.split('#')[0]!)
        if (key === '$id' && depth > 0 && !inner.startsWith('#')) innerIds.add(inner.split('#')[0]!)
      }
      // Stored code has schemas as literals, in which this key would set the prototype.
      if (key === '__proto__') return false
      if (inner === undefined) gaps += ` ${visited}:${depth}:${key}`
      else if (!isPlain(inner, depth + 1)) return false
    }
    return true
  }
  return isPlain(value, 0) ? { text: JSON.stringify(value) + (gaps && `\n${gaps}`), refs, innerIds } : undefined
}

export function jsonOf ({ text }: Shape): string {
  return text.split('\n', 1)[0]!
}
