// Turns live values into shapes, which can be compared across processes. It runs none of the app's code: no getter, no
// proxy's trap and no `toString`.
import { createHash } from 'node:crypto'
import { dirname, isAbsolute, join, relative, sep } from 'node:path'
import { types } from 'node:util'
import { kWrapped } from '../../src/commands.js'
import type { Functions } from './functions.js'
import type { Id, Kind, Shape } from './messages.js'

export type Parts = [name: string, id: Id][]

/**
 * How many levels are followed. A cycle just runs to this depth, so a shape does not depend on where it was first met.
 */
const DEPTH = { schema: 100, data: 12, closure: 4 }
/**
 * The letters of the identifiers that linking and deferring add. Source text with one differs from the plain boot's.
 */
const RESPELLED = /[ªºµ]/
/** The environment variables that the command itself sets differently for each boot. */
const SWITCHES = /^ASYNC_INIT_(CACHE|PARALLEL)$/
/** Fastify's own functions close over the whole server, so their closures are not followed. */
const IN_FASTIFY = /node_modules[\\/]fastify[\\/]/
const DIST = join(dirname(__dirname), sep)

const digest = (data: string | Uint8Array): string => createHash('sha256').update(data).digest('hex').slice(0, 16)
const isObject = (value: unknown): value is object => Object(value) === value
const ownValue = (object: object, key: PropertyKey): unknown =>
  types.isProxy(object) ? undefined : Object.getOwnPropertyDescriptor(object, key)?.value

export class Shapes {
  readonly all: Shape[] = []
  readonly #ids = new Map<string, Id>()
  readonly #seen = new Map<object, Map<number, Id>>()
  readonly #unknown = this.#add(null)

  /**
   * `instances` are the Fastify instances. A member of a group has a proxy in place of its instance, so both kinds are
   * opaque and match anything.
   */
  constructor (private readonly functions: Functions, private readonly instances: Set<object>) {}

  /** Adds a shape with parts. A repeated name gets a number, as in "GET /a (2)". */
  of (title: string, kind: Kind, parts: Parts): Id {
    const uses = new Map<string, number>()
    const numbered = parts.map(([name, id]): Parts[number] => {
      const count = uses.set(name, (uses.get(name) ?? 0) + 1).get(name)!
      return [count > 1 ? `${name} (${count})` : name, id]
    })
    return this.#add({ title, kind, parts: numbered })
  }

  record (parts: Record<string, Id>): Id {
    return this.of('an object', 'record', Object.entries(parts))
  }

  list (ids: Id[], title = 'a list'): Id {
    return this.of(title, 'list', ids.map((id, i) => [`#${i + 1}`, id]))
  }

  /** The shape of plain data in full. An instance of a class is only the class's name. */
  data (value: unknown): Id {
    return this.#value(value, DEPTH.data)
  }

  /**
   * Unlike `data`, this compares the order of properties, which decides their order in a response. It also looks into
   * instances of classes, which is what the schemas of a library such as Zod are.
   */
  schema (value: unknown): Id {
    return this.#value(value, DEPTH.schema, true)
  }

  /** Where a function is written, without what it closes over. */
  place (value: unknown): Id {
    return this.#value(value, 0)
  }

  /** Functions in the order in which they run, without those that the cache and the command add. */
  hooks (hooks: object[]): Id {
    return this.list(hooks.flatMap((hook) => {
      const file = this.#fileOf(hook)
      return file.startsWith(DIST) && !file.startsWith(join(DIST, 'lib')) ? [] : this.#function(hook, DEPTH.data)
    }))
  }

  properties (object: object, keys: (string | symbol)[], depth = DEPTH.data, isSchema = false): Parts {
    return keys.map((key) => {
      const { value, get, set } = Object.getOwnPropertyDescriptor(object, key)!
      if (!get && !set) return [String(key), this.#value(value, depth, isSchema)]
      const accessors = Object.entries({ get, set }).map(([name, fn]): Parts[number] => [name, this.#value(fn, depth)])
      return [String(key), this.of('an accessor', 'record', accessors)]
    })
  }

  #add (shape: Shape): Id {
    const key = JSON.stringify(shape)
    if (!this.#ids.has(key)) this.#ids.set(key, this.all.push(shape) - 1)
    return this.#ids.get(key)!
  }

  #text (title: string): Id {
    return this.#add({ title })
  }

  #value (value: unknown, depth: number, isSchema = false): Id {
    if (typeof value === 'string') return this.#text(`"${value}"`)
    if (!isObject(value)) return this.#text(typeof value === 'bigint' ? `${value}n` : String(value))
    if (typeof value === 'function') {
      // This package's functions, such as a stored validator or a group's wrapper, hide the one that they stand for.
      if (this.#fileOf(value).startsWith(DIST)) return this.#unknown
      return this.#function(value, Math.min(depth, DEPTH.data))
    }
    if (types.isProxy(value) || this.instances.has(value)) return this.#unknown
    return this.#once(value, isSchema ? -1 - depth : depth, () => this.#object(value, depth, isSchema))
  }

  #once (value: object, variant: number, make: () => Id): Id {
    const known = this.#seen.get(value) ?? new Map<number, Id>()
    this.#seen.set(value, known)
    if (!known.has(variant)) known.set(variant, make())
    return known.get(variant)!
  }

  #object (object: object, depth: number, isSchema: boolean): Id {
    if (types.isRegExp(object)) return this.#text(String(new RegExp(object)))
    if (types.isDate(object)) return this.#text(`the time ${Date.prototype.getTime.call(object)}`)
    if (types.isUint8Array(object)) return this.#text(`the bytes ${digest(object)}`)
    if (types.isModuleNamespaceObject(object)) return this.#text('a module')
    const prototype = Object.getPrototypeOf(object) as object | null
    const maker = prototype && ownValue(prototype, 'constructor')
    const className = isObject(maker) ? ownValue(maker, 'name') : 'Object'
    const isPlain = className === 'Object' && object !== process.env && object !== globalThis
    const title = Array.isArray(object) ? 'a list' : isPlain ? 'an object' : `an instance of ${String(className)}`
    if (depth === 0) return this.#text(title)

    const inner = (value: unknown): Id => this.#value(value, depth - 1, isSchema)
    if (types.isSet(object)) return this.list([...Set.prototype.values.call(object)].map(inner), title)
    if (types.isMap(object)) {
      const entries = [...Map.prototype.entries.call(object)]
        .map(([key, value]): Parts[number] => [isObject(key) ? 'entry' : String(key), inner(value)])
      return this.of(title, 'record', entries)
    }
    if (!isPlain && !isSchema && !Array.isArray(object)) return this.#text(title)
    const keys = Reflect.ownKeys(object)
      .filter((key) => Object.prototype.propertyIsEnumerable.call(object, key) && !SWITCHES.test(String(key)))
    const parts = this.properties(object, keys, depth - 1, isSchema)
    if (Array.isArray(object)) return this.list(parts.map(([, id]) => id))
    if (prototype && !maker) parts.push(['(inherited)', inner(prototype)])
    return this.of(title, isSchema ? 'ordered' : 'record', parts)
  }

  #fileOf (fn: object): string {
    const target = this.functions.target(fn)
    const wrapped = ownValue(target, kWrapped)
    return isObject(wrapped) ? this.#fileOf(wrapped) : this.functions.about(target).place?.file ?? ''
  }

  #function (fn: object, depth: number): Id {
    return this.#once(fn, depth, () => {
      const { forwards, place, variables } = this.functions.about(fn)
      const wrapped = ownValue(fn, kWrapped)
      if (isObject(wrapped)) return this.#function(wrapped, depth)
      const innerDepth = Math.min(depth - 2, DEPTH.closure)
      if (forwards) return this.#bound(this.#function(forwards.target, depth), forwards.bound, innerDepth)
      // Ajv numbers its generated functions with a running counter, so their names and text can differ between boots.
      if (place?.file === '') return this.#text('generated code')
      const given = ownValue(fn, 'name')
      const name = typeof given === 'string' && given !== '' ? given : 'anonymous'
      if (!place) return this.#text(`${name} (built in)`)

      const source = Function.prototype.toString.call(fn)
      const parts: Parts = [
        ['column', RESPELLED.test(place.textBefore) ? this.#unknown : this.#text(String(place.column))],
        ['source', RESPELLED.test(source) ? this.#unknown : this.#text(digest(source))]
      ]
      if (innerDepth > 0 && !place.file.startsWith(DIST) && !IN_FASTIFY.test(place.file)) {
        const closure = variables.map(([variable, value]): Parts[number] => [variable, this.#value(value, innerDepth)])
        parts.push(['closure', this.of('variables', 'partial', closure)])
      }
      const file = isAbsolute(place.file) ? relative('', place.file) : place.file
      return this.of(`${name} (${file}:${place.line})`, 'partial', parts)
    })
  }

  #bound (target: Id, bound: unknown[], depth: number): Id {
    const { title, parts = [] } = this.all[target]!
    // Fastify binds each hook and handler to its instance, so a binding to nothing else is not worth comparing.
    const says = bound.some((value) => !isObject(value) || !(types.isProxy(value) || this.instances.has(value)))
    if (!says || depth <= 0) return target
    return this.of(title, 'partial', [...parts, ['bound to', this.list(bound.map((each) => this.#value(each, depth)))]])
  }
}
