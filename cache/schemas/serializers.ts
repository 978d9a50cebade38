// Stores the serializers that fast-json-stringify generates. A build is one call of that library. Stored code is
// evaluated at the serializer's first call.
import { digest } from '../digest.js'
import type { Entry } from '../store/pack.js'
import { leaveOut, miss } from '../tally.js'
import { applyChanges, type Change, changesSince } from './changes.js'
import { countUse, type Entries } from './entries.js'
import { jsonOf, nameOf, NOT_PLAIN, shapeOf, type Tree } from './shape.js'
import { outlineOf, SharedSchemas } from './shared.js'

export type Serialize = (value: unknown) => string
export type Build = (schema: unknown, options?: Tree) => Serialize

/** An ordinary build, and what it takes to make its serializer again. */
export interface Recording {
  serialize: Serialize
  /** The text to store. It is `undefined` if the build did something that `replay` would not repeat. */
  text: string | undefined
  /** The references whose validators the build compiled at once, under the option `compileValidators`. */
  eager: string[]
}

/** Records and replays builds for one copy of the library. private/fastify-stringify.ts implements it. */
export interface Recorder {
  /** A digest of the library's own source, and of its helpers'. */
  digest: string
  /** Whether this version keeps the options for large arrays from one build to the next, as older ones do. */
  remembersOptions: boolean
  /** Throws for a wrong schema. */
  record (schema: unknown, options: Tree): Recording
  replay (text: string, options: Tree, eager?: string[]): Serialize
}

/** The side effects of a build, which a hit repeats. This is the head of a serializer's entry. */
interface Effects { changes?: Change[], eager?: string[] }

/** The options that a key covers. With any other, a build may return no serializer, or depend on more than the key. */
const KNOWN_OPTIONS = [
  'rounding', 'largeArraySize', 'largeArrayMechanism', 'objectMechanism', 'maxDepth', 'ajv', 'compileValidators'
]

export function cachedBuild (build: Build, recorder: Recorder, entries: Entries): Build {
  let hasStickyOptions = false

  /** A serializer, or why the schema is left out. */
  function obtain (schema: unknown, options: Tree): Serialize | string {
    const { schema: given, ...others } = options
    // An app may share its options for Ajv, whose resolver fast-json-stringify replaces with its own.
    if (Object(others.ajv).uriResolver) others.ajv = { ...others.ajv as Tree, uriResolver: undefined }
    const setting = shapeOf(others)
    hasStickyOptions ||= recorder.remembersOptions && Boolean(others.largeArraySize || others.largeArrayMechanism)
    const known = Object.keys(others).every((name) => KNOWN_OPTIONS.includes(name)) && !Object(others.ajv).code
    if (!setting || !known || hasStickyOptions || Object.getPrototypeOf(options) !== Object.prototype) {
      return 'the serializer has unusual options'
    }
    const outline = outlineOf(schema)
    if (!outline) return NOT_PLAIN
    const shared = SharedSchemas.of(given as Tree | undefined)
    const reached = shared?.reachedFrom(outline)
    if (!shared || !reached) return 'a shared schema is not plain JSON'
    if (!areSound(shared, setting, options)) return 'a shared schema is wrong'

    const key = digest(`${recorder.digest}${setting}${shared.haveRefs}${reached.digest}${outline.shape}`)
    const schemas = [schema, ...reached.schemas]
    const name = (): string => nameOf('serializer', schema)
    const entry = entries.find(key)
    if (entry) {
      const { changes = [], eager } = entry.head as Effects
      applyChanges(changes, schemas)
      countUse(entry, name)
      return eager ? restore(entry, schema, options) : lazy(entry, schema, options)
    }

    const { serialize, text, eager } = recorder.record(schema, options)
    const changes = changesSince([jsonOf(outline.shape), ...reached.json], schemas)
    if (!text || !changes) {
      leaveOut('schemas', name(), text ? 'building it changes the order of its keys' : 'its build cannot be repeated')
      return serialize
    }
    const effects: Effects = { ...changes.length && { changes }, ...eager.length > 0 && { eager } }
    entries.countNew(key, name)
    entries.put(key, effects, text)
    const made = entries.find(key)
    // Most routes are not called soon, and the stored text takes less of the heap than the function.
    return made && !effects.eager ? lazy(made, schema, options) : serialize
  }

  /**
   * Whether all shared schemas are valid. A build fails on an invalid one even if it does not use it, so a hit must
   * too.
   */
  function areSound (shared: SharedSchemas, setting: string, options: Tree): boolean {
    if (shared.isEmpty || shared.soundWith.has(setting)) return true
    const check = (): boolean => {
      try {
        return Boolean(build({ type: 'null' }, options))
      } catch {
        return false
      }
    }
    const sound = shared.digest ? entries.passes(digest(recorder.digest + setting + shared.digest), check) : check()
    if (sound) shared.soundWith.add(setting)
    return sound
  }

  function restore (entry: Entry, schema: unknown, options: Tree): Serialize {
    const code = entries.codeOf(entry)
    if (code) return recorder.replay(code, options, (entry.head as Effects).eager)
    miss('schemas', nameOf('serializer', schema), 'its code is damaged')
    return build(schema, options)
  }

  /**
   * Restores a serializer at its first call. It is outside `obtain`, whose large strings the closure would keep alive.
   */
  function lazy (entry: Entry, schema: unknown, { ...options }: Tree): Serialize {
    let serialize: Serialize | undefined
    return (value) => (serialize ??= restore(entry, schema, options))(value)
  }

  return (schema, options) => {
    const result = obtain(schema, options || {})
    if (typeof result !== 'string') return result
    leaveOut('schemas', nameOf('serializer', schema), result)
    return build(schema, options)
  }
}
