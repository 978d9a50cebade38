// Request validators, as the standalone code that Ajv makes.
import { digest } from '../digest.js'
import { leaveOut } from '../tally.js'
import {
  type Build, type Compiled, type Compiler, type Message, nameOf, once, type Route, type Surroundings, uncached
} from './functions.js'
import type { CompilerPackage } from './packages.js'
import { type Shape, shapeOf } from './shape.js'
import { SharedSchemas } from './shared.js'

/** With any other, standalone code may not be what Fastify would run. */
const KNOWN_OPTIONS = [
  'coerceTypes', 'useDefaults', 'removeAdditional', 'allErrors', 'strict', 'strictSchema', 'strictNumbers',
  'strictTypes', 'strictTuples', 'strictRequired', 'allowUnionTypes', 'allowMatchingProperties', 'validateFormats',
  'validateSchema', '$data', 'discriminator', 'unicodeRegExp', 'multipleOfPrecision', 'ownProperties', 'messages',
  'inlineRefs', 'loopRequired', 'loopEnum', 'keywords', 'logger'
]

/** Ajv reads a long `enum` from the schema at each call, so the app may change it. Stored code has a copy. */
const LIVE_ENUM = / of schema\d+[^)]*\.enum\)/

const kCompiler = Symbol.for('fastify.ajv-compiler.reference')

type Options = Record<string, unknown>

export function cachedValidators (build: Build, home: CompilerPackage, surroundings: Surroundings): Build {
  const { isReady } = surroundings
  // Like Fastify, it has one Ajv for all contexts with the same shared schemas.
  const compilers = new Map<string, Compiler>()
  return (schemas, options = {}) => {
    const { customOptions = {}, plugins = [], ...others } = options
    const shape = shapeOf(customOptions)
    const known = Object.keys(customOptions as Options).every((name) => KNOWN_OPTIONS.includes(name))
    if ((plugins as unknown[]).length > 0 || Object.values(others).some(Boolean) || !shape || !known) {
      return uncached(build(schemas, options), 'the app gives Ajv plugins, functions or unusual options', isReady)
    }
    const shared = SharedSchemas.of(schemas)
    if (!shared) return uncached(build(schemas, options), 'a shared schema is not plain JSON', isReady)
    const setting = digest(home.digest + shape.text + shared.digest)
    if (!compilers.has(setting)) {
      const ajv = new StandaloneAjv(home, (more) => (
        build(schemas, { ...options, customOptions: { ...more, ...customOptions as Options } })
      ))
      const validators = new Validators(setting, shared, ajv, home, surroundings)
      compilers.set(setting, (route) => validators.compile(route))
    }
    return compilers.get(setting)!
  }
}

/** Fastify's own compiler, set to keep the source of what it compiles. It is made only for a miss. */
class StandaloneAjv {
  readonly compiler: () => Compiler
  #messages: Message[] | undefined

  constructor (private readonly home: CompilerPackage, build: (more: Options) => Compiler) {
    const logger = Object.fromEntries((['log', 'warn', 'error'] as const).map((level) => [level, (text: string) => {
      this.#messages?.push([level, text])
      console[level](text)
    }]))
    this.compiler = once(() => {
      // ajv-formats sets this itself, but wrongly where it has another copy of Ajv than the compiler.
      const formats = home.require('ajv')._`require("ajv-formats/dist/formats").fullFormats` as unknown
      return build({ code: { source: true, formats }, logger })
    })
  }

  generate (route: Route): { code?: string, compiled: Compiled, messages: Message[] } {
    const compiler = this.compiler()
    const messages = this.#messages = []
    const compiled = compiler(route)
    this.#messages = undefined
    try {
      const code = this.home.require('ajv/dist/standalone')(Reflect.get(compiler, kCompiler).ajv, compiled) as string
      return { code: LIVE_ENUM.test(code) ? undefined : code, compiled, messages }
    } catch {
      return { compiled, messages }
    }
  }
}

/** The validators of one Ajv. Where its memory of earlier schemas could show in a result, it compiles them all. */
class Validators {
  readonly #bySchema = new WeakMap<object, Compiled>()
  /** Ajv remembers each `$id` inside a schema that it has compiled. */
  readonly #declared = new Set<string>()
  /** Ajv compiles a shared schema with a `$ref` once, so a serializer's change to it counts only if it comes first. */
  #orderMatters: boolean

  constructor (
    private readonly setting: string,
    private readonly shared: SharedSchemas,
    private readonly ajv: StandaloneAjv,
    private readonly home: CompilerPackage,
    private readonly surroundings: Surroundings
  ) {
    const { store } = surroundings
    const entry = store.find(`a\0${setting}`)
    this.#orderMatters = entry?.head === true
    if (entry) {
      store.use(entry)
    } else {
      // A wrong shared schema or option fails here, as it does in Fastify.
      ajv.compiler()
      store.put(`a\0${setting}`, false)
    }
  }

  compile (route: Route): Compiled {
    const { schema } = route
    if (typeof schema !== 'object' || !schema) return this.ajv.compiler()(route)
    if (!this.#bySchema.has(schema)) this.#bySchema.set(schema, this.#cached(route) ?? this.ajv.compiler()(route))
    return this.#bySchema.get(schema)!
  }

  #cached (route: Route): Compiled | undefined {
    const { shared, ajv, setting, surroundings } = this
    if (surroundings.isReady()) return undefined
    const shape = shapeOf(route.schema)
    if (!shape) return leaveOut('schemas', nameOf(route), 'it is not plain JSON')
    if (route.schema.$async) return leaveOut('schemas', nameOf(route), 'it is $async')
    if (this.#sharesIds(shape, route.schema.$id)) {
      return leaveOut('schemas', nameOf(route), 'it declares or uses an inner $id, which Ajv keeps between schemas')
    }
    const reached = shared.reachedFrom(shape, route.schema.$id)
    if (!this.#orderMatters && shared.haveDrifted(reached)) {
      this.#orderMatters = true
      surroundings.store.put(`a\0${setting}`, true)
    }
    if (this.#orderMatters && reached.ids.length > 0) {
      return leaveOut('schemas', nameOf(route), 'compiling changes a shared schema')
    }
    const get = this.home.functions.obtain({
      route, shape, setting, reached, generate: () => ajv.generate(route), compile: () => ajv.compiler()(route)
    })
    return lazyValidator(get, route.schema)
  }

  #sharesIds ({ innerIds, refs }: Shape, ownId: unknown): boolean {
    const declared = this.#declared
    const added = [...innerIds].filter((id) => !this.shared.has(id))
    for (const id of added) declared.add(id)
    if (declared.size === 0) return false
    return [...added, ...refs, ownId].some((id) => declared.has(id as string)) || this.shared.refersTo(declared)
  }
}

function lazyValidator (get: () => Compiled, schema: object): Compiled {
  let compiled: Compiled | undefined
  function validate (data: unknown, context: unknown): unknown {
    compiled ??= get()
    const valid = compiled(data, context)
    validate.errors = compiled.errors
    return valid
  }
  validate.errors = null as unknown
  validate.schema = schema
  // Fastify lets only a validator that has this coerce a whole body.
  validate.schemaEnv = { schema }
  return validate
}
