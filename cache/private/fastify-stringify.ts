// Records and replays the builds of fast-json-stringify.
//
// An ordinary build ends in `new Function('validator', 'serializer', code)`, which it calls with two private helpers.
// The cache lets such a build run, notes the code and the schemas that the validator was given, and repeats those steps
// on a hit. The library's standalone mode is no substitute: from 6.0 to 7.1.1 its validator refuses a Date under
// `anyOf`, which the ordinary one accepts. See
// https://github.com/fastify/fast-json-stringify/blob/v7.4.2/index.js
// https://github.com/fastify/fast-json-stringify/blob/v7.4.2/lib/validator.js
import type { Entries } from '../schemas/entries.js'
import { digestOfAll, type Package } from '../schemas/packages.js'
import { type Build, cachedBuild, type Recorder, type Recording, type Serialize } from '../schemas/serializers.js'
import { literalOf, shapeOf, type Tree } from '../schemas/shape.js'
import { limit } from '../tally.js'
import { keepAfterBoot } from './ajv.js'

type Method = (this: Validator, ...args: unknown[]) => unknown
interface Ajv { addSchema (schema: unknown, key: string): unknown }
interface Validator { ajv: Ajv, compileSchemas (refs: Iterable<string>): void }
interface Helpers {
  Validator: { new (ajvOptions: unknown): Validator, prototype: Record<string, Method> }
  Serializer: new (options: Tree) => object
}

/** test/integration/versions/ compares each of these with the library itself. */
const TESTED_MAJORS = [6, 7, 8]
const UNKNOWN_VERSION = 'no serializers from this version of fast-json-stringify'
/** The packages whose code also affects a serializer, and so is part of its key. */
const WORKS_WITH = /^(json-schema-ref-resolver|@fastify.merge-json-schemas|dequal|rfdc|ajv-formats)$/
const PARAMETERS = ['validator', 'serializer']

export function hookIntoStringify (home: Package, module: NodeJS.Module, entries: Entries): void {
  const original = module.exports as Build
  if (typeof original !== 'function') return limit(UNKNOWN_VERSION)
  let cached: Build | undefined
  const build: Build = (schema, options) => {
    if (!entries.areOpen) return original(schema, options)
    if (!cached) {
      const recorder = recorderOf(home, original)
      cached = recorder ? cachedBuild(original, recorder, entries) : original
    }
    return cached(schema, options)
  }
  for (const [name, value] of Object.entries(original)) Reflect.set(build, name, value === original ? build : value)
  module.exports = build
}

function recorderOf (home: Package, build: Build): Recorder | void {
  const untested = home.whyUntested(TESTED_MAJORS)
  if (untested) return limit(`no serializers from ${untested}`)
  const Validator = home.exportsOf<Helpers['Validator'] | undefined>('lib/validator.js')
  const Serializer = home.exportsOf<Helpers['Serializer'] | undefined>('lib/serializer.js')
  if (!Validator?.prototype?.addSchema || !('restoreFromState' in Validator) || typeof Serializer !== 'function') {
    return limit(UNKNOWN_VERSION)
  }
  return {
    digest: home.digest + digestOfAll(WORKS_WITH),
    remembersOptions: !String(build).includes('context.largeArraySize'),
    record: (schema, options) => record(() => build(schema, options), { Validator, Serializer }),
    replay: (text, options, eager) => replay(text, options, eager, { Validator, Serializer })
  }
}

/**
 * The stored text is one line with the schemas that the validator's Ajv was given, and then the library's code:
 *
 *     [["__fjs_root_0",{"anyOf":[{"type":["string","object"],"fjs_type":"string"},{"type":"null"}]}]]
 *     function main (input) { … }
 */
function record (build: () => Serialize, { Validator, Serializer }: Helpers): Recording {
  const schemas: string[] = []
  let eager: string[] = []
  let code: string | undefined
  let canReplay = true
  let depth = 0

  const methods = Object.getOwnPropertyNames(Validator.prototype).filter((name) => name !== 'constructor')
    .map((name) => [name, Validator.prototype[name]!] as const)
  for (const [name, method] of methods) {
    Validator.prototype[name] = function (...args) {
      if (depth > 0) return method.apply(this, args)
      const { ajv } = this
      const { addSchema } = ajv
      if (name === 'compileSchemas') eager = [...args[0] as Iterable<string>]
      else canReplay &&= name === 'addSchema'
      ajv.addSchema = (schema, key) => {
        if (shapeOf(schema) === undefined) canReplay = false
        else schemas.push(literalOf([key, schema]))
        return addSchema.call(ajv, schema, key)
      }
      depth++
      try {
        return method.apply(this, args)
      } finally {
        depth--
        Reflect.deleteProperty(ajv, 'addSchema')
      }
    }
  }
  const usual = Function
  Reflect.set(globalThis, 'Function', new Proxy(usual, {
    construct (_, args: string[]) {
      const made = new usual(...args)
      if (args.slice(0, -1).join() !== PARAMETERS.join()) return made
      return (validator: unknown, serializer: unknown) => {
        canReplay &&= !code && serializer instanceof Serializer && (!validator || validator instanceof Validator)
        code = args.at(-1)
        return made(validator, serializer)
      }
    }
  }))
  try {
    const serialize = build()
    return { serialize, eager, text: canReplay && code ? `[${schemas.join()}]\n${code}` : undefined }
  } finally {
    Reflect.set(globalThis, 'Function', usual)
    Object.assign(Validator.prototype, Object.fromEntries(methods))
  }
}

function replay (text: string, options: Tree, eager: string[] | undefined, helpers: Helpers): Serialize {
  const end = text.indexOf('\n')
  let validator: Validator | null = null
  // An Ajv takes longer to make than most serializers, so none is made if the first line has no schemas for it.
  if (end > '[]'.length) {
    validator = new helpers.Validator(options.ajv)
    keepAfterBoot(validator.ajv)
    const schemas = new Function(`return ${text.slice(0, end)}`)() as [key: string, schema: unknown][]
    for (const [key, schema] of schemas) validator.ajv.addSchema(schema, key)
    if (eager) validator.compileSchemas(eager)
  }
  return new Function(...PARAMETERS, text.slice(end + 1))(validator, new helpers.Serializer(options)) as Serialize
}
