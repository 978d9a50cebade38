// The bridge between Node's loaders and linked modules. The cache's hooks ask it, for each ES module, which source Node
// should get: a facade, the file with deferred imports or a probe edited in, or the file as it is. It also decides
// whether this process uses linked modules at all.
import { deferral } from '../defer/active.js'
import { filling, ignoresLinks } from '../flags.js'
import { isUntypedModule } from '../modules/formats.js'
import { withHook } from '../modules/hook-switch.js'
import type { Scripts } from '../modules/scripts.js'
import { isFileUrl, toPath, toUrl } from '../modules/urls.js'
import { cycleError } from '../private/node-commonjs.js'
import { importAs, isHelper, obstacleToLinking, seesEveryImport } from '../private/node-esm.js'
import type { Entry } from '../store/pack.js'
import type { Store } from '../store/store.js'
import { limit } from '../tally.js'
import { tracer } from '../tracer/tracer.js'
import { copiedByNode } from './builtins.js'
import { GRAPH_KEY, PROVEN } from './format.js'
import { Linker } from './linker.js'
import type { Probes } from './probes.js'
import type { Unit } from './unit.js'
import { Units } from './units.js'

// Taken now, before a test can put fake timers in their place, or a package its own Promise.
const later = setImmediate
const { Promise } = globalThis

/** Makes the source that Node gets for a URL. `rewritten` returns the tracer's text, if that is not the file's. */
export type MakeSource = (rewritten: () => string | undefined) => string

export class LoaderBridge {
  /** Why nothing is linked from now on. */
  obstacle: string | undefined
  /** True while Node loads an ES module's imports for require(), and not for import(). */
  requiring = false
  /** In the command's process, the files that Node has loaded, or may have loaded, as ES modules. */
  readonly seen = filling ? new Set<string>() : undefined
  /** Whether the cache sees the imports of an ES module that require() loads. */
  followsRequire = seesEveryImport
  /** In the command's process, the probes that report each ES module that Node runs itself. */
  probes: Probes | undefined
  #linker: Linker | undefined
  #started = false
  #nextBatch: Promise<void> | undefined

  constructor (private readonly store: Store, private readonly scripts: Scripts | undefined) {
    if (!this.isWanted) return
    const obstacle = scripts ? obstacleToLinking() : 'a debugger, coverage or another tool has to compile them'
    if (obstacle) this.stop(obstacle)
  }

  /** Whether there is work for the bridge, and no obstacle: a graph, deferred packages, or the command's boot. */
  get isWanted (): boolean {
    return !this.obstacle && Boolean(this.seen ?? deferral ?? this.#entry)
  }

  get #entry (): Entry | undefined {
    const entry = ignoresLinks ? undefined : this.store.find(GRAPH_KEY)
    return filling || entry?.head === PROVEN ? entry : undefined
  }

  /** The linker, unless nothing is linked. It is made at the first ES module, so a CommonJS app reads no graph. */
  get linker (): Linker | undefined {
    if (this.#started || !this.isWanted) return this.obstacle ? undefined : this.#linker
    this.#started = true
    const entry = this.#entry
    const bytes = entry && this.store.read(entry)
    if (!bytes) return entry && void limit('no linked modules: their entry is damaged')
    this.store.use(entry)
    return this.#linker = new Linker(new Units(bytes), this.scripts!, (run) => withHook(false, run))
  }

  /** Leaves every further ES module to Node. */
  stop (why: string): void {
    if (!this.isWanted) return
    this.#linker?.handOver()
    if (this.#entry) limit(`no linked modules${this.#linker ? ' from here on' : ''}: ${why}`)
    this.obstacle = why
  }

  syncBuiltins (): void {
    this.#linker?.syncBuiltins()
  }

  importingBuiltin (specifier: string): void {
    const url = specifier.startsWith('node:') ? specifier : `node:${specifier}`
    if (copiedByNode.size < copiedByNode.add(url).size) this.#linker?.shareBuiltin(url)
  }

  /** Node has resolved an import to this file. Returns what makes the source to load in its place. */
  resolved (file: string, specifier: string, parentURL: string | undefined): MakeSource | undefined {
    deferral?.beforeLoading(file)
    const { linker } = this
    if (parentURL) this.seen?.add(file)
    else linker?.leaveMain(file)
    const unit = parentURL && linker?.imported(file)
    if (unit) return this.#facadeOf(unit, specifier, parentURL)
    // The module was left to Node after the tracer had rewritten it. Reuse that text, or the tracer would count it
    // twice.
    const left = tracer && linker?.units.find(file)
    const shown = left?.rewritten
    if (shown !== undefined) {
      left!.rewritten = undefined
      return () => shown
    }
    const source = this.#edited(file)
    if (source === undefined) return undefined
    return (rewritten) => {
      const text = rewritten()
      return text === undefined ? source : text + (this.probes?.lineFor(file) ?? '')
    }
  }

  /** Like `resolved`, for an import that the tracer wraps. `false` leaves the wrapper to the tracer's real loader. */
  wrapped (url: string, specifier: string, parentURL: string): MakeSource | undefined | false {
    const file = isFileUrl(url) ? toPath(url) : undefined
    if (file) deferral?.beforeLoading(file)
    const wrapper = (file ?? url.startsWith('node:')) && this.linker?.wrapperOf(file ?? url, specifier)
    if (!wrapper) return false
    if (file) this.seen?.add(file)
    return this.#facadeOf(wrapper, specifier, parentURL)
  }

  #facadeOf (unit: Unit, specifier: string, parentURL: string): MakeSource | undefined {
    const linker = this.#linker!
    if (this.requiring && unit.state === 'evaluating' && !isHelper(parentURL) && parentURL !== unit.url) {
      throw cycleError(`import Module ${specifier}`, parentURL.startsWith('file:') ? toPath(parentURL) : parentURL)
    }
    if (!unit.knownToNode) linker.publish(unit)
    return unit.knownToNode ? undefined : () => linker.facadeOf(unit)
  }

  /** For the first use of a deferred import: the namespace of the file's wrapper, if the tracer gives it one. */
  importWrapped (file: string, specifier: string, importer: string): object | undefined {
    if (!tracer?.wraps(toUrl(file), specifier, toUrl(importer))) return undefined
    const wrapper = this.linker?.wrapperOf(file, specifier)
    return wrapper ? this.linker!.namespaceOfWrapper(wrapper) : importAs(specifier, importer)
  }

  copyBuiltinsOf (file: string): void {
    const unit = this.linker?.units.find(file)
    if (unit) this.linker!.units.copyBuiltinsOf(unit)
  }

  /** Checks a file and routes its imports now, though it will run later. */
  admit (file: string): void {
    const unit = this.linker?.units.find(file)
    if (unit) this.linker!.units.admit(unit)
  }

  /** Node 20's counterpart of `resolved`: Node is about to read this file, for import() or as the entry script. */
  async read (file: string, isMain: boolean): Promise<string | undefined> {
    if (isMain) return this.main(file)
    this.seen?.add(file)
    // Node 20 loads a module in several asynchronous steps, and require() must not meet one that is halfway. So all
    // pending reads wait for the same `setImmediate`, and go through those steps together.
    await (this.#nextBatch ??= new Promise((resolve) => later(() => resolve(this.#nextBatch = undefined))))
    const unit = this.linker?.imported(file)
    return unit ? this.linker!.facadeOf(unit) : this.#edited(file)
  }

  /** Like `read`, for a file that Node 20 reads synchronously, because require() has loaded its importer. */
  readNow (file: string): string | undefined {
    this.seen?.add(file)
    const unit = this.linker?.imported(file)
    if (unit?.state === 'evaluating') throw cycleError(`import Module ${file}`, undefined)
    return unit ? this.linker!.facadeOf(unit) : this.#edited(file)
  }

  /** The source to compile as an ES module, for a file that require() has read and that is not known to be CommonJS. */
  required (file: string, source: string, format: string | undefined, parent: string | undefined): string | undefined {
    if (!this.isWanted || (format !== 'module' && !isUntypedModule(source, format))) return undefined
    this.seen?.add(file)
    const facade = this.linker?.required(file, source, parent)
    // Where the cache cannot see this module's imports, Node would load second instances of linked ones, so linking
    // stops. The command's plain boot has no linker, and carries on to note what loads.
    if (facade === undefined && !this.followsRequire && this.#linker) {
      this.stop('require() has loaded one that is not linked')
    }
    return facade ?? this.#edited(file, source)
  }

  /** The source to run as the main module, in place of the file's. */
  main (file: string): string | undefined {
    this.linker?.leaveMain(file)
    return this.#edited(file)
  }

  /** The source of a module that Node loads itself, if that defers some of its imports or has a probe. */
  #edited (file: string, source?: string): string | undefined {
    return this.obstacle ? undefined : deferral?.moduleSource(file, source) ?? this.probes?.sourceOf(file, source)
  }
}
