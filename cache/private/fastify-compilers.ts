// Gets the cache in front of Fastify's serializers when their compiler has loaded before the cache. The compiler keeps
// the fast-json-stringify that it found then, so the app is given a second instance of the compiler. That takes private
// state: Fastify has no public way to tell whether an app has its own compiler, and the public ways to set one make a
// new schema bucket. See
// https://github.com/fastify/fastify/blob/v5.12.10/lib/schema-controller.js
// https://github.com/fastify/fast-json-stringify-compiler/blob/v5.2.0/standalone.js
import { createRequire } from 'node:module'
import type { FastifyInstance } from 'fastify'
import { packagesNamed } from '../schemas/packages.js'
import { limit } from '../tally.js'

interface Controller {
  compilersFactory?: { buildSerializer: unknown }
  isCustomSerializerCompiler?: boolean
}

let selector: (() => unknown) | undefined

/** `late` says that the compiler loaded before the cache did, or through a loader that bypasses it. */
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
