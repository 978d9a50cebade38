// For each schema Ajv parses URLs and builds the path of every subschema, in search of ids. On a hit that is a third
// of its time, and most schemas have no id. Read in Ajv's lib/compile/resolve.ts.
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
  // Before 8.10 they take no resolver. They then only take longer.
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
