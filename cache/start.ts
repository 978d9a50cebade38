import { subscribe } from 'node:diagnostics_channel'
import type { FastifyInstance } from 'fastify'
import { messageOf } from '../src/support/text.js'
import { beingWatched, filling, isPlainBoot } from './flags.js'
import { NO_THROW, statSync } from './fs.js'
import type { CacheHandle } from './handle.js'
import { CompileCache } from './modules/compile-cache.js'
import { cacheModules } from './modules/index.js'
import { cacheSchemas } from './schemas/index.js'
import { clearOut } from './store/folder.js'
import { modeOfModules } from './store/privacy.js'
import { Saver } from './store/saver.js'
import type { Store } from './store/store.js'
import { limit, limits, summary, tally } from './tally.js'

export function start (folder: string, store: Store): CacheHandle {
  if (beingWatched) limit('no compiled code under a debugger or coverage')
  const compileCache = beingWatched || isPlainBoot ? undefined : CompileCache.enable(folder)
  const modules = cacheModules(store)
  const schemasOf = cacheSchemas(store)

  let booted = false
  let hasApp = false
  const saver = new Saver(() => store.dirty || modules.unsettled || Boolean(compileCache?.untidy), function* () {
    yield* modules.settle()
    if (store.dirty) {
      yield* store.write(booted, filling ? share : undefined)
      yield* clearOut(folder)
    }
    if (compileCache) yield* compileCache.clearOut()
  })

  function share (): void {
    compileCache?.flush()
    const mode = modeOfModules()
    if (mode === undefined) return
    store.mode &= mode
    compileCache?.share(store.mode)
  }

  function save (): void {
    booted = true
    // The command writes once, when it has linked.
    if (filling) return
    compileCache?.flush()
    saver.soon()
  }

  subscribe('fastify.initialization', (message) => {
    const { fastify: app } = message as { fastify: FastifyInstance }
    let schemasAreDone: (() => void) | undefined
    function ready (): void {
      schemasAreDone?.()
      save()
    }
    try {
      app.addHook('onReady', function bootCache (done) {
        ready()
        done()
      })
      hasApp = true
      // Other onReady hooks may load more, and Fastify may skip them all.
      app.server.once('listening', ready)
      schemasAreDone = schemasOf(app)
    } catch (error) {
      limit(`no schemas: ${messageOf(error)}`)
    }
  })
  saver.whenQuiet(() => hasApp ? 0 : loadsSoFar(), () => hasApp || save())
  process.on('exit', (code) => {
    booted ||= code === 0
    compileCache?.flush()
    saver.finish()
  })

  return {
    summary,
    ...modules.forCommand,
    finish () {
      saver.finish()
      const bytes = statSync(store.path, NO_THROW)?.size ?? 0
      const hasEsModules = Boolean(compileCache)
      return { folder, pack: store.path, tally, limits: [...limits], bytes, hasEsModules, error: saver.error }
    }
  }
}

function loadsSoFar (): number {
  return Object.values(tally).reduce((sum, { hits, misses }) => sum + hits + misses, 0)
}
