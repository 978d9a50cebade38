// A facade is the source that Node gets in place of a linked module's. It has the same exports, and evaluating it
// evaluates the module. Node makes the namespace, caches a failure and serves require() from it, as for any module.
import { isWrapperUrl } from '../private/import-in-the-middle.js'
import { RUNTIME, importNow, requireSource, tryImport, unlessLoading } from '../private/node-esm.js'
import { tracer } from '../tracer/tracer.js'
import { setterOf } from './format.js'
import type { Setter, Unit } from './unit.js'
import type { Units } from './units.js'

type Slot = [module: number, slot: number]

const { stringify } = JSON
/** Keeps the facade's own frame from passing for the module's. */
const SOURCE_URL = '\n//# sourceURL=fastify-async-init/cache'

/** The statement with which the module at a URL imports its own namespace. */
export const importOfSelf = (local: string, url: string): string => (
  `import*as ${local} from${stringify(isWrapperUrl(url) ? url : `.${url.slice(url.lastIndexOf('/'))}`)};`
)

/**
 * An import of a `data:` module that makes the facade's call to `enter`. A facade has its module's URL, so Node would
 * translate the facade's own stack frame through that module's source map.
 */
function callFromDataUrl (enter: string, url: string): string {
  const importSelf = encodeURIComponent(`import*as self from${stringify(url)};`)
  return `import${stringify(`data:text/javascript,${importSelf}${enter}${encodeURIComponent(SOURCE_URL)}`)};`
}

export class Facades {
  /**
   * The URL of the module that has a slot's variable, for slots that several facades export. Two `export *` of one
   * name are ambiguous unless both lead to the same variable.
   */
  readonly #homes = new Map<string, string>()

  constructor (private readonly units: Units) {}

  sourceOf (unit: Unit, evaluates = true): string {
    unit.knownToNode = true
    const self = importOfSelf('self', unit.url)
    const enter = `${RUNTIME}.enter(${unit.id},self,${evaluates})`
    const ahead = unit.hasMap && unit.state === 'linked' ? callFromDataUrl(enter, unit.url) : ''
    return `${self}${this.#exportsOf(unit)}${ahead}${enter}${SOURCE_URL}`
  }

  #exportsOf (unit: Unit, all?: 'own' | 'at home'): string {
    const exports = this.units.exportsOf(unit)
    // A tracer would put a wrapper around a facade's import of a built-in.
    const isImported = ({ row }: Unit): boolean => row.kind === 'builtin' && !tracer
    const own = new Map<string, Slot>()
    const homeless = new Map<string, Slot>()
    for (const [, id, slot] of exports) {
      const key = `v${id}_${slot}`
      const { passedOn } = this.units.at(id).row
      if (isImported(this.units.at(id)) || (this.#homes.has(key) && all !== 'own')) continue
      const where = all === 'at home' || (passedOn && !all) ? homeless : own
      where.set(key, [id, slot])
    }
    if (homeless.size > 0) {
      const [names, declaration] = this.#variablesFor([...homeless.values()])
      const home = `data:text/javascript,${declaration}export{${names.join()}}`
      for (const key of names) this.#homes.set(key, home)
    }

    const lists = new Map<string | undefined, string[]>()
    for (const [name, id, slot] of exports) {
      const origin = this.units.at(id)
      const key = `v${id}_${slot}`
      const [from, there] = isImported(origin)
        ? [origin.url, stringify(origin.row.names![slot])]
        : [own.has(key) ? undefined : this.#homes.get(key), key]
      if (!lists.get(from)?.push(`${there} as ${stringify(name)}`)) lists.set(from, [`${there} as ${stringify(name)}`])
    }
    const statements = [...lists].map(([from, list]) => (
      `export{${list.join()}}${from ? `from${stringify(from)}` : ''};`
    ))
    return statements.join('') + this.#variablesFor([...own.values()])[1]
  }

  /** Declares a variable for each slot, and has them follow it. What CommonJS exports has no dead zone. */
  #variablesFor (slots: Slot[]): [names: string[], declaration: string] {
    const names = slots.map(([id, slot]) => `v${id}_${slot}`)
    const declared = slots.map(([id], i) => `${this.units.at(id).row.kind === 'module' ? 'let' : 'var'} ${names[i]};`)
    const follow = `${RUNTIME}.follow([${slots.flat().join()}],${setterOf([...names.entries()])});`
    return [names, slots.length > 0 ? declared.join('') + follow : '']
  }

  /** For a facade that cannot be evaluated ahead of its turn, though its module has been: its variables can. */
  fillAhead (unit: Unit): void {
    this.#exportsOf(unit, 'at home')
    const homes = this.units.exportsOf(unit).map(([, id, slot]) => this.#homes.get(`v${id}_${slot}`))
    for (const home of new Set(homes)) if (home) tryImport(home)
    this.complete(unit)
  }

  /** Called by a facade or a home, with a module's index and a slot for each of its variables. */
  follow (slots: number[], set: Setter): void {
    for (let i = 0; i < slots.length; i += 2) {
      this.units.at(slots[i]!).watch(slots[i + 1]!, (value) => set(i / 2, value))
    }
  }

  /** Makes the namespaces that an evaluated module exports. */
  complete (unit: Unit): void {
    for (const [, id, slot, target] of this.units.exportsOf(unit)) {
      const owner = this.units.at(id)
      if (target !== undefined && !(slot in owner.values)) owner.put(slot, this.namespaceOf(this.units.at(target)))
    }
  }

  /** For a module that has been evaluated, the source of a twin, whose namespace differs only in being another. */
  twinOf (unit: Unit): string {
    return this.#exportsOf(unit, 'own')
  }

  /** For a module that has been evaluated. It is the object that `import()` gives too. */
  namespaceOf (unit: Unit): Record<string, unknown> {
    if (unit.namespace) return unit.namespace
    if (unit.row.kind === 'module' && !unit.knownToNode && !unit.wrapped) {
      const source = this.sourceOf(unit)
      unit.knownToNode = unlessLoading(() => requireSource(source, unit.file)) !== undefined
    } else {
      unit.namespace = tryImport(unit.url, unit.row.kind === 'json')
    }
    if (unit.namespace) return unit.namespace
    const twin = unit.namespace = importNow(`data:text/javascript,${encodeURIComponent(this.twinOf(unit))}`)
    this.complete(unit)
    return twin
  }
}
