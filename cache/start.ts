import { subscribe } from 'node:diagnostics_channel'
import { statSync } from 'node:fs'
import { join } from 'node:path'
import type { FastifyInstance } from 'fastify'
import { messageOf } from '../src/text.js'
import { beingWatched, signature, unsupportedFlag } from './flags.js'
import type { CacheHandle } from './handle.js'
import { CompileCache } from './modules/compile-cache.js'
import { cacheModules } from './modules/index.js'
import { cacheSchemas } from './schemas/index.js'
import { clearOut, openFolder } from './store/folder.js'
import { Saver } from './store/saver.js'
import { Store } from './store/store.js'
import { limit, limits, summary, tally } from './tally.js'

/** Throws, with nothing changed, if the cache cannot be used. */
export function start (): CacheHandle {
  if (unsupportedFlag) throw new Error(`Node runs with ${unsupportedFlag}`)
  const folder = openFolder()
  const store = new Store(join(folder, `${signature()}.pack`))
  if (beingWatched) limit('no compiled code under a debugger or coverage')
  const compileCache = beingWatched ? undefined : CompileCache.enable(folder)
  const modules = cacheModules(store)
  const schemasOf = cacheSchemas(store)

  let booted = false
  const saver = new Saver(() => store.dirty || modules.unsettled, function* () {
    yield* modules.settle()
    if (!store.dirty) return
    yield* store.write(booted)
    yield* clearOut(folder)
    if (compileCache) yield* compileCache.clearOut(store.size)
  })

  subscribe('fastify.initialization', (message) => {
    const { fastify: app } = message as { fastify: FastifyInstance }
    try {
      const schemasAreDone = schemasOf(app)
      app.addHook('onReady', function bootCache (done) {
        booted = true
        schemasAreDone()
        compileCache?.flush()
        saver.soon()
        done()
      })
      // Other onReady hooks may load more, and Fastify may skip them all.
      app.server.once('listening', () => {
        booted = true
        schemasAreDone()
        saver.soon()
      })
    } catch (error) {
      limit(`no schemas: ${messageOf(error)}`)
    }
  })
  process.on('exit', (code) => {
    booted ||= code === 0
    saver.finish()
  })

  return {
    summary,
    ...modules.forCommand,
    finish () {
      saver.finish()
      const bytes = statSync(store.path, { throwIfNoEntry: false })?.size ?? 0
      return { folder, tally, limits: [...limits], bytes, hasEsModules: Boolean(compileCache), error: saver.error }
    }
  }
}
