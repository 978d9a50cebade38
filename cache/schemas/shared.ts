// The shared schemas of a context, which are those given to `addSchema`.
import { digest } from '../digest.js'
import { jsonOf, type Shape, shapeOf } from './shape.js'

/** The shared schemas that compiling a schema may read, and their JSON at this moment. */
export interface Reached { ids: string[], schemas: unknown[], json: string[] }

export class SharedSchemas {
  private constructor (
    private readonly schemas: Record<string, unknown>,
    private readonly shapes: Map<string, Shape>,
    /** Of them all, as they were when the compiler was made. */
    readonly digest: string
  ) {}

  /** `undefined` if one of them is not plain JSON. */
  static of (schemas: Record<string, unknown>): SharedSchemas | undefined {
    const shapes = new Map<string, Shape>()
    for (const [id, schema] of Object.entries(schemas)) {
      const shape = shapeOf(schema)
      if (!shape) return undefined
      shapes.set(id, shape)
    }
    return new SharedSchemas(schemas, shapes, digest([...shapes].map(([id, { text }]) => `${id}\n${text}`).join('\n')))
  }

  has (id: unknown): id is string {
    return this.shapes.has(id as string)
  }

  reachedFrom (shape: Shape, ownId: unknown): Reached {
    const ids = this.#idsReachedFrom(shape, ownId)
    const schemas = ids.map((id) => this.schemas[id])
    return { ids, schemas, json: schemas.map((schema) => JSON.stringify(schema)) }
  }

  #idsReachedFrom (shape: Shape, ownId: unknown): string[] {
    const ids = new Set(shape.refs)
    if (this.has(ownId)) ids.add(ownId)
    for (const id of ids) {
      const reached = this.shapes.get(id)
      // A relative URL, or an id inside another schema.
      if (!reached && id !== ownId && !shape.innerIds.has(id)) return [...this.shapes.keys()]
      for (const ref of reached?.refs ?? []) ids.add(ref)
    }
    return [...ids].filter((id) => this.has(id))
  }

  /** Whether one of them refers to any of these ids. */
  refersTo (ids: Set<string>): boolean {
    return [...this.shapes.values()].some(({ refs }) => [...refs].some((ref) => ids.has(ref)))
  }

  /** Whether one that has a `$ref` has changed since the compiler was made. */
  haveDrifted ({ ids, json }: Reached): boolean {
    return ids.some((id, i) => json[i] !== jsonOf(this.shapes.get(id)!) && json[i]!.includes('"$ref"'))
  }
}
