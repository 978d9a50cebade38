// fast-json-stringify changes some schemas that it is given: it adds a `type`, or reorders one. That shows in
// later validators and in OpenAPI documents, so the changes are stored with the code, and made again on a hit.
import type { Tree } from './shape.js'

/** A path starts with the schema's index: `[['0', 'type'], 'object']`. Without a value, the key is deleted. */
export type Change = [path: string[], value?: unknown]

const isObject = (value: unknown): value is Tree => typeof value === 'object' && value !== null

/** The changes from `before`, which has each schema's JSON, to `schemas`. `undefined` if they cannot be replayed. */
export function changesSince (before: string[], schemas: unknown[]): Change[] | undefined {
  const changes: Change[] = []
  for (const [i, schema] of schemas.entries()) {
    const after = JSON.stringify(schema)
    if (after === before[i]) continue
    const old = { [i]: JSON.parse(before[i]!) as unknown }
    const found = differences(old, { [i]: JSON.parse(after) as unknown }, [])
    applyChanges(found, old)
    if (JSON.stringify(old[i]) !== after) return undefined
    changes.push(...found)
  }
  return changes
}

function differences (old: Tree, now: Tree, path: string[]): Change[] {
  return [...new Set([...Object.keys(old), ...Object.keys(now)])].flatMap((key): Change[] => {
    const [was, is] = [old[key], now[key]]
    if (!Object.hasOwn(now, key)) return [[[...path, key]]]
    if (isObject(was) && isObject(is)) return differences(was, is, [...path, key])
    return was === is ? [] : [[[...path, key], is]]
  })
}

export function applyChanges (changes: Change[], schemas: object): void {
  for (const [path, ...value] of changes) {
    const owner = path.slice(0, -1).reduce((tree, key) => tree[key] as Tree, schemas as Tree)
    if (value.length > 0) owner[path.at(-1)!] = structuredClone(value[0])
    else delete owner[path.at(-1)!]
  }
}
