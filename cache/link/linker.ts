// The linker's run-time half; cli/link/ builds the graph. For each ES module that Node is about to load, this decides
// whether Node gets the file itself or a facade of the linked module.
import { digest } from '../digest.js'
import type { Scripts } from '../modules/scripts.js'
import { portable } from '../paths.js'
import { cycleError, executing } from '../private/node-commonjs.js'
import { offerToModules, requireSource, tryImport } from '../private/node-esm.js'
import { leaveOut } from '../tally.js'
import { copyBuiltin, shareBuiltin } from './builtins.js'
import { Evaluator } from './evaluator.js'
import { Facades } from './facades.js'
import { hasDrifted } from './leaves.js'
import { Namespaces } from './namespaces.js'
import type { Unit } from './unit.js'
import type { Units } from './units.js'
import type { Wrapper } from './wrapper.js'

export class Linker {
  readonly #facades: Facades
  readonly #evaluator: Evaluator
  /** The modules left to Node that the tally has counted already. */
  readonly #counted = new Set<string>()
  #isHandingOver = false

  /** `withoutHook` runs its argument with the cache's `import` hook off, since any hook slows each `require`. */
  constructor (readonly units: Units, scripts: Scripts, private readonly withoutHook: (run: () => void) => void) {
    const facades = this.#facades = new Facades(units)
    this.#evaluator = new Evaluator(units, scripts, new Namespaces(units, facades))
    offerToModules({
      follow: facades.follow.bind(facades),
      enter: (id: number, namespace: Record<string, unknown>, evaluates: boolean) => {
        const unit = units.at(id)
        unit.namespace = namespace
        if (evaluates) withoutHook(() => this.#evaluator.evaluate(unit))
        unit.whenEvaluated(() => facades.complete(unit))
      }
    })
  }

  /**
   * Called when Node imports a file. Returns its unit if Node has to get a facade: for a linked ES module, and for
   * CommonJS that has thrown, or changed its exports, since a linked module imported it.
   */
  imported (file: string): Unit | undefined {
    const unit = this.#find(file)
    if (unit?.row.kind === 'module') return this.units.admit(unit) ? unit : undefined
    if (unit?.row.kind !== 'commonjs' || unit.knownToNode) return undefined
    if (unit.state === 'failed' || (unit.state === 'evaluated' && hasDrifted(unit))) return unit
    unit.knownToNode = true
    return undefined
  }

  /** The tracer's wrapper around a file or a built-in, or `undefined` if that module is not linked. */
  wrapperOf (file: string, specifier: string): Wrapper | undefined {
    const unit = this.#find(file)
    if (!unit || unit.row.kind === 'json' || !this.units.admit(unit)) return undefined
    const wrapper = this.units.routes.wrapperOf(unit)
    wrapper.specifier ??= specifier
    return wrapper
  }

  /** Evaluates a wrapper without Node's loader, and returns its namespace. */
  namespaceOfWrapper (wrapper: Wrapper): Record<string, unknown> {
    this.withoutHook(() => this.#evaluator.evaluate(wrapper))
    return this.#facades.namespaceOf(wrapper)
  }

  /** The source that Node's loader gets for a unit. */
  facadeOf (unit: Unit): string {
    if (this.#isHandingOver) return this.#facades.sourceOf(unit, unit.state === 'failed')
    // In an import cycle, a module that Node runs may read the facade's exports before Node evaluates the facade. If
    // another importer has evaluated the linked module by then, the values have to be there.
    unit.knownToNode = true
    if (unit.state === 'evaluated') this.#facades.fillAhead(unit)
    else unit.whenEvaluated(() => unit.namespace ??= tryImport(unit.url))
    return this.#facades.sourceOf(unit)
  }

  /**
   * Gives Node the facade of an evaluated module at once, by require(). That is quicker than `facadeOf` through the
   * loader, but works only if Node has not begun to load the facade.
   */
  publish (unit: Unit): void {
    if (unit.state === 'evaluated' && unit.row.kind === 'module' && !unit.wrapped) this.#facades.namespaceOf(unit)
  }

  /** The facade to compile when this file is required, if it is linked. Another tool may have changed `source`. */
  required (file: string, source: string, parent: string | undefined): string | undefined {
    const unit = this.#find(file)
    if (unit?.row.kind !== 'module') return undefined
    if (unit.state === 'new' && digest(source) !== unit.row.digest) this.units.leave(unit, 'it has changed')
    if (!this.units.admit(unit)) return undefined
    this.#refuseCycle(unit, parent)
    // Node has this module in its cache already, and ignores the source.
    return unit.knownToNode ? '' : this.#facades.sourceOf(unit)
  }

  /** Evaluates the file without Node's loader. Returns false if it is not a linked module. */
  evaluate (file: string): boolean {
    const unit = this.units.find(file)
    if (unit?.row.kind !== 'module' || !this.units.admit(unit)) return false
    this.withoutHook(() => this.#evaluator.evaluate(unit))
    return true
  }

  /** Evaluates a linked module and returns its namespace, or a twin's if an import() is still loading its facade. */
  namespaceWithoutLoader (file: string): Record<string, unknown> | undefined {
    return this.evaluate(file) ? this.#facades.namespaceOf(this.units.find(file)!) : undefined
  }

  /** Evaluates a linked module, and returns the source of its twin for require() to compile. */
  twinOf (file: string): string | undefined {
    return this.namespaceWithoutLoader(file) && this.#facades.twinOf(this.units.find(file)!)
  }

  /**
   * The paths of the linked modules that have run, and of the CommonJS that they import. Wrapped CommonJS is not
   * listed, since import-in-the-middle finds its export names with a lexer of its own.
   */
  get evaluatedFiles (): string[] {
    const evaluated = this.units.all.filter(({ state }) => state === 'evaluated')
    const wrapped = new Set(evaluated.map((unit) => unit.wrapped))
    return evaluated.filter((unit) => unit.row.kind === 'commonjs' ? !wrapped.has(unit) : unit.row.kind === 'module')
      .filter((unit) => !unit.wrapped).map(({ file }) => file)
  }

  /** Throws ERR_REQUIRE_CYCLE_MODULE, as Node does, if the required module leads to one that is still running. */
  #refuseCycle (root: Unit, parent: string | undefined): void {
    if (root.state === 'evaluating') throw cycleError(`require() ES Module ${root.file}`, parent)
    const pending = new Set(root.state === 'linked' ? [root] : [])
    for (const unit of pending) {
      for (const [i, id] of unit.needs.entries()) {
        if (unit.deferred?.edges[i] !== undefined) continue
        const needed = this.units.at(id)
        const running = needed.state === 'evaluating'
        if (running || (needed.row.kind === 'commonjs' && executing.includes(needed.file))) {
          const specifier = this.units.detailsOf(unit)[1][i] ?? needed.url
          throw cycleError(`import ${running ? '' : 'CommonJS '}Module ${specifier}`, unit.file)
        }
        if (needed.state === 'linked') pending.add(needed)
      }
    }
  }

  /** Leaves the entry script to Node, which has to load the main module itself. */
  leaveMain (file: string): void {
    const unit = this.units.find(file)
    if (unit?.state === 'new' && unit.row.kind === 'module') this.units.leave(unit, 'it is the entry', false)
    else if (unit) unit.knownToNode = true
  }

  /** Copies the built-ins' exports again, after the app has called `syncBuiltinESMExports`. */
  syncBuiltins (): void {
    this.units.all.forEach((unit) => unit.row.kind === 'builtin' && unit.state === 'evaluated' && copyBuiltin(unit))
  }

  /** Called before Node first imports a built-in, so that it gets the values that linked modules have. */
  shareBuiltin (url: string): void {
    const unit = this.units.find(url)
    if (unit?.state === 'evaluated' && !unit.namespace) shareBuiltin(unit)
  }

  /**
   * Called when linking stops, as when tsx registers its loader. Gives Node a facade for each module that has run or is
   * about to, since Node would otherwise load a second instance of it.
   */
  handOver (): void {
    this.units.all.forEach(({ row, file }) => row.kind === 'builtin' && this.shareBuiltin(file))
    const modules = this.units.all.filter(({ row, isLinked }) => row.kind === 'module' && isLinked)
    const due = new Set(modules.filter(({ state, knownToNode }) => knownToNode || state === 'evaluating'))
    for (const { needs, deferred } of due) {
      for (const [i, id] of needs.entries()) if (deferred?.edges[i] === undefined) due.add(this.units.at(id))
    }
    this.#isHandingOver = true
    for (const unit of modules) {
      if (unit.knownToNode || (unit.state !== 'evaluated' && unit.state !== 'failed' && !due.has(unit))) continue
      try {
        // A wrapper's URL is no file's, so Node has to ask the cache's hook for it.
        if (unit.wrapped) tryImport(unit.url)
        else requireSource(this.facadeOf(unit), unit.file)
      } catch (error) {
        if (error !== unit.error) throw error
      }
    }
  }

  #find (file: string): Unit | undefined {
    const unit = this.units.find(file)
    const name = portable(file)
    if (!unit && Object.hasOwn(this.units.graph.left, name) && !this.#counted.has(name)) {
      this.#counted.add(name)
      leaveOut('linked', name, this.units.graph.left[name]!)
    }
    return unit
  }
}
