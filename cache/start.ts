// Starts the cache's parts, for modules and for schemas, and decides when the store is written and the seal is audited.
// This is the root of the cache's main bundle, which open.ts loads.
import { subscribe } from 'node:diagnostics_channel'
import type { FastifyInstance } from 'fastify'
import { messageOf } from '../src/support/text.js'
import { beingWatched, filling, isPlainBoot } from './flags.js'
import { NO_THROW, statSync } from './fs.js'
import type { CacheHandle } from './handle.js'
import { CompileCache } from './modules/compile-cache.js'
import { cacheModules } from './modules/index.js'
import { cacheSchemas } from './schemas/index.js'
import { removeSeal, seal } from './seal/active.js'
import { audit, auditNow, describeChanges, pause } from './seal/audit.js'
import { clearOut } from './store/folder.js'
import { modeOfModules } from './store/privacy.js'
import { Saver } from './store/saver.js'
import type { Store } from './store/store.js'
import { explain, limit, limits, say, summary, tally } from './tally.js'

/** The seal's audit waits this long, so that the port opens and the first requests are served before it. */
const AUDIT_DELAY_MS = 500

export function start (folder: string, store: Store): CacheHandle {
  if (beingWatched) limit('no compiled code under a debugger or coverage')
  const compileCache = beingWatched || isPlainBoot ? undefined : CompileCache.enable(folder)
  const modules = cacheModules(store)
  const schemasOf = cacheSchemas(store)

  let booted = false
  let hasApp = false
  let audited = false
  const saver = new Saver(() => store.dirty || modules.unsettled || Boolean(compileCache?.untidy), function* () {
    yield* modules.settle()
    if (store.dirty) {
      yield* store.write(booted, filling ? share : undefined)
      yield* clearOut(folder)
    }
    if (compileCache) yield* compileCache.clearOut()
  })

  /** For the command: lets other users read the store, as far as they may read the modules that are in it. */
  function share (): void {
    compileCache?.flush()
    const mode = modeOfModules()
    if (mode === undefined) return
    store.mode &= mode
    compileCache?.share(store.mode)
  }

  function endAudit (changed: string[]): void {
    audited = true
    if (changed.length === 0) return explain('the audit has found the sealed files unchanged')
    say(`fastify-async-init: ${describeChanges(changed)}, and this process has booted without the change. `
      + 'The next boot checks every file, if the store can be written. Otherwise run the cache command again')
    removeSeal(store)
    saver.soon()
  }

  async function auditSeal (): Promise<void> {
    await pause(AUDIT_DELAY_MS)
    seal!.freeMemory()
    endAudit(await audit(seal!.contents))
  }

  /** Called when the boot has ended: an app is ready, or a process without one has stopped loading modules. */
  function save (): void {
    if (seal && !booted) void auditSeal()
    booted = true
    // The command's boot writes once, as it exits, after it has linked.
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
      // Save again once the server listens: later onReady hooks may load more, and Fastify may skip those hooks
      // altogether.
      app.server.once('listening', ready)
      schemasAreDone = schemasOf(app)
    } catch (error) {
      limit(`no schemas: ${messageOf(error)}`)
    }
  })
  saver.whenQuiet(() => hasApp ? 0 : loadsSoFar(), () => hasApp || save())
  process.on('exit', (code) => {
    // A boot that fails is audited at once: a patch that the seal has hidden may be the very fix for the failure.
    if (seal && !audited && code === 1) endAudit(auditNow(seal.contents))
    booted ||= code === 0
    compileCache?.flush()
    saver.finish()
  })

  return {
    summary: () => summary(seal?.contents.files.length ?? 0),
    ...modules.forCommand,
    audit () {
      const changed = seal ? auditNow(seal.contents) : []
      return changed.length > 0 ? describeChanges(changed) : undefined
    },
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
