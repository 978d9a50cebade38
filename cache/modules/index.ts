// Puts the cache into Node's two module loaders.
import { subscribe } from 'node:diagnostics_channel'
import { syncBuiltinESMExports } from 'node:module'
import { deferral, restoreChoice } from '../defer/active.js'
import { firstUse } from '../defer/first-use.js'
import { beingWatched } from '../flags.js'
import type { CacheHandle } from '../handle.js'
import { GRAPH_KEY } from '../link/format.js'
import { Linking } from '../link/linking.js'
import { workbenchOf, workshopOf } from '../link/workshop.js'
import { scriptFile } from '../paths.js'
import { seesEveryImport, tapReads, tapSyncReads } from '../private/node-esm.js'
import { canCompile, hookIntoNode } from '../private/node-loader.js'
import { prepareScripts } from '../private/node-scripts.js'
import { restoreSeal } from '../seal/active.js'
import { stockOf } from '../seal/stock.js'
import type { Store } from '../store/store.js'
import { turnHook } from './hook-switch.js'
import { ImportHook } from './import-hook.js'
import { OtherLoaders, replace } from './other-loaders.js'
import { Resolutions } from './resolutions.js'
import { Scripts } from './scripts.js'

type CommandPart = 'workbench' | 'workshop' | 'stock' | 'loadDeferred' | 'linkedFiles' | 'unlink'

export interface Modules {
  /** Something has been learned that `settle` has yet to put in the store. */
  readonly unsettled: boolean
  settle (): Generator<void>
  /** What the handle offers the commands. */
  readonly forCommand: Required<Pick<CacheHandle, CommandPart>>
}

export function cacheModules (store: Store): Modules {
  restoreSeal(store)
  const resolutions = new Resolutions(store)
  const scripts = !beingWatched && canCompile() ? new Scripts(store) : undefined
  if (scripts) restoreChoice(store)
  const linking = new Linking(store, scripts)
  firstUse.evaluate = (file) => linking.linker?.evaluate(file) ?? false
  firstUse.namespaceOf = (file) => linking.linker?.namespaceWithoutLoader(file)
  firstUse.prepare = (file) => linking.copyBuiltinsOf(file)
  firstUse.importWrapped = (...request) => linking.importWrapped(...request)
  const mayAnswer = hookIntoNode(resolutions, scripts, linking)

  const hook: ImportHook = new ImportHook(resolutions, linking, mayAnswer, () => others.giveWay())
  const others = new OtherLoaders(linking, () => hook.register())
  if (seesEveryImport) hook.register()
  others.listen()
  if (linking.isWanted) {
    replace('syncBuiltinESMExports', (sync) => () => {
      sync()
      linking.syncBuiltins()
    })
  }

  if (seesEveryImport) {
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
      stock () {
        Array.from(resolutions.settle())
        const linked = linking.linker?.units.all.filter(({ isLinked, row }) => isLinked && row.kind !== 'builtin') ?? []
        return stockOf(store, [...scripts?.names ?? [], ...linked.map(({ row }) => row.file)])
      },
      loadDeferred: () => deferral?.loadAllBefore('verify'),
      linkedFiles: () => linking.linker?.evaluatedFiles ?? [],
      unlink: () => store.remove(GRAPH_KEY)
    }
  }
}
