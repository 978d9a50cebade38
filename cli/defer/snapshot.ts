// Records every object that can be reached from some roots, and later reports what has changed. It enters no proxy, and
// calls no getter but those with which compilers export a variable.
import Module from 'node:module'
import { types } from 'node:util'

export interface Change {
  object: object
  /** Missing for an object's prototype, and for the entries of a Map or a Set. */
  key?: PropertyKey
  /** The path to the value, for messages, such as `globalThis.awslambda`. */
  place: string
  /** The property was a getter before. A lazy getter replaces itself with a value when it is first read. */
  wasGetter: boolean
  /** The property that leads to the object. */
  holder?: { object: object, key: PropertyKey }
  /** The module from whose exports the object was reached, if it was. */
  file?: string
  /**
   * A word that code which reads the value would contain: the name of the export, or the key under a global or a
   * built-in. It is empty for a module's exports as a whole, and missing for a value nested deep inside an export.
   */
  name?: string
}

export interface Root {
  title: string
  file?: string
  /** For the slots of a linked module, the names of their exports. */
  names?: string[]
}

interface Record {
  object: object
  root: Root
  parent: Record | undefined
  /** The key that leads here from `parent`. It is `undefined` for a prototype, and for an entry of a Map or a Set. */
  step: PropertyKey | undefined
  /** The prototype, followed by the entries of a Map or a Set. */
  rest: unknown[]
  /** The own properties. For an accessor, the value is the getter or setter function itself. */
  values: Map<PropertyKey, unknown>
  getters: Set<PropertyKey> | undefined
}

type Visit = [value: unknown, root: Root, parent: Record | undefined, step: PropertyKey | undefined]

/** Properties that are skipped, because reading them runs code or because they change at every use. */
const SKIPPED_KEYS = new Set<PropertyKey>(['stack', 'lastIndex', 'arguments', 'caller'])
/** A getter that only returns a variable, such as `() => a`. Compilers export with those, and they are safe to call. */
const ONLY_READS = /^(?:\(\) ?=> ?|(?:function|get) ?\w*\(\) ?\{\s*return )[\w$.]+;?\s*\}?$/

const { getOwnPropertyDescriptor, getPrototypeOf, is } = Object
const { ownKeys } = Reflect
const { entries: entriesOfMap } = Map.prototype
const { values: valuesOfSet } = Set.prototype
const isObject = (value: unknown): value is object => (
  (typeof value === 'object' && value !== null) || typeof value === 'function'
)

function read (object: object): Pick<Record, 'rest' | 'values' | 'getters'> {
  const values = new Map<PropertyKey, unknown>()
  let getters: Set<PropertyKey> | undefined
  for (const key of ownKeys(object)) {
    if (SKIPPED_KEYS.has(key)) continue
    try {
      const { value, get, set } = getOwnPropertyDescriptor(object, key)!
      const isExport = get && '__esModule' in object && ONLY_READS.test(String(get))
      values.set(key, isExport ? get.call(object) : get ?? set ?? value)
      if (get && !isExport) (getters ??= new Set()).add(key)
    } catch {
      // Reading an export in its temporal dead zone throws.
    }
  }
  const entries = types.isMap(object)
    ? [...entriesOfMap.call(object)].flat()
    : types.isSet(object) ? valuesOfSet.call(object) : []
  return { rest: [getPrototypeOf(object), ...entries], values, getters }
}

export class Snapshot {
  readonly #records = new Map<object, Record>()

  /** Objects in `ignored` are not recorded. A `shallow` snapshot records only the roots' own properties. */
  constructor (private readonly ignored: Set<unknown>, private readonly shallow = false) {}

  add (value: unknown, root: Root): void {
    this.#visit([[value, root, undefined, undefined]])
  }

  #visit (queue: Visit[]): void {
    for (const [value, root, parent, step] of queue) {
      if (!isObject(value) || this.#records.has(value) || this.ignored.has(value)) continue
      if (types.isProxy(value) || ArrayBuffer.isView(value) || getPrototypeOf(value) === Module.prototype) continue
      const record = { object: value, root, parent, step, ...read(value) }
      this.#records.set(value, record)
      if (!this.shallow) this.#enqueue(record, queue)
    }
  }

  #enqueue (record: Record, queue: Visit[]): void {
    for (const [key, value] of record.values) {
      if (isObject(value) && !this.#records.has(value)) queue.push([value, record.root, record, key])
    }
    for (const value of record.rest) {
      if (isObject(value) && !this.#records.has(value)) queue.push([value, record.root, record, undefined])
    }
  }

  has (object: object): boolean {
    return this.#records.has(object)
  }

  /** Describes a property of a recorded object as if it had changed. */
  changeOf (object: object, key: PropertyKey): Change {
    return changeOf(this.#records.get(object)!, key)
  }

  /** Returns what has changed since the previous call, or since an object was added, and records the new state. */
  changes (): Change[] {
    const changes: Change[] = []
    const queue: Visit[] = []
    for (const [object, record] of this.#records) {
      const now = read(object)
      const before = changes.length
      const note = (key?: PropertyKey): number => changes.push(changeOf(record, key))
      for (const [key, value] of now.values) {
        if (!record.values.has(key) || !is(value, record.values.get(key))) note(key)
      }
      for (const key of record.values.keys()) if (!now.values.has(key)) note(key)
      if (now.rest.length !== record.rest.length || now.rest.some((value, i) => !is(value, record.rest[i]))) note()
      if (changes.length > before && Object.assign(record, now) && !this.shallow) this.#enqueue(record, queue)
    }
    this.#visit(queue)
    return changes
  }
}

function changeOf (record: Record, key: PropertyKey | undefined): Change {
  const { object, root, parent, step } = record
  const steps: PropertyKey[] = key === undefined ? [] : [key]
  for (let each = record; each.parent; each = each.parent) steps.unshift(each.step ?? '…')
  if (typeof steps[0] === 'string') steps[0] = root.names?.[Number(steps[0])] ?? steps[0]
  const first = (root.file ? steps[0] : key) ?? ''
  const isWhole = first === 'default' || (!parent && Array.isArray(object) && !root.names?.length)
  const name = typeof first === 'symbol' ? first.description : String(first)
  return {
    object,
    key,
    place: [root.title, ...steps].map(String).join('.').replace(': .', ': '),
    wasGetter: key !== undefined && (record.getters?.has(key) ?? false),
    holder: parent && step !== undefined ? { object: parent.object, key: step } : undefined,
    file: root.file,
    name: root.file && parent?.parent ? undefined : isWhole ? '' : name
  }
}
