// What `import * as` gives a linked module. Only Node can make a namespace object, and that costs as much as a
// module. So a module that does nothing with one but read its members gets a plain object that has those.
import { define } from './define.js'
import type { Facades } from './facades.js'
import type { Export, NamespaceUse } from './format.js'
import type { Unit } from './unit.js'
import type { Units } from './units.js'

const { setPrototypeOf } = Object
const textOf = Function.prototype.call.bind(Function.prototype.toString) as (value: unknown) => string
const MAY_USE_THIS = /\b(?:this|super|eval)\b|\[native code\]/

export class Namespaces {
  constructor (private readonly units: Units, private readonly facades: Facades) {}

  /** For a module that has been evaluated. */
  forUse (unit: Unit, { reads, calls = [] }: NamespaceUse): unknown {
    if (unit.namespace) return unit.namespace
    return reads && !calls.some((index) => this.#mayUseThis(reads[index]!))
      ? this.viewOf(unit, reads)
      : this.facades.namespaceOf(unit)
  }

  /** A function that is called as a member gets the object as `this`. */
  #mayUseThis ([, id, slot]: Export): boolean {
    const origin = this.units.at(id)
    const value = origin.values[slot]
    if (origin.row.kind !== 'builtin' && !origin.wrapped && origin.mayChange(slot)) return true
    return typeof value === 'function' && MAY_USE_THIS.test(textOf(value))
  }

  viewOf (unit: Unit, reads: Export[]): object {
    // Unlike Object.create(null), this makes no hash table.
    const view = unit.view ??= setPrototypeOf({ [Symbol.toStringTag]: 'Module' }, null) as Record<string, unknown>
    for (let i = 0; i < reads.length; i++) {
      const [name, id, slot, target] = reads[i]!
      if (name in view) continue
      const origin = this.units.at(id)
      if (target !== undefined) {
        view[name] = this.facades.namespaceOf(this.units.at(target))
      } else if (!origin.mayChange(slot)) {
        view[name] = origin.values[slot]
      } else {
        define(view, name, {
          configurable: true,
          get () {
            if (origin.row.kind !== 'module') return undefined
            throw new ReferenceError(`Cannot access '${name}' before initialization`)
          }
        })
        origin.watch(slot, (value) => define(view, name, { value, writable: true }))
      }
    }
    return view
  }
}
