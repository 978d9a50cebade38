// Simplifies JSON Schemas for drawing values: resolves `$ref`, merges `allOf`, and splits `anyOf`, `oneOf` and `if`
// into branches. It is an approximation, which is enough because both kinds of boot get the same values.

export type Schema = Record<string, unknown>

export const isSchema = (value: unknown): value is Schema => (
  typeof value === 'object' && value !== null && !Array.isArray(value)
)
export const listOf = (value: unknown): unknown[] => Array.isArray(value) ? value : []
export const entriesOf = (value: unknown): [string, unknown][] => isSchema(value) ? Object.entries(value) : []

/** How deep a chain of `$ref` and `allOf` is followed. */
const MOST_HOPS = 20

/** Merges two schemas, as `allOf` would. Where they conflict the second wins, so a drawn value may be invalid. */
export function merged (first: Schema, second: unknown): Schema {
  if (!isSchema(second)) return first
  const sum = { ...first, ...second }
  if (first.required && second.required) sum.required = [...listOf(first.required), ...listOf(second.required)]
  if (isSchema(first.properties) && isSchema(second.properties)) {
    const both = Object.entries(second.properties).map(([name, schema]) => {
      const other = Object.getOwnPropertyDescriptor(first.properties, name)?.value as unknown
      return [name, other === undefined ? schema : { allOf: [other, schema] }]
    })
    sum.properties = { ...first.properties, ...Object.fromEntries(both) }
  }
  return sum
}

/** For each branch of `anyOf`, `oneOf` or `if`, the schema of the values that take it. */
export function branchesOf (schema: Schema): Schema[] {
  const keyword = ['anyOf', 'oneOf'].find((name) => listOf(schema[name]).length > 0)
  if (keyword) return listOf(schema[keyword]).map((each) => ({ allOf: [{ ...schema, [keyword]: undefined }, each] }))
  if (!isSchema(schema.if)) return []
  const { if: condition, then: met, else: unmet, ...rest } = schema
  const tested = entriesOf(schema.if.properties)
  const required = tested.map(([name]) => name)
  const opposite = tested.length > 0
    ? { required, properties: Object.fromEntries(tested.map(([name, test]) => [name, { not: test }])) }
    : { not: condition }
  return [{ allOf: [rest, met, condition, { required }] }, { allOf: [rest, unmet, opposite] }]
}

/** A route's schema, with the shared ones that it may refer to. */
export class Documents {
  /** For each object that has a `$ref`, the document in which that is written. */
  readonly #homes = new WeakMap<object, Schema>()
  readonly #byId = new Map<string, Schema>()
  readonly #flat = new WeakMap<object, Schema>()
  /** A `$ref` could not be resolved, so some values are not drawn from their schema. */
  hasGaps = false

  constructor (private readonly parent?: Documents) {}

  add (document: unknown, id = ''): this {
    const seen = new Set<unknown>()
    const pending = [[document, document]] as [unknown, Schema][]
    for (const [node, outer] of pending) {
      if (typeof node !== 'object' || !node || seen.size === seen.add(node).size) continue
      const { $id, $ref, $anchor } = node as Schema
      const own = node === document && typeof $id !== 'string' ? id : $id
      const home = typeof own === 'string' && !own.startsWith('#') ? node as Schema : outer
      if (typeof own === 'string') this.#byId.set(own.replace(/#$/, ''), node as Schema)
      if (typeof $anchor === 'string') this.#byId.set(`#${$anchor}`, node as Schema)
      if (typeof $ref === 'string') this.#homes.set(node, home)
      for (const inner of Object.values(node)) pending.push([inner, home])
    }
    return this
  }

  /** Returns the schema with its top-level `$ref` and `allOf` merged into it. */
  flatten (schema: unknown, hops = 0): Schema {
    if (!isSchema(schema) || hops > MOST_HOPS) return {}
    if (typeof schema.$ref !== 'string' && !schema.allOf) return schema
    if (!this.#flat.has(schema)) {
      const { $ref, allOf, ...own } = schema
      const parts = [...typeof $ref === 'string' ? [this.#target(schema, $ref)] : [], own, ...listOf(allOf)]
      this.#flat.set(schema, parts.map((part) => this.flatten(part, hops + 1)).reduce(merged))
    }
    return this.#flat.get(schema)!
  }

  #target (from: Schema, ref: string): unknown {
    const [id = '', fragment = ''] = ref.split('#')
    let target: unknown = id ? this.#find(id) : this.#homeOf(from)
    if (fragment && !fragment.startsWith('/')) target = this.#find(`#${fragment}`)
    for (const step of fragment.startsWith('/') ? fragment.slice(1).split('/') : []) {
      const name = step.replaceAll('~1', '/').replaceAll('~0', '~')
      target = Object(target)[name] ?? Object(target)[unescape(name)]
    }
    this.hasGaps ||= target === undefined
    return target
  }

  #homeOf (node: Schema): Schema | undefined {
    return this.#homes.get(node) ?? (this.parent && this.parent.#homeOf(node))
  }

  /** An id may be a relative URL, so a match at the end of a known id counts too. */
  #find (id: string): Schema | undefined {
    return this.#byId.get(id) ?? [...this.#byId].find(([each]) => each.endsWith(`/${id}`))?.[1]
      ?? (this.parent && this.parent.#find(id))
  }
}
