// Makes one minimal valid value for a schema. It is deterministic, so that every boot gets the same value.
import { branchesOf, type Documents, entriesOf, isSchema, listOf, type Schema } from './schema-view.js'

/** `generateSync` of json-schema-faker, which knows formats and patterns. */
export type Faker = (schema: Schema, options: { seed: number }) => unknown

const SEED = 25
/** The depth at which a recursive schema is cut off. */
const DEEPEST = 30
/** The greatest length of a string or an array that is made. */
export const LONGEST = 1000
export const BOUNDS = ['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum']
const SCALAR_KEYWORDS = ['format', 'pattern', 'minLength', 'maxLength', 'multipleOf', ...BOUNDS]
const IMPLIED_BY = {
  object: ['properties', 'required', 'additionalProperties', 'patternProperties'],
  array: ['items', 'prefixItems', 'minItems'],
  number: ['multipleOf', ...BOUNDS]
}

const scalars = new Map<string, unknown>()

/**
 * The types that a schema names, or the one that its keywords imply. `null` comes last, since it exercises the least.
 */
export function typesOf (schema: Schema): string[] {
  const named = [schema.type].flat().filter((type) => typeof type === 'string')
  if (named.length > 0) return named.sort((a, b) => Number(a === 'null') - Number(b === 'null'))
  const implied = Object.entries(IMPLIED_BY).find(([, keywords]) => keywords.some((name) => schema[name] !== undefined))
  return [implied?.[0] ?? 'string']
}

export const tupleOf = (schema: Schema): unknown[] => listOf(schema.prefixItems ?? schema.items)

export class ValidValues {
  readonly #known = new WeakMap<Schema, unknown>()

  constructor (private readonly documents: Documents, private readonly faker: Faker) {}

  of (given: unknown, depth = 0): unknown {
    const schema = this.documents.flatten(given)
    if (this.#known.has(schema) || depth > DEEPEST) return this.#known.get(schema) ?? null
    this.#known.set(schema, null)
    const [branch] = branchesOf(schema)
    const value = branch ? this.of(branch, depth + 1) : this.ofType(schema, typesOf(schema)[0]!, depth)
    this.#known.set(schema, value)
    return value
  }

  ofType (schema: Schema, type: string, depth = 0): unknown {
    const not = this.documents.flatten(schema.not)
    const banned = 'const' in not ? [not.const] : listOf(not.enum)
    if (schema.const !== undefined) return schema.const
    if (listOf(schema.enum).length > 0) return listOf(schema.enum).find((each) => !banned.includes(each)) ?? null
    if (type === 'null') return null
    if (type === 'boolean') return !banned.includes(true)
    if (type === 'array') return this.items(schema, Number(schema.minItems) || 0, depth)
    if (type !== 'object') return this.scalar(schema, type)
    const properties = new Map(entriesOf(schema.properties))
    return Object.fromEntries(listOf(schema.required).map((name) => (
      [name, this.of(properties.get(String(name)) ?? schema.additionalProperties, depth + 1)]
    )))
  }

  items (schema: Schema, count: number, depth = 0): unknown[] {
    const tuple = tupleOf(schema)
    const rest = this.documents.flatten(isSchema(schema.items) ? schema.items : schema.additionalItems)
    return Array.from({ length: Math.min(Math.max(count, tuple.length), LONGEST) }, (_, i) => {
      if (i < tuple.length) return this.of(tuple[i], depth + 1)
      const [type] = typesOf(rest)
      const differs = i > 0 && schema.uniqueItems && /string|number|integer/.test(type!)
      return differs ? listOf(rest.enum)[i] ?? this.scalar(rest, type!, i) : this.of(rest, depth + 1)
    })
  }

  /** A string or a number from json-schema-faker. That gets no `$ref` and no subschema, so it has nothing to fetch. */
  scalar (schema: Schema, type: string, variant = 0): unknown {
    const keywords = SCALAR_KEYWORDS.filter((name) => /string|number/.test(typeof schema[name]))
      .filter((name) => !name.endsWith('Length') || Number(schema[name]) <= LONGEST)
    const plain = { type, ...Object.fromEntries(keywords.map((name) => [name, schema[name]])) }
    const key = variant + JSON.stringify(plain)
    if (!scalars.has(key)) scalars.set(key, this.#fake(plain, SEED + variant))
    return scalars.get(key)
  }

  #fake (schema: Schema, seed: number): unknown {
    try {
      return this.faker(schema, { seed })
    } catch {
      // A type or a pattern that only the app's own compiler knows.
      return schema.type === 'string' ? 'text' : 1
    }
  }
}
