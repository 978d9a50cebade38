// Finds which shared schemas a serializer can reach through `$ref`, so that only those are part of its key. In Fastify,
// the shared schemas are those given to `addSchema`.
import { digest } from '../digest.js'
import { jsonOf, shapeOf, type Tree } from './shape.js'

/** A schema's shape, with the ids that it refers to and declares. */
export interface Outline {
  shape: string
  /** The part of each `$ref` before its `#`, such as 'user' for 'user#/properties/id'. Local references are omitted. */
  refs: Set<string>
  /** The part of each `$id` before its `#`. */
  ids: Set<string>
}

/** The shared schemas that a build may read, as they are at this moment. */
export interface Reached { schemas: unknown[], json: string[], digest: string }

export function outlineOf (schema: unknown): Outline | undefined {
  const refs = new Set<string>()
  const ids = new Set<string>()
  const shape = shapeOf(schema, (key, value) => {
    if ((key === '$ref' || key === '$id') && typeof value === 'string' && !value.startsWith('#')) {
      (key === '$ref' ? refs : ids).add(value.split('#')[0]!)
    }
  })
  return shape === undefined ? undefined : { shape, refs, ids }
}

/** One shared schema. It has no digest if it is not plain JSON, as when one of its examples is a Date. */
interface Member extends Outline { name: string, schema: unknown, digest?: string }

function memberOf (name: string, schema: unknown): Member | undefined {
  const exact = outlineOf(schema)
  const outline = exact ?? outlineOfJson(schema)
  outline?.ids.add(name.split('#')[0]!)
  return outline && { ...outline, name, schema, digest: exact && digest(JSON.stringify(name) + exact.shape) }
}

function outlineOfJson (schema: unknown): Outline | undefined {
  try {
    return outlineOf(JSON.parse(JSON.stringify(schema)))
  } catch {
    return undefined
  }
}

const NONE = {}

export class SharedSchemas {
  /** Fastify builds a context's serializers in a row, so the last few contexts are all that is worth keeping. */
  static #recent: WeakRef<SharedSchemas>[] = []

  /** A digest of all the shared schemas, as they were when they were first given. */
  readonly digest: string | undefined
  /** The shapes of the options under which all these schemas have passed a build's checks. */
  readonly soundWith = new Set<string>()
  /** Whether any has a `$ref`. That is part of each key, since a build then looks for recursion. */
  readonly haveRefs: boolean
  /** For each id, the indices of the members that declare it. */
  readonly #declaring = new Map<string, number[]>()

  private constructor (private readonly members: Member[]) {
    this.digest = members.every((each) => each.digest) ? digest(members.map((each) => each.digest).join()) : undefined
    this.haveRefs = members.some(({ shape }) => shape.includes('"$ref"'))
    for (const [i, { ids }] of members.entries()) {
      for (const id of ids) this.#declaring.set(id, [...this.#declaring.get(id) ?? [], i])
    }
  }

  /** The instance for a build's option `schema`, or `undefined` if one of the schemas cannot be turned into JSON. */
  static of (given: Tree | undefined): SharedSchemas | undefined {
    const schemas = given || NONE as Tree
    const names = []
    for (const name in schemas) names.push(name)
    for (const each of this.#recent) {
      const known = each.deref()
      if (known && known.#consistsOf(names, schemas)) return known
    }
    const members = names.map((name) => memberOf(name, schemas[name]))
    if (members.includes(undefined)) return undefined
    const made = new SharedSchemas(members as Member[])
    this.#recent = [new WeakRef(made), ...this.#recent.slice(0, 3)]
    return made
  }

  get isEmpty (): boolean {
    return this.members.length === 0
  }

  #consistsOf (names: string[], schemas: Tree): boolean {
    return names.length === this.members.length
      && this.members.every(({ name, schema }, i) => name === names[i] && schema === schemas[name])
  }

  /** The shared schemas that `start` leads to, however indirectly. `undefined` if one of them is not plain JSON. */
  reachedFrom (start: Outline): Reached | undefined {
    const places = new Set<number>()
    const follow = ({ refs, ids }: Outline): void => {
      for (const id of [...refs, ...ids]) {
        // An id that no member declares may be a relative URL, which could lead to any of them.
        const known = this.#declaring.get(id) ?? (ids.has(id) ? [] : this.members.keys())
        for (const place of known) places.add(place)
      }
    }
    follow(start)
    for (const place of places) {
      const { name, schema, shape } = this.members[place]!
      // An earlier build may have changed the schema in place. See changes.ts.
      const member = JSON.stringify(schema) === jsonOf(shape) ? this.members[place] : memberOf(name, schema)
      if (!member?.digest) return undefined
      follow(this.members[place] = member)
    }
    const reached = [...places].sort((a, b) => a - b).map((place) => this.members[place]!)
    return {
      schemas: reached.map(({ schema }) => schema),
      json: reached.map(({ shape }) => jsonOf(shape)),
      digest: reached.map((each) => each.digest).join()
    }
  }
}
