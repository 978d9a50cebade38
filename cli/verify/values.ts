// The values with which a validator or a serializer is called. Each is a valid one with one place changed, since a
// function that refuses one place may never look at the next.
import { BOUNDS, type Faker, LONGEST, tupleOf, typesOf, ValidValues } from './valid-values.js'
import { branchesOf, type Documents, entriesOf, isSchema, listOf, type Schema } from './schema-view.js'

export interface Drawn {
  value: unknown
  /** The place that was changed, as in `/items/0/price`, and what stands there. */
  pointer: string
  part: unknown
}

/** A whole value, `top.value`, and the place inside it to change, `owner[key]`. */
interface Mount { top: { value?: unknown }, owner: object, key: string | number }

interface Place {
  schema: unknown
  pointer: string
  /** Makes a valid whole value that has this place. */
  mount (): Mount
  /** The enclosing schemas, for detecting recursion. */
  around: unknown[]
  isBranch?: boolean
}

/**
 * Values that are tried at every place: those that handlers return and JSON lacks, and a string and a number, since
 * most places refuse one of the two.
 */
const AT_EVERY_PLACE = [
  new Date('2024-02-29T12:34:56.789Z'), { toJSON: () => 'from toJSON' }, 9007199254740993n, null, undefined,
  'a "quoted"\n\u00e9', -1.5
]
const AT_THE_TOP = [{}, [], true, 0, '', '7']
const MOST_OF_AN_ENUM = 50
/**
 * Strings for a `pattern` stay short: a common one for e-mail addresses takes exponential time to refuse a long one.
 */
const LONGEST_AGAINST_A_PATTERN = 16

/**
 * Yields the values breadth first, so that a caller who stops early has tried some for every property. The objects are
 * reused: a value is valid only until the next is drawn, and must not be changed.
 */
export function* valuesOf (root: unknown, documents: Documents, faker: Faker): Generator<Drawn> {
  const valid = new ValidValues(documents, faker)
  const places: Place[] = [{ schema: root, pointer: '', mount: mountAtTheTop, around: [] }]
  for (const part of AT_THE_TOP) yield { value: part, pointer: '', part }
  for (const place of places) {
    const { pointer, mount, isBranch } = place
    const schema = documents.flatten(place.schema)
    const branches = branchesOf(schema)
    const parts = branches.length > 0 ? [] : typesOf(schema).flatMap((type) => partsOf(schema, type, valid))
    const { top, owner, key } = mount()
    for (const part of isBranch ? parts : [...parts, ...AT_EVERY_PLACE]) {
      Reflect.set(owner, key, part)
      yield { value: top.value, pointer, part }
    }
    // A recursive schema is entered twice.
    if (place.around.filter((each) => each === place.schema).length > 1) continue
    const around = [...place.around, place.schema]
    for (const branch of branches) places.push({ schema: branch, pointer, mount, around, isBranch: true })
    for (const [name, inner, sample] of branches.length > 0 ? [] : innerPlacesOf(schema, valid)) {
      places.push({ schema: inner, pointer: `${pointer}/${name}`, mount: () => mountIn(mount(), sample, name), around })
    }
  }
}

function mountAtTheTop (): Mount {
  const top = {}
  return { top, owner: top, key: 'value' }
}

function mountIn ({ top, owner, key }: Mount, sample: object, name: string | number): Mount {
  const copy = Array.isArray(sample) ? [...sample] : { ...sample, [name]: null }
  Reflect.set(owner, key, copy)
  return { top, owner: copy, key: name }
}

/** The values to try at a place of this type: valid ones, and ones just past the schema's limits. */
function partsOf (schema: Schema, type: string, valid: ValidValues): unknown[] {
  const sample = valid.ofType(schema, type)
  const near = (...keywords: string[]): number[] => keywords.map((name) => schema[name])
    .filter((bound) => typeof bound === 'number').flatMap((bound) => [bound - 1, bound, bound + 1])
  const sizes = (...keywords: string[]): number[] => near(...keywords).filter((size) => size >= 0 && size <= LONGEST)
  if (schema.enum || schema.const !== undefined) return [sample, ...listOf(schema.enum).slice(1, MOST_OF_AN_ENUM)]
  if (type === 'string') {
    const isSafe = (size: number): boolean => !schema.pattern || size <= LONGEST_AGAINST_A_PATTERN
    return [sample, ...sizes('minLength', 'maxLength').filter(isSafe).map((size) => 'x'.repeat(Math.floor(size)))]
  }
  if (type === 'number' || type === 'integer') return [sample, ...near(...BOUNDS)]
  if (type === 'boolean') return [true, false]
  if (type === 'array') {
    const [item] = valid.items(schema, 1)
    return [sample, [item, item], ...sizes('minItems', 'maxItems').map((size) => valid.items(schema, size))]
  }
  if (!isSchema(sample)) return [sample]
  const optional = entriesOf(schema.properties).map(([name, inner]) => [name, valid.of(inner)])
  return [sample, { ...Object.fromEntries(optional), ...sample }, { ...sample, undeclared: 1 }, {}]
}

type Inner = [name: string | number, schema: unknown, sampleAround: object]

function innerPlacesOf (schema: Schema, valid: ValidValues): Inner[] {
  const types = typesOf(schema)
  const object = types.includes('object') && valid.ofType(schema, 'object')
  const properties = [
    ...entriesOf(schema.properties),
    ...entriesOf(schema.patternProperties).map(([pattern, inner]) => (
      [String(valid.scalar({ pattern }, 'string')), inner] as const
    )),
    ...isSchema(schema.additionalProperties) ? [['undeclared', schema.additionalProperties] as const] : []
  ]
  const inObject = isSchema(object) ? properties.map(([name, inner]): Inner => [name, inner, object]) : []
  if (!types.includes('array')) return inObject
  const items = [...tupleOf(schema), ...[schema.items, schema.additionalItems].filter(isSchema).slice(0, 1)]
  const array = valid.items(schema, Math.max(items.length, Number(schema.minItems) || 0))
  return [...inObject, ...items.slice(0, LONGEST).map((inner, i): Inner => [i, inner, array])]
}
