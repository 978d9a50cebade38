// Gives Fastify the arguments of a recorded call as they were when the member made it. Terms: see group.ts.
import { EventEmitter } from 'node:events'
import { types } from 'node:util'
import { isRecord } from '../../src/support/validate.js'
import { isDecorating, type Key } from './methods.js'
import { copy, isPlain, sameItems } from './snapshots.js'

/** Deeper than any schema that Fastify could compile. */
const SCHEMA_DEPTH = 200
const ABSENT = Symbol('absent')
/** Methods whose object argument Fastify reads and does not keep, as it does for the methods that add a route. */
const TAKING_OPTIONS = new Set<Key>(['addContentTypeParser', 'addHttpMethod'])
/** Fastify reads the options of these methods only after the member has ended or awaits, so they are not copied. */
const READING_LATE = new Set<Key>(['register', 'setNotFoundHandler'])
/** The options of a route that hold further options, whatever their class. */
const NESTED_OPTIONS = ['config', 'constraints', 'schema']

/**
 * Copies the arguments of a call that is being recorded. Fastify copies a route's options, so a plugin may change one
 * object and reuse it for many routes. A recorded call has to copy them too.
 */
export function copyArguments (method: Key, args: unknown[], addsRoute: boolean): unknown[] {
  if (READING_LATE.has(method)) return args
  if (method === 'addSchema') return [copy((args[0] as object | undefined)?.valueOf?.(), SCHEMA_DEPTH)]
  if (isDecorating(method)) return args.map((arg, i) => i === 1 && !isAccessor(arg) ? arg : copy(arg, 1))
  return args.map((arg) => {
    const isInstance = (addsRoute || TAKING_OPTIONS.has(method)) && isRecord(arg) && !isPlain(arg)
    const result = isInstance ? copyInstance(arg) : copy(arg, 1)
    if (!isPlain(result)) return result
    for (const key of ['config', 'constraints', 'method']) if (result[key]) result[key] = copy(result[key], 1)
    return result
  })
}

/** A plain copy of options that are a class instance. Inherited members, such as a `handler`, are not enumerable. */
function copyInstance (options: Record<Key, unknown>): object {
  const result = { ...options }
  for (let owner = options; owner && owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
    for (const [key, { get, value }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      if (Object.hasOwn(result, key)) continue
      const forwarding = { get: () => options[key], set: (changed: unknown) => options[key] = changed }
      Object.defineProperty(result, key, get ? forwarding : { value, writable: true })
    }
  }
  return result
}

/** A property or entry that the member changed after the call, with the value that it had at the call. */
interface Change { object: object, key: unknown, atCall: unknown }

/**
 * Tracks the objects nested in the arguments of one call, such as `config.rateLimit`. They cannot be copied: an
 * `onRoute` hook has to see them as they were at the call, but a handler has to see the member's later changes. So
 * Fastify gets the member's own objects, with those changes undone for the duration of the replayed call.
 */
export class ArgumentContents {
  /** The keys and values of each object at the call, until `findChanges`. */
  readonly #atCall = new Map<object, unknown[]>()
  readonly #changes: Change[] = []
  /** The objects that are known to be options, though they may have a class. */
  readonly #options: unknown[]

  private constructor (args: unknown[]) {
    this.#options = args.flatMap((arg) => isPlain(arg) ? NESTED_OPTIONS.map((key) => arg[key]) : [])
    const queue = [...args]
    for (const value of queue) {
      if (!isWatched(value) || this.#atCall.has(value)) continue
      const entries = entriesOf(value)
      this.#atCall.set(value, entries)
      if (this.#isData(value)) for (let i = 1; i < entries.length; i += 2) queue.push(entries[i])
    }
  }

  /**
   * Returns `undefined` if nothing needs tracking: a schema is copied whole, and Fastify never looks into a decorator.
   */
  static of (method: Key, args: unknown[]): ArgumentContents | undefined {
    if (READING_LATE.has(method) || method === 'addSchema' || isDecorating(method)) return undefined
    return args.some(isWatched) ? new ArgumentContents(args) : undefined
  }

  /** Records the changes so far as the member's own. A later change is an earlier member's doing, and is not undone. */
  findChanges (): void {
    for (const [object, before] of this.#atCall) {
      const after = entriesOf(object)
      if (sameItems(before, after)) continue
      const [old, now] = [toMap(before), toMap(after)]
      for (const key of new Set([...now.keys(), ...old.keys()])) {
        const atCall = valueAt(old, key)
        const value = valueAt(now, key)
        // An object inside an instance of a class is state, such as a connection or a cache.
        if (Object.is(atCall, value) || !(this.#isData(object) || ![atCall, value].some(isObject))) continue
        this.#changes.push({ object, key, atCall })
      }
    }
    this.#atCall.clear()
  }

  /**
   * Runs `call` with the changes undone, then redoes them. Returns the key of a change that cannot be undone, as in an
   * object that has since been frozen, or cannot be redone, as when the member and a hook have both pushed to one
   * array.
   */
  undoDuring (call: () => void): { key: unknown } | undefined {
    const changes = this.#changes.map((change) => ({ ...change, latest: read(change) }))
    try {
      const stuck = changes.find((change) => !write(change, change.atCall))
      if (stuck) return stuck
      call()
      return changes.find((change) => {
        const left = read(change)
        const sameAsMember = Object.is(left, change.latest) && !Array.isArray(change.object)
        return !(Object.is(left, change.atCall) || sameAsMember) || !write(change, left)
      })
    } finally {
      for (const change of changes) write(change, change.latest)
    }
  }

  #isData (object: object): boolean {
    return isPlain(object) || Array.isArray(object) || object instanceof Map || object instanceof Set
      || this.#options.includes(object)
  }
}

function isAccessor (value: unknown): boolean {
  return isPlain(value) && (typeof value.getter === 'function' || typeof value.setter === 'function')
}

function isObject (value: unknown): value is object {
  return typeof value === 'object' && value !== null
}

/** A client or a stream changes by itself, and must not be reverted. A proxy is skipped since it may be a stand-in. */
function isWatched (value: unknown): value is object {
  return isObject(value) && !types.isProxy(value) && !types.isModuleNamespaceObject(value)
    && !ArrayBuffer.isView(value) && !(value instanceof EventEmitter)
}

/** The object's data as a flat list: key, value, key, value. No getter runs. */
function entriesOf (object: object): unknown[] {
  const entries: unknown[] = []
  if (object instanceof Map || object instanceof Set) {
    for (const [key, value] of object.entries()) entries.push(key, value)
    return entries
  }
  for (const key of Reflect.ownKeys(object)) {
    const property = Object.getOwnPropertyDescriptor(object, key)!
    if ('value' in property) entries.push(key, property.value)
  }
  return entries
}

function toMap (entries: unknown[]): Map<unknown, unknown> {
  const map = new Map<unknown, unknown>()
  for (let i = 0; i < entries.length; i += 2) map.set(entries[i], entries[i + 1])
  return map
}

function valueAt (map: Map<unknown, unknown>, key: unknown): unknown {
  return map.has(key) ? map.get(key) : ABSENT
}

function read ({ object, key }: Change): unknown {
  if (object instanceof Map) return valueAt(object, key)
  if (object instanceof Set) return object.has(key) ? key : ABSENT
  return Object.hasOwn(object, key as Key) ? Reflect.get(object, key as Key) : ABSENT
}

function write ({ object, key }: Change, value: unknown): boolean {
  if (!(object instanceof Map || object instanceof Set)) {
    return value === ABSENT ? Reflect.deleteProperty(object, key as Key) : Reflect.set(object, key as Key, value)
  }
  if (value === ABSENT) object.delete(key)
  else if (object instanceof Map) object.set(key, value)
  else object.add(key)
  return true
}
