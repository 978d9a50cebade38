// Puts the cache in front of Fastify's default compilers. An app's own compilers are left alone.
import type { FastifyInstance } from 'fastify'
import type { Store } from '../store/store.js'
import type { Build, Surroundings } from './functions.js'
import { packagesOf } from './packages.js'
import { cachedSerializers } from './serializers.js'
import { cachedValidators } from './validators.js'

interface Controller {
  compilersFactory: { buildValidator: Build, buildSerializer: Build }
  isCustomValidatorCompiler: boolean
  isCustomSerializerCompiler: boolean
}

/** Returns what to call with each new app. That returns what to call, once or more, when the app is ready. */
export function cacheSchemas (store: Store): (app: FastifyInstance) => () => void {
  return (app) => {
    let ready = false
    cacheSchemasOf(app, store, () => ready)
    return () => {
      ready = true
    }
  }
}

/** Throws, with nothing changed, if this Fastify is not as expected. */
function cacheSchemasOf (app: FastifyInstance, store: Store, isReady: () => boolean): void {
  // Fastify has no public way to its default compilers.
  const key = Object.getOwnPropertySymbols(app).find((symbol) => symbol.description === 'fastify.schemaController')
  const controller = key && Reflect.get(app, key) as Controller | undefined
  if (!app.version?.startsWith('5.') || !controller?.compilersFactory) throw new Error('they need Fastify 5')
  const { validator, serializer } = packagesOf(key!, store)
  const { buildValidator, buildSerializer } = controller.compilersFactory
  const surroundings: Surroundings = { store, isReady }
  // The other ways to set a compiler mark it as custom, and Fastify then stops lowercasing header schemas.
  app.setSchemaController({
    compilersFactory: {
      buildValidator: controller.isCustomValidatorCompiler
        ? buildValidator
        : cachedValidators(buildValidator, validator, surroundings),
      buildSerializer: controller.isCustomSerializerCompiler
        ? buildSerializer
        : cachedSerializers(buildSerializer, serializer, surroundings)
    }
  } as never)
}
