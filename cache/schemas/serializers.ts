// Response serializers, as the standalone code that fast-json-stringify makes.
import { digest } from '../digest.js'
import { type Build, type Compiled, type Compiler, once, type Surroundings, uncached } from './functions.js'
import type { CompilerPackage } from './packages.js'
import { shapeOf } from './shape.js'
import { SharedSchemas } from './shared.js'

/** With any other, standalone code may not be what Fastify would run. */
const KNOWN_OPTIONS = ['rounding', 'largeArraySize', 'largeArrayMechanism', 'objectMechanism', 'maxDepth', 'ajv']

export function cachedSerializers (build: Build, home: CompilerPackage, { isReady }: Surroundings): Build {
  return (schemas, options = {}) => {
    const shared = SharedSchemas.of(schemas)
    const optionsShape = shapeOf(options)
    const known = Object.keys(options).every((name) => KNOWN_OPTIONS.includes(name)) && !Object(options.ajv).code
    if (!shared) return uncached(build(schemas, options), 'a shared schema is not plain JSON', isReady)
    if (!optionsShape || !known) return uncached(build(schemas, options), 'serializerOpts has unusual options', isReady)

    // Fastify's compiler forgets a shared schema for good once a response schema has had the same $id.
    // So each of the two below is shown the ids that it has missed.
    const seenIds: string[] = []
    const compilerWith = (extra: object): Compiler => {
      const compiler = once(() => build(schemas, { ...options, ...extra }))
      let shown = 0
      return (route) => {
        for (; shown < seenIds.length; shown++) compiler()({ schema: { $id: seenIds[shown], type: 'null' } })
        return compiler()(route)
      }
    }
    const plain = compilerWith({})
    const standalone = compilerWith({ mode: 'standalone' })
    const leftOut = uncached(plain, 'it is not plain JSON', isReady)
    const setting = digest(home.digest + optionsShape.text + shared.digest)

    function serializerOf (route: Parameters<Compiler>[0]): Compiled {
      const shape = isReady() ? undefined : shapeOf(route.schema)
      if (!shape) return leftOut(route)
      const get = home.functions.obtain({
        route,
        shape,
        setting: setting + JSON.stringify(seenIds),
        reached: shared!.reachedFrom(shape, route.schema.$id),
        generate: () => ({ code: standalone(route) as unknown as string }),
        compile: () => build(schemas, options)(route)
      })
      let serialize: Compiled | undefined
      return (value) => (serialize ??= get())(value)
    }

    return (route) => {
      const id = route.schema.$id
      const serializer = serializerOf(route)
      if (shared.has(id) && !seenIds.includes(id)) seenIds.push(id)
      return serializer
    }
  }
}
