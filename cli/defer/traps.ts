// Detects when a package reads a stale value, by putting a getter in the property's place while the package loads.
import type { Undo } from '../../plugins/undo.js'
import type { Change } from './snapshot.js'

const COLLECTION_READS = ['get', 'has', 'size', 'keys', 'values', 'entries', 'forEach', Symbol.iterator]

/**
 * An `onRead` is running. It may itself read a trapped property, such as `vm.runInNewContext` once dd-trace has wrapped
 * that, and such a read is not the package's.
 */
let isReporting = false

/** Returns false if a read cannot be detected, as with an array's length or a property that is not configurable. */
export function trap ({ object, key, holder, file }: Change, undo: Undo, onRead: () => void): boolean {
  const isCollection = object instanceof Map || object instanceof Set
  if (key === undefined) return !isCollection || COLLECTION_READS.every((name) => trapOne(object, name, undo, onRead))
  // A trap past the end of an array would make it longer again.
  const isPastEnd = Array.isArray(object) && typeof key === 'string' && Number(key) >= object.length
  if (!isPastEnd && trapOne(object, key, undo, onRead)) return true
  // Fall back to the property that holds the object, but only for an export or an array. A built-in such as `Reflect`
  // is read by too many packages for that to mean anything.
  if (holder && (file || Array.isArray(object))) trapOne(holder.object, holder.key, undo, onRead)
  return false
}

function trapOne (object: object, name: PropertyKey, undo: Undo, onRead: () => void): boolean {
  const own = Object.getOwnPropertyDescriptor(object, name)
  function get (this: unknown): unknown {
    if (!isReporting) {
      isReporting = true
      try {
        onRead()
      } finally {
        isReporting = false
      }
    }
    if (!own) return Reflect.get(Object.getPrototypeOf(object) ?? {}, name, this)
    return 'value' in own ? own.value : own.get?.call(this)
  }
  function set (this: object, value: unknown): void {
    if (own?.set) return own.set.call(this, value)
    const enumerable = own?.enumerable ?? true
    Reflect.defineProperty(this, name, { value, writable: true, configurable: true, enumerable })
  }
  if (!Reflect.defineProperty(object, name, { get, set, configurable: true, enumerable: own?.enumerable })) return false
  undo.add(() => {
    if (Object.getOwnPropertyDescriptor(object, name)?.get !== get) return
    if (own) Reflect.defineProperty(object, name, own)
    else Reflect.deleteProperty(object, name)
  })
  return true
}
