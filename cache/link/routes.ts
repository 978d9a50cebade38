// Routes the imports of linked modules through a tracer's wrappers (wrapper.ts).
//
// The command binds `import { query } from 'db'` straight to the variable in db/lib/query.js, past db/index.js, which
// only re-exports it. But a tracer patches the copy in the wrapper of db/index.js. So under a tracer each import is
// routed: it is bound anew, one re-export at a time, to the first wrapper on its way. That lets one stored graph serve
// with a tracer and without.
import { tracer } from '../tracer/tracer.js'
import { type Details, type Export, type Hop, type Import, TWO_ORIGINS } from './format.js'
import type { Unit } from './unit.js'
import { type CopiedExport, Wrapper } from './wrapper.js'

interface Modules {
  /** The units, by index. Wrappers follow the rows: in a graph of 100 rows, the wrapper of row 7 is at 107. */
  all: Unit[]
  at (id: number): Unit
  detailsOf (unit: Unit): Details
}

interface Table {
  details: Details
  /** The index of each export, by name. It is also that export's slot in the wrapper. */
  indices?: Map<string, number>
  /** The slot that each export has been routed to, by the export's index. */
  bound: Export[]
}

const NO_HOP: Partial<Hop> = []

export class Routes {
  readonly #tables = new Map<Unit, Table>()
  /** The modules whose imports were resolved under a tracer that wraps. */
  readonly #routed = new Set<Unit>()
  /** The routed modules that have yet to give their imports' wrappers a specifier. */
  readonly #unnamed = new Set<Unit>()
  /** The modules that Node has asked for since `#nameWrappers` last ran. */
  readonly #roots: Unit[] = []
  #mergesStars = false

  constructor (private readonly modules: Modules, private readonly count: number) {}

  /** Asks the tracer which of a module's imports get a wrapper, as Node's loader would, and points `needs` at those. */
  route (unit: Unit): void {
    if (!tracer || unit.row.kind !== 'module') return
    const specifiers = this.#tableOf(unit).details[1]
    const { url } = unit
    unit.needs = unit.row.needs.map((id, request) => {
      const needed = this.modules.at(id)
      const { kind } = needed.row
      if (kind === 'json' || unit.deferred?.edges[request] !== undefined) return id
      return tracer!.wraps(needed.url, specifiers[request]!, url, kind) ? this.wrapperOf(needed).id : id
    })
    if (!tracer.wrapping) return
    this.#routed.add(unit)
    this.#unnamed.add(unit)
  }

  /** Called with each module that Node asks for. */
  noteRoot (unit: Unit): void {
    if (tracer?.wrapping) this.#roots.push(unit)
  }

  wrapperOf (unit: Unit): Wrapper {
    const id = this.count + unit.id
    if (!this.modules.all[id]) {
      const wrapping = tracer!.wrapping!
      this.#mergesStars = wrapping.copy.mergesStars
      if (unit.row.kind === 'commonjs') tracer!.stopAt(unit.url)
      this.modules.all[id] = new Wrapper(id, unit, wrapping, (slot) => this.#copyOf(unit, slot))
    }
    return this.modules.all[id] as Wrapper
  }

  runWrapper (wrapper: Wrapper, namespaceOf: (unit: Unit) => unknown): void {
    this.#nameWrappers()
    wrapper.run(this.#slotsOf(wrapper), namespaceOf)
  }

  /**
   * Gives each new wrapper the specifier that the tracer's hooks will be told. Node resolves imports breadth first, so
   * that is the specifier in the importer nearest to the module that Node asked for.
   */
  #nameWrappers (): void {
    const queue = this.#roots.splice(0)
    for (let i = 0; i < queue.length; i++) {
      const unit = queue[i]!.wrapped ?? queue[i]!
      if (!this.#unnamed.delete(unit)) continue
      unit.needs.forEach((id, request) => {
        const needed = this.modules.at(id)
        if (needed instanceof Wrapper) needed.specifier ??= this.#tableOf(unit).details[1][request]
        queue.push(needed)
      })
    }
  }

  /** The indices of the exports that the unit's module namespace has. */
  #slotsOf (unit: Unit): number[] {
    const { length } = this.#tableOf(unit.wrapped ?? unit).details[0]
    const slots: number[] = []
    for (let index = 0; index < length; index++) if (this.#has(unit, index)) slots.push(index)
    return slots
  }

  /**
   * Whether an export survives wrapping. Only a name that arrives through two `export *` can get lost. A wrapper omits
   * most such names. In the module itself, the name is ambiguous once it leads to two wrappers, each with its own copy.
   */
  #has (unit: Unit, index: number): boolean {
    const [requests, name, twice] = this.#tableOf(unit.wrapped ?? unit).details[2][index] ?? NO_HOP
    if (!twice) return true
    if (unit.wrapped) return this.#mergesStars && twice !== TWO_ORIGINS
    // In a cycle of `export *`, the recursion below would never end.
    if (!this.#routed.has(unit) || unit.row.cycle !== undefined) return true
    const variables = [requests!].flat().map((request) => this.modules.at(unit.needs[request]!))
      .filter((from) => this.#has(from, this.#indexOf(from, name!)))
      .map((from) => this.#exportNamed(from, name!).slice(1, 3).join())
    return new Set(variables).size === 1
  }

  #copyOf (unit: Unit, index: number): CopiedExport {
    const { modules } = this
    const [name, id, slot, target] = this.#exportAt(unit, index)
    return { name, origin: modules.at(id), slot, target: target === undefined ? undefined : modules.at(target) }
  }

  /** A module's exports after routing, or `undefined` if no wrapper affects the module. */
  exportsOf (unit: Unit): Export[] | undefined {
    if (!unit.wrapped && !this.#routed.has(unit)) return undefined
    return this.#slotsOf(unit).map((index) => this.#exportAt(unit, index))
  }

  importsOf (unit: Unit): Import[] {
    const { imports } = unit.row.code!
    if (!this.#routed.has(unit)) return imports
    const names = this.#tableOf(unit).details[3]
    return imports.map((imported, i): Import => {
      const [, use, request] = imported
      if (unit.deferred?.edges[request] !== undefined) return imported
      let from = this.modules.at(unit.needs[request]!)
      const name = names[i]
      if (typeof name === 'string') {
        const [, id, slot, target] = this.#exportNamed(from, name)
        // A tracer's hook may have replaced an `export * as ns`, and then the wrapper's slot has the value.
        const origin = this.modules.at(id)
        if (target === undefined || (origin.wrapped && slot in origin.values)) return [id, slot, request]
        from = this.modules.at(target)
      }
      const { reads, calls } = use as Exclude<typeof use, number>
      return [from.id, { reads: reads?.map(([member]) => this.#exportNamed(from, member)), calls }, request]
    })
  }

  #indexOf (unit: Unit, name: string): number {
    const table = this.#tableOf(unit.wrapped ?? unit)
    table.indices ??= new Map(table.details[0].map(([each], i) => [each, i]))
    return table.indices.get(name)!
  }

  #exportNamed (unit: Unit, name: string): Export {
    return this.#exportAt(unit, this.#indexOf(unit, name))
  }

  #exportAt (unit: Unit, index: number): Export {
    if (unit.wrapped) {
      const [name, , , target] = this.#exportAt(unit.wrapped, index)
      return [name, unit.id, index, target]
    }
    const { details, bound } = this.#tableOf(unit)
    if (bound[index]) return bound[index]
    const stored = details[0][index]!
    const hop = details[2][index]
    if (typeof hop?.[0] !== 'number' || !this.#routed.has(unit)) return stored
    const from = this.modules.at(unit.needs[hop[0]]!)
    if (typeof hop[1] !== 'string') return bound[index] = [stored[0], stored[1], stored[2], from.id]
    const [, id, slot, target] = this.#exportNamed(from, hop[1])
    return bound[index] = [stored[0], id, slot, target]
  }

  #tableOf (unit: Unit): Table {
    let table = this.#tables.get(unit)
    if (!table) this.#tables.set(unit, table = { details: this.modules.detailsOf(unit), bound: [] })
    return table
  }
}
