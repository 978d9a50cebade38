// Generates facades. A facade is the source that Node gets in place of a linked module's: it has the same exports, and
// evaluating it evaluates the linked module. format.ts shows one. Node then makes the module namespace object, caches a
// failure and serves require(), as for any ES module.
//
// - A home is a `data:` module that declares the variables of re-exported slots, for several facades to share.
// - A twin is a second module with a facade's exports. It is used while an import() is still loading the facade, when
//   Node refuses to hand that over synchronously.
import { isWrapperUrl } from '../private/import-in-the-middle.js'
import { RUNTIME, importNow, requireSource, tryImport, unlessLoading } from '../private/node-esm.js'
import { tracer } from '../tracer/tracer.js'
import { setterOf } from './format.js'
import type { Setter, Unit } from './unit.js'
import type { Units } from './units.js'

type Slot = [module: number, slot: number]

const { stringify } = JSON
/** Names the facade's stack frames after the cache, so that they are not mistaken for the module's. */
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
   * The URL of each slot's home, by the variable's name, such as `v0_1`. Facades have to share the variable: a name
   * that comes through two `export *` is ambiguous unless both lead to the same binding.
   */
  readonly #homes = new Map<string, string>()

  constructor (private readonly units: Units) {}

  /** The source of a module's facade. With `evaluates` false, running it does not evaluate the linked module. */
  sourceOf (unit: Unit, evaluates = true): string {
    unit.knownToNode = true
    const self = importOfSelf('self', unit.url)
    const enter = `${RUNTIME}.enter(${unit.id},self,${evaluates})`
    const ahead = unit.hasMap && unit.state === 'linked' ? callFromDataUrl(enter, unit.url) : ''
    return `${self}${this.#exportsOf(unit)}${ahead}${enter}${SOURCE_URL}`
  }

  /** A facade's `export` statements and variables. `all` puts every variable in the facade itself, or in a home. */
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

  /** Declares and subscribes a variable for each slot. A leaf's is a `var`, since it has no temporal dead zone. */
  #variablesFor (slots: Slot[]): [names: string[], declaration: string] {
    const names = slots.map(([id, slot]) => `v${id}_${slot}`)
    const declared = slots.map(([id], i) => `${this.units.at(id).row.kind === 'module' ? 'let' : 'var'} ${names[i]};`)
    const follow = `${RUNTIME}.follow([${slots.flat().join()}],${setterOf([...names.entries()])});`
    return [names, slots.length > 0 ? declared.join('') + follow : '']
  }

  /**
   * Gives a facade's exports their values before Node evaluates the facade, for a module that has run already. The
   * variables go into homes, which can be evaluated at once.
   */
  fillAhead (unit: Unit): void {
    this.#exportsOf(unit, 'at home')
    const homes = this.units.exportsOf(unit).map(([, id, slot]) => this.#homes.get(`v${id}_${slot}`))
    for (const home of new Set(homes)) if (home) tryImport(home)
    this.complete(unit)
  }

  /** Subscribes the variables of a facade or a home. `slots` is flat: a row's index and a slot for each variable. */
  follow (slots: number[], set: Setter): void {
    for (let i = 0; i < slots.length; i += 2) {
      this.units.at(slots[i]!).watch(slots[i + 1]!, (value) => set(i / 2, value))
    }
  }

  /** Fills the slots of an evaluated module's `export * as ns`, by making those namespace objects. */
  complete (unit: Unit): void {
    for (const [, id, slot, target] of this.units.exportsOf(unit)) {
      const owner = this.units.at(id)
      if (target !== undefined && !(slot in owner.values)) owner.put(slot, this.namespaceOf(this.units.at(target)))
    }
  }

  /** The source of an evaluated module's twin. Its namespace has the same live bindings, but is another object. */
  twinOf (unit: Unit): string {
    return this.#exportsOf(unit, 'own')
  }

  /** The namespace object of an evaluated module: the one that `import()` gives, or failing that a twin's. */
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
