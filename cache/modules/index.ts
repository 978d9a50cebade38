// Puts the cache into Node's two module loaders.
import { subscribe } from 'node:diagnostics_channel'
import { Module, syncBuiltinESMExports } from 'node:module'
import { deferral, restoreChoice } from '../defer/active.js'
import { firstUse } from '../defer/first-use.js'
import { beingWatched } from '../flags.js'
import type { CacheHandle } from '../handle.js'
import { GRAPH_KEY } from '../link/format.js'
import { Linking } from '../link/linking.js'
import { workbenchOf, workshopOf } from '../link/workshop.js'
import { scriptFile } from '../paths.js'
import { seesEveryImport, tapReads, tapSyncReads } from '../private/node-esm.js'
import { canCompile, hookIntoNode, shortcut } from '../private/node-loader.js'
import { prepareScripts } from '../private/node-scripts.js'
import type { Store } from '../store/store.js'
import { limit } from '../tally.js'
import { setHook, turnHook } from './hook-switch.js'
import { ImportHook } from './import-hook.js'
import { Resolutions } from './resolutions.js'
import { Scripts } from './scripts.js'

export interface Modules {
  /** Something has been learned that `settle` has yet to put in the store. */
  readonly unsettled: boolean
  settle (): Generator<void>
  /** What the handle offers the commands. */
  readonly forCommand: Required<Pick<CacheHandle, 'workbench' | 'workshop' | 'linkedFiles' | 'unlink'>>
}

export function cacheModules (store: Store): Modules {
  const resolutions = new Resolutions(store)
  const scripts = !beingWatched && canCompile() ? new Scripts(store) : undefined
  if (scripts) restoreChoice(store)
  const linking = new Linking(store, scripts)
  firstUse.evaluate = (file) => linking.linker?.evaluate(file) ?? false
  firstUse.namespaceOf = (file) => linking.linker?.namespaceWithoutLoader(file)
  const mayAnswer = hookIntoNode(resolutions, scripts, linking)

  // An answer from the cache would bypass any other loader, such as tsx or a tracing agent.
  function giveWay (): void {
    linking.stop('another loader handles them')
    setHook(undefined)
    shortcut.isOpen = false
    if (seesEveryImport) limit('no resolutions for import, which another loader handles')
  }
  for (const name of ['register', 'registerHooks']) {
    wrap(name, () => {
      // The new loader would not have seen what was imported before it.
      deferral?.loadAllBefore(`module.${name}()`, { reachesRequire: name === 'registerHooks' })
      giveWay()
    })
  }
  if (linking.isWanted) wrap('syncBuiltinESMExports', undefined, () => linking.syncBuiltins())

  if (seesEveryImport) {
    setHook(new ImportHook(resolutions, linking, mayAnswer, giveWay).resolve)
    // Node loads the whole graph within the call, which may come from CommonJS that runs with the hook off.
    if (linking.isWanted) {
      subscribe('tracing:module.import:start', () => {
        linking.requiring = false
        turnHook(true)
      })
    }
  } else if (linking.isWanted) {
    linking.followsRequire = tapSyncReads((file) => linking.readNow(file))
    tapReads((file) => linking.read(file, file === scriptFile))
  }
  syncBuiltinESMExports()
  if (scripts) prepareScripts()

  return {
    get unsettled () {
      return resolutions.unsettled || Boolean(scripts?.unsettled)
    },
    * settle () {
      scripts?.settle()
      yield* resolutions.settle()
    },
    forCommand: {
      workbench: () => workbenchOf(store, linking),
      workshop: () => workshopOf(store, scripts, linking),
      linkedFiles: () => linking.linker?.evaluatedFiles ?? [],
      unlink: () => store.remove(GRAPH_KEY)
    }
  }
}

function wrap (name: string, before?: () => void, after?: () => void): void {
  const original = Reflect.get(Module, name) as ((...args: unknown[]) => unknown) | undefined
  if (!original) return
  Reflect.set(Module, name, (...args: unknown[]) => {
    before?.()
    const result = original(...args)
    after?.()
    return result
  })
}
