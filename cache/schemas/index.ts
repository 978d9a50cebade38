// Puts the cache inside each copy of Ajv and in front of each copy of fast-json-stringify, as the app loads them.
import type { FastifyInstance } from 'fastify'
import { afterLoading } from '../modules/loaded.js'
import { AJV_COMPILER, hookIntoAjv } from '../private/ajv.js'
import { noteKeywords } from '../private/ajv-key.js'
import { reachSerializers } from '../private/fastify-compilers.js'
import { hookIntoStringify } from '../private/fastify-stringify.js'
import type { Store } from '../store/store.js'
import { Entries } from './entries.js'
import { admit, admitUnseen, type Loaded } from './packages.js'

/**
 * Starts caching schemas. Call the function that it returns with each new Fastify app. That returns a second function,
 * to call once or more when the app is ready, after which new schemas are no longer stored.
 */
export function cacheSchemas (store: Store): (app: FastifyInstance) => () => void {
  const entries = new Entries(store)
  let sawFastify = false
  let lateSerializers = false

  function take ({ home, file, module }: Loaded): void {
    if (home.name.startsWith('ajv')) {
      noteKeywords(home, file, module.exports)
      if (file === AJV_COMPILER) hookIntoAjv(home, entries)
    } else if (home.name === 'fast-json-stringify' && file === 'index.js') {
      hookIntoStringify(home, module, entries)
    }
  }
  function takeUnseen (): void {
    for (const loaded of admitUnseen()) {
      lateSerializers ||= loaded.home.name.endsWith('-compiler')
      take(loaded)
    }
  }

  takeUnseen()
  afterLoading('.js', (module) => {
    const loaded = admit(module)
    if (loaded) take(loaded)
  })
  afterLoading('/fastify/fastify.js', () => {
    sawFastify = true
  })
  return (app) => {
    if (!sawFastify) takeUnseen()
    if (!sawFastify || lateSerializers) reachSerializers(app, lateSerializers)
    return entries.openForBoot()
  }
}
