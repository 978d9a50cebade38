// Skips Ajv's search for `$id` and anchors in schemas that have none, as most do. That search parses URLs and builds
// the path of every subschema, which on a hit is a third of Ajv's time. See `getSchemaRefs` and `getFullPath` in
// https://github.com/ajv-validator/ajv/blob/v8.20.0/lib/compile/resolve.ts
import type { Tree } from '../schemas/shape.js'
import { explain } from '../tally.js'
import type { Ajv } from './ajv-types.js'

export interface Resolve {
  getSchemaRefs (this: Ajv, schema: unknown, baseId: string): object
  getFullPath (resolver: object, id?: string, normalize?: boolean): string
}

const DEEPEST = 200

export function skipAbsentIds (resolve: Resolve): void {
  const { getSchemaRefs, getFullPath } = resolve
  // Before Ajv 8.10 these functions take no URI resolver. They are then left alone, which only costs time.
  if (!String(getSchemaRefs).includes('getFullPath(uriResolver, schId')) {
    return explain('a copy of Ajv searches every schema for ids, since its search is not as expected')
  }
  resolve.getSchemaRefs = function (schema, baseId) {
    const none = !baseId && schema && !mayHaveIds(schema, this.opts.schemaId as string, 0)
    return none ? {} : getSchemaRefs.call(this, schema, baseId)
  }
  const emptyPaths = new WeakMap<object, string>()
  resolve.getFullPath = (resolver, id, normalize) => {
    if (id) return getFullPath(resolver, id, normalize)
    if (!emptyPaths.has(resolver)) emptyPaths.set(resolver, getFullPath(resolver, id, normalize))
    return emptyPaths.get(resolver)!
  }
}

function mayHaveIds (value: unknown, idKey: string, depth: number): boolean {
  if (typeof value !== 'object' || !value) return false
  if (depth > DEEPEST || idKey in value || '$anchor' in value || '$dynamicAnchor' in value) return true
  for (const key in value) if (mayHaveIds((value as Tree)[key], idKey, depth + 1)) return true
  return false
}
