// Decides, for each ES module that Node is about to load, whether it gets the file or a facade of the linked module.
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
  readonly #counted = new Set<string>()
  #isHandingOver = false

  /** `withoutHook` runs its argument with the cache's hooks for `import` out of the way of each `require`. */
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

  /** The module that Node has to get a facade for, if it loads this file. */
  imported (file: string): Unit | undefined {
    const unit = this.#find(file)
    if (unit?.row.kind === 'module') return this.units.admit(unit) ? unit : undefined
    if (unit?.row.kind !== 'commonjs' || unit.knownToNode) return undefined
    if (unit.state === 'failed' || (unit.state === 'evaluated' && hasDrifted(unit))) return unit
    unit.knownToNode = true
    return undefined
  }

  /** The tracer's wrapper around a file or a built-in, if that is linked. */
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

  facadeOf (unit: Unit): string {
    if (this.#isHandingOver) return this.#facades.sourceOf(unit, unit.state === 'failed')
    // A circle among Node's own modules may use the facade before its turn, when another importer has evaluated it.
    unit.knownToNode = true
    if (unit.state === 'evaluated') this.#facades.fillAhead(unit)
    else unit.whenEvaluated(() => unit.namespace ??= tryImport(unit.url))
    return this.#facades.sourceOf(unit)
  }

  /** The quicker way to that, for a module whose facade Node has not begun to load. */
  publish (unit: Unit): void {
    if (unit.state === 'evaluated' && unit.row.kind === 'module' && !unit.wrapped) this.#facades.namespaceOf(unit)
  }

  /** The source to compile for require(), if this file is linked. `source` may have passed through other tools. */
  required (file: string, source: string, parent: string | undefined): string | undefined {
    const unit = this.#find(file)
    if (unit?.row.kind !== 'module') return undefined
    if (unit.state === 'new' && digest(source) !== unit.row.digest) this.units.leave(unit, 'it has changed')
    if (!this.units.admit(unit)) return undefined
    this.#refuseCycle(unit, parent)
    // Node ignores the source of a module that it has.
    return unit.knownToNode ? '' : this.#facades.sourceOf(unit)
  }

  /** Evaluates the file without Node's loader. Returns false if it is no linked module. */
  evaluate (file: string): boolean {
    const unit = this.units.find(file)
    if (unit?.row.kind !== 'module' || !this.units.admit(unit)) return false
    this.withoutHook(() => this.#evaluator.evaluate(unit))
    return true
  }

  /** For a linked module whose facade an import() is still loading, its namespace or a twin's. */
  namespaceWithoutLoader (file: string): Record<string, unknown> | undefined {
    return this.evaluate(file) ? this.#facades.namespaceOf(this.units.find(file)!) : undefined
  }

  /** The same for require(), which needs the source of a twin. */
  twinOf (file: string): string | undefined {
    return this.namespaceWithoutLoader(file) && this.#facades.twinOf(this.units.find(file)!)
  }

  /** But for wrapped CommonJS, whose names import-in-the-middle finds in a way of its own. */
  get evaluatedFiles (): string[] {
    const evaluated = this.units.all.filter(({ state }) => state === 'evaluated')
    const wrapped = new Set(evaluated.map((unit) => unit.wrapped))
    return evaluated.filter((unit) => unit.row.kind === 'commonjs' ? !wrapped.has(unit) : unit.row.kind === 'module')
      .filter((unit) => !unit.wrapped).map(({ file }) => file)
  }

  /** Node refuses to require a graph that reaches a module whose evaluation led to the call. */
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

  /** The main module has to be Node's own. */
  leaveMain (file: string): void {
    const unit = this.units.find(file)
    if (unit?.state === 'new' && unit.row.kind === 'module') this.units.leave(unit, 'it is the entry', false)
    else if (unit) unit.knownToNode = true
  }

  /** After `syncBuiltinESMExports`. */
  syncBuiltins (): void {
    this.units.all.forEach((unit) => unit.row.kind === 'builtin' && unit.state === 'evaluated' && copyBuiltin(unit))
  }

  /** Before Node's own first import of it. */
  shareBuiltin (url: string): void {
    const unit = this.units.find(url)
    if (unit?.state === 'evaluated' && !unit.namespace) shareBuiltin(unit)
  }

  /** Gives Node a facade for each module that has run or is about to, since the cache will see no more imports. */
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
