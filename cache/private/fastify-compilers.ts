// Fastify's compiler of serializers keeps the fast-json-stringify that it found when it loaded. If that was before
// the cache, an app gets a second instance of the compiler. Fastify has no public way to say whether an app has
// its own, and the public ways to set one make a new bucket. Read in fastify's lib/schema-controller.js, and in
// standalone.js of @fastify/fast-json-stringify-compiler.
import { createRequire } from 'node:module'
import type { FastifyInstance } from 'fastify'
import { packagesNamed } from '../schemas/packages.js'
import { limit } from '../tally.js'

interface Controller {
  compilersFactory?: { buildSerializer: unknown }
  isCustomSerializerCompiler?: boolean
}

let selector: (() => unknown) | undefined

/** `late` says that the compiler loaded before the cache, or past it. */
export function reachSerializers (app: FastifyInstance, late: boolean): void {
  const key = Object.getOwnPropertySymbols(app).find((symbol) => symbol.description === 'fastify.schemaController')
  const controller = key && Reflect.get(app, key) as Controller | undefined
  if (controller?.isCustomSerializerCompiler) return
  const copies = packagesNamed(/-compiler$/)
  if (copies.length === 0) return limit('no schemas: Fastify is part of a bundle')
  if (!late) return
  const module = copies.length === 1 ? copies[0]!.modules.get('standalone.js') : undefined
  if (!module?.exports.SerializerSelector || !controller?.compilersFactory || !/^[56]\./.test(app.version)) {
    return limit('no serializers, whose compiler loaded before the cache')
  }
  selector ??= loadAgain(module).SerializerSelector
  controller.compilersFactory.buildSerializer = selector()
}

function loadAgain (module: NodeJS.Module): { SerializerSelector: () => unknown } {
  const require = createRequire(module.filename)
  delete require.cache[module.filename]
  try {
    return require(module.filename)
  } finally {
    require.cache[module.filename] = module
  }
}
