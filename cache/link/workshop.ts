// What the command's linker needs of the cache in its process. The linker is a bundle of its own, with the parser.
import { defer, saveChoice } from '../defer/active.js'
import type { Choice } from '../defer/format.js'
import { state } from '../modules/facts.js'
import { setHook } from '../modules/hook-switch.js'
import { importRequest } from '../modules/import-hook.js'
import type { Scripts } from '../modules/scripts.js'
import { factsBehind, typeOf } from '../modules/search.js'
import { absolute, mainScript, portable } from '../paths.js'
import { importMetaOf, importNow, RUNTIME } from '../private/node-esm.js'
import type { Store } from '../store/store.js'
import { limit, tally } from '../tally.js'
import { observer } from './evaluator.js'
import { type Graph, GRAPH_KEY } from './format.js'
import type { Linking } from './linking.js'
import { encodeGraph, Units } from './units.js'

export interface Workshop {
  /** Why this process could not use linked modules. */
  obstacle: string | undefined
  seen: Set<string>
  /** As it is stored now. */
  graph: Graph | undefined
  /** The global through which edited modules reach the cache. */
  runtime: string
  mainScript: string
  tally: typeof tally
  scripts: Scripts | undefined
  portable: typeof portable
  absolute: typeof absolute
  state: typeof state
  factsBehind: typeof factsBehind
  importRequest: typeof importRequest
  typeOf: typeof typeOf
  importMetaOf: typeof importMetaOf
  importNow: typeof importNow
  /** Without a graph, the stored one is kept. */
  save (graph?: Graph, details?: Buffer): void
}

/** What the command needs before the boot, to try a choice of packages to defer. */
export interface Workbench extends Pick<Workshop, 'seen' | 'portable' | 'absolute' | 'state'> {
  defer: typeof defer
  saveChoice (choice: Choice): void
  aroundEvaluation (around: typeof observer.around): void
  /** Of a module of the graph. */
  fileOf (id: number): string
}

export function workbenchOf (store: Store, linking: Linking): Workbench {
  return {
    seen: linking.seen!, portable, absolute, state, defer,
    saveChoice: (choice) => saveChoice(store, choice),
    aroundEvaluation: (around) => void (observer.around = around),
    fileOf: (id) => linking.linker!.units.at(id).file
  }
}

/** The app must load nothing more after this. */
export function workshopOf (store: Store, scripts: Scripts | undefined, linking: Linking): Workshop {
  const entry = store.find(GRAPH_KEY)
  const bytes = entry && store.read(entry)
  const { obstacle, seen = new Set<string>() } = linking
  if (obstacle && !entry) limit(`no linked modules: ${obstacle}`)
  setHook(undefined)
  if (scripts) scripts.closed = true
  return {
    graph: bytes && new Units(bytes).graph,
    runtime: RUNTIME,
    obstacle, seen, mainScript, tally, scripts,
    portable, absolute, state, factsBehind, importRequest, typeOf, importMetaOf, importNow,
    save (graph, details) {
      if (!graph) return void (entry && store.use(entry))
      this.graph = graph
      if (graph.rows.length > 0) store.put(GRAPH_KEY, 0, () => encodeGraph(graph, details!))
      else store.remove(GRAPH_KEY)
    }
  }
}
