// Puts the cache into Node's two module loaders.
import { subscribe } from 'node:diagnostics_channel'
import { syncBuiltinESMExports } from 'node:module'
import { deferral, restoreChoice } from '../defer/active.js'
import { firstUse } from '../defer/first-use.js'
import { beingWatched } from '../flags.js'
import type { CacheHandle } from '../handle.js'
import { GRAPH_KEY } from '../link/format.js'
import { LoaderBridge } from '../link/loader-bridge.js'
import { beforeBootApi, afterBootApi } from '../link/command-api.js'
import { scriptFile } from '../paths.js'
import { seesEveryImport, tapReads, tapSyncReads } from '../private/node-esm.js'
import { canCompile, hookIntoNode } from '../private/node-loader.js'
import { prepareScripts } from '../private/node-scripts.js'
import { restoreSeal } from '../seal/active.js'
import { sealerApi } from '../seal/command-api.js'
import type { Store } from '../store/store.js'
import { switchHook } from './hook-switch.js'
import { ImportHook } from './import-hook.js'
import { OtherLoaders, replace } from './other-loaders.js'
import { Resolutions } from './resolutions.js'
import { Scripts } from './scripts.js'

type CommandPart = 'beforeBoot' | 'afterBoot' | 'forSealer' | 'loadDeferred' | 'linkedFiles' | 'unlink'

export interface Modules {
  /** Whether there are new resolutions or compiled scripts that `settle` has yet to put in the store. */
  readonly unsettled: boolean
  settle (): Generator<void>
  /** The methods of the cache's handle that are about modules. */
  readonly forCommand: Required<Pick<CacheHandle, CommandPart>>
}

export function cacheModules (store: Store): Modules {
  restoreSeal(store)
  const resolutions = new Resolutions(store)
  const scripts = !beingWatched && canCompile() ? new Scripts(store) : undefined
  if (scripts) restoreChoice(store)
  const bridge = new LoaderBridge(store, scripts)
  firstUse.evaluate = (file) => bridge.linker?.evaluate(file) ?? false
  firstUse.namespaceOf = (file) => bridge.linker?.namespaceWithoutLoader(file)
  firstUse.prepare = (file) => bridge.copyBuiltinsOf(file)
  firstUse.importWrapped = (...request) => bridge.importWrapped(...request)
  const mayAnswer = hookIntoNode(resolutions, scripts, bridge)

  const hook: ImportHook = new ImportHook(resolutions, bridge, mayAnswer, () => others.giveWay())
  const others = new OtherLoaders(bridge, () => hook.register())
  if (seesEveryImport) hook.register()
  others.listen()
  if (bridge.isWanted) {
    replace('syncBuiltinESMExports', (sync) => () => {
      sync()
      bridge.syncBuiltins()
    })
  }

  if (seesEveryImport) {
    // An import() may come from CommonJS, which runs with the hook off. Node loads the whole graph within that call, so
    // the hook is switched on as it starts.
    if (bridge.isWanted) {
      subscribe('tracing:module.import:start', () => {
        bridge.requiring = false
        switchHook(true)
      })
    }
  } else if (bridge.isWanted) {
    bridge.followsRequire = tapSyncReads((file) => bridge.readNow(file))
    tapReads((file) => bridge.read(file, file === scriptFile))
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
      beforeBoot: () => beforeBootApi(store, bridge),
      afterBoot: () => afterBootApi(store, scripts, bridge),
      forSealer () {
        Array.from(resolutions.settle())
        const linked = bridge.linker?.units.all.filter(({ isLinked, row }) => isLinked && row.kind !== 'builtin') ?? []
        return sealerApi(store, [...scripts?.names ?? [], ...linked.map(({ row }) => row.file)])
      },
      loadDeferred: () => deferral?.loadAllBefore('verify'),
      linkedFiles: () => bridge.linker?.evaluatedFiles ?? [],
      unlink: () => store.remove(GRAPH_KEY)
    }
  }
}
