// fast-json-stringify's standalone mode is public, but its code needs two private classes, and leaves out what
// `compileValidators` does. Read in its index.js, lib/standalone.js and lib/validator.js.
import type { Entries } from '../schemas/entries.js'
import { digestOfAll, type Package } from '../schemas/packages.js'
import { type Build, cachedBuild, type Serialize, type Standalone } from '../schemas/serializers.js'
import { limit } from '../tally.js'
import { keepAfterBoot } from './ajv.js'

interface Validator { ajv: object, compileSchemas?: (refs: Iterable<string>) => void }
interface ValidatorClass { prototype: Validator, restoreFromState: (state: unknown) => Validator }

const UNKNOWN_VERSION = 'no serializers from this version of fast-json-stringify'
const WORKS_WITH = /^(json-schema-ref-resolver|@fastify.merge-json-schemas|dequal|rfdc|ajv-formats)$/

export function hookIntoStringify (home: Package, module: NodeJS.Module, entries: Entries): void {
  const original = module.exports as Build
  if (typeof original !== 'function') return limit(UNKNOWN_VERSION)
  let cached: Build | undefined
  const build: Build = (schema, options) => {
    if (!entries.areOpen) return original(schema, options)
    if (!cached) {
      const standalone = standaloneOf(home, module, original)
      cached = standalone ? cachedBuild(original, standalone, entries) : original
    }
    return cached(schema, options)
  }
  for (const [name, value] of Object.entries(original)) Reflect.set(build, name, value === original ? build : value)
  module.exports = build
}

function standaloneOf (home: Package, module: NodeJS.Module, build: Build): Standalone | void {
  const Validator = home.exportsOf<ValidatorClass | undefined>('lib/validator.js')
  const Serializer = home.exportsOf<{ restoreFromState?: unknown } | undefined>('lib/serializer.js')
  let major = 0
  try {
    // Only a miss needs it, but the digest is of the files that have loaded.
    module.require('./lib/standalone.js')
    major = parseInt(module.require('./package.json').version)
  } catch {
    // It is then no version that is known.
  }
  if (!(major >= 6) || !Validator?.restoreFromState || !Serializer?.restoreFromState) {
    return limit(UNKNOWN_VERSION)
  }
  const { prototype } = Validator

  return {
    digest: home.digest + digestOfAll(WORKS_WITH),
    remembersOptions: !String(build).includes('context.largeArraySize'),

    generate (schema, options) {
      const { compileSchemas } = prototype
      let eager: string[] = []
      if (compileSchemas) prototype.compileSchemas = (refs) => void (eager = [...refs])
      try {
        return { code: build(schema, { ...options, mode: 'standalone' }) as unknown as string, eager }
      } finally {
        if (compileSchemas) prototype.compileSchemas = compileSchemas
      }
    },

    evaluate (code, eager) {
      function restoreFromState (state: unknown): Validator {
        const validator = Validator!.restoreFromState(state)
        keepAfterBoot(validator.ajv)
        if (eager) validator.compileSchemas!(eager)
        return validator
      }
      // This runs during a request, when a test may have mocked the file system.
      const helpers: Record<string, unknown> = {
        'fast-json-stringify/lib/serializer': Serializer,
        'fast-json-stringify/lib/validator': { restoreFromState }
      }
      const made = { exports: {} }
      // Its usual functions are not strict: they pass over a frozen object where strict code throws.
      const body = code.replace(/^\s*(['"])use strict\1/, '')
      new Function('module', 'require', body)(made, (id: string) => helpers[id] ?? module.require(id))
      return made.exports as Serialize
    }
  }
}
