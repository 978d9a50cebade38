// The API that the cache offers the `cache` command inside the app's process, before and after the boot. The command's
// code is in other bundles, so importing the cache's modules would give it second copies, without their state.
import { defer, saveChoice } from '../defer/active.js'
import type { Choice } from '../defer/format.js'
import { recordFact } from '../modules/facts.js'
import { setHook } from '../modules/hook-switch.js'
import { answerWithoutSearch, importRequest } from '../modules/import-hook.js'
import { afterLoading } from '../modules/loaded.js'
import type { Scripts } from '../modules/scripts.js'
import { factsBehind, typeOf } from '../modules/search.js'
import { toUrl } from '../modules/urls.js'
import { absolute, mainScript, portable } from '../paths.js'
import { importMetaOf, importNow, RUNTIME, tryImport } from '../private/node-esm.js'
import type { Store } from '../store/store.js'
import { limit, tally } from '../tally.js'
import { tracer } from '../tracer/tracer.js'
import { type Observer, observer } from './evaluator.js'
import { type Graph, GRAPH_KEY, PROVEN } from './format.js'
import type { LoaderBridge } from './loader-bridge.js'
import { Probes } from './probes.js'
import { encodeGraph, Units } from './units.js'

/** The key of the plain boot's notes (cli/cache/notes.ts). They stay stored until a linked boot has matched them. */
const NOTES_KEY = 'notes'

/** What the command uses once the boot has ended, to link the app's modules and to store the result. */
export interface AfterBootApi {
  /** Why this process could not use linked modules. */
  obstacle: string | undefined
  /** The files that Node has loaded, or may have loaded, as ES modules. */
  seen: Set<string>
  /** The linked graph that is in the store now. */
  graph: Graph | undefined
  /** The entry script for which that graph was stored, if no linked boot has proven it yet. */
  unprovenFor: string | undefined
  /** The name of the global through which generated code calls the cache. */
  runtime: string
  mainScript: string
  tally: typeof tally
  scripts: Scripts | undefined
  portable: typeof portable
  absolute: typeof absolute
  recordFact: typeof recordFact
  factsBehind: typeof factsBehind
  importRequest: typeof importRequest
  typeOf: typeof typeOf
  importMetaOf: typeof importMetaOf
  importNow: typeof importNow
  tryImport: typeof tryImport
  /** The source of an ES module as a tracer rewrites it, or `undefined` if no tracer changes it. */
  rewrite (file: string, source: string): string | undefined
  /** Counts an ES module as linked or as left out, as a boot that imports it would. */
  count (file: string): void
  /** Stores a graph that no real boot uses until `approve` has been called. */
  save (graph: Graph, details: Buffer): void
  approve (): void
  readNotes (): string | undefined
  saveNotes (notes: string): void
}

/** What the command uses before the boot, to observe modules as they load or to try a choice of deferred packages. */
export interface BeforeBootApi extends Pick<AfterBootApi, 'seen' | 'portable' | 'absolute' | 'recordFact'> {
  defer: typeof defer
  saveChoice (choice: Choice): void
  /** Reports the evaluation of each linked module. */
  observe (observer: Observer): void
  /** Reports the evaluation of the ES modules that Node runs itself. */
  probe (...args: ConstructorParameters<typeof Probes>): void
  /** Reports the evaluation of CommonJS modules. */
  afterLoading: typeof afterLoading
  /** The linked graph of this process, if it has one. */
  units (): Units | undefined
  /** Whether a tracer has registered a loader that puts wrappers around modules. */
  hasWrappers (): boolean
}

export function beforeBootApi (store: Store, bridge: LoaderBridge): BeforeBootApi {
  return {
    seen: bridge.seen!, portable, absolute, recordFact, defer, afterLoading,
    saveChoice: (choice) => saveChoice(store, choice),
    observe: (given) => void Object.assign(observer, given),
    probe: (...args) => void (bridge.probes = new Probes(...args)),
    units: () => bridge.linker?.units,
    hasWrappers: () => Boolean(tracer?.wrapping)
  }
}

/** Call this only when the app has finished loading: it stops the cache from serving further modules. */
export function afterBootApi (store: Store, scripts: Scripts | undefined, bridge: LoaderBridge): AfterBootApi {
  const entry = store.find(GRAPH_KEY)
  const stored = entry && store.read(entry)
  // A copy, since the store reads its next entry into the same memory.
  let bytes = stored && Buffer.from(stored)
  if (bytes) store.use(entry!)
  const { obstacle, linker, seen = new Set<string>() } = bridge
  if (obstacle && !entry) limit(`no linked modules: ${obstacle}`)
  // The command's own imports must not go through a tracer's loader, which would wrap them.
  setHook(tracer && ((name, context, next) => answerWithoutSearch(name, context.parentURL) ?? next(name, context)))
  bridge.probes = undefined
  if (scripts) scripts.closed = true
  return {
    graph: bytes && new Units(bytes).graph,
    unprovenFor: entry?.head === PROVEN ? undefined : entry?.head as string | undefined,
    runtime: RUNTIME,
    obstacle, seen, mainScript, tally, scripts,
    portable, absolute, recordFact, factsBehind, importRequest, typeOf, importMetaOf, importNow, tryImport,
    rewrite: (file, source) => tracer?.rewrite(toUrl(file), 'module', source),
    count: (file) => void linker?.imported(file),
    save (graph, details) {
      const isEmpty = graph.rows.length === 0 && Object.keys(graph.left).length === 0
      this.graph = graph
      bytes = isEmpty ? undefined : encodeGraph(graph, details) as typeof bytes
      if (bytes) store.put(GRAPH_KEY, mainScript, () => bytes)
      else store.remove(GRAPH_KEY)
    },
    approve () {
      if (bytes) store.put(GRAPH_KEY, PROVEN, () => bytes)
      store.remove(NOTES_KEY)
    },
    readNotes () {
      const notes = store.find(NOTES_KEY)
      if (notes?.head !== mainScript) return undefined
      store.use(notes)
      return store.read(notes)?.toString()
    },
    saveNotes: (notes) => store.put(NOTES_KEY, mainScript, () => Buffer.from(notes))
  }
}
