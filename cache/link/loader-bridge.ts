// Whether this process uses linked modules, and where Node's loaders meet them.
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

/** Makes the source that Node gets for a URL. `rewritten` gives what a tracer's loader makes of the file, if other. */
export type MakeSource = (rewritten: () => string | undefined) => string

export class LoaderBridge {
  /** Why nothing is linked from now on. */
  obstacle: string | undefined
  /** Node is loading the imports of a module for require(), and not for import(). */
  requiring = false
  /** In the command's process, the files that Node has loaded, or may have loaded, as ES modules. */
  readonly seen = filling ? new Set<string>() : undefined
  /** The cache hears of what an ES module imports when require() loads it. */
  followsRequire = seesEveryImport
  /** In the command's process, what tells it of the modules that Node runs. */
  probes: Probes | undefined
  #linker: Linker | undefined
  #started = false
  #nextBatch: Promise<void> | undefined

  constructor (private readonly store: Store, private readonly scripts: Scripts | undefined) {
    if (!this.isWanted) return
    const obstacle = scripts ? obstacleToLinking() : 'a debugger, coverage or another tool has to compile them'
    if (obstacle) this.stop(obstacle)
  }

  get isWanted (): boolean {
    return !this.obstacle && Boolean(this.seen ?? deferral ?? this.#entry)
  }

  get #entry (): Entry | undefined {
    const entry = ignoresLinks ? undefined : this.store.find(GRAPH_KEY)
    return filling || entry?.head === PROVEN ? entry : undefined
  }

  /** The graph is read at the first ES module. */
  get linker (): Linker | undefined {
    if (this.#started || !this.isWanted) return this.obstacle ? undefined : this.#linker
    this.#started = true
    const entry = this.#entry
    const bytes = entry && this.store.read(entry)
    if (!bytes) return entry && void limit('no linked modules: their entry is damaged')
    this.store.use(entry)
    return this.#linker = new Linker(new Units(bytes), this.scripts!, (run) => withHook(false, run))
  }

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
    // The tracer has seen the source already, and would count the module twice.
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

  /** The same for an import that the tracer wraps. `false` leaves it to the real loader. */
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

  /** Links a file now, to run later. */
  admit (file: string): void {
    const unit = this.linker?.units.find(file)
    if (unit) this.linker!.units.admit(unit)
  }

  /** The same without hooks: Node is about to read this file, for import() or as the entry. */
  async read (file: string, isMain: boolean): Promise<string | undefined> {
    if (isMain) return this.main(file)
    this.seen?.add(file)
    // Node 20 loads each module in steps, and require() must not meet one that is halfway. So all take them together.
    await (this.#nextBatch ??= new Promise((resolve) => later(() => resolve(this.#nextBatch = undefined))))
    const unit = this.linker?.imported(file)
    return unit ? this.linker!.facadeOf(unit) : this.#edited(file)
  }

  /** And for require(). */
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
    // The command's first boot has nothing linked yet, and goes on to note what loads.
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
