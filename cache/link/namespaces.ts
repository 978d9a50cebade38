// Supplies the value of `import * as ns` in a linked module. Only Node can make a module namespace object, and that
// costs as much as loading a module. So a module that only reads members, as in `ns.count`, gets a view: a plain object
// with those members.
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

  /** A view of an evaluated module if the importer could not tell the difference, and else its real namespace. */
  forUse (unit: Unit, { reads, calls = [] }: NamespaceUse): unknown {
    if (unit.namespace) return unit.namespace
    return reads && !calls.some((index) => this.#mayUseThis(reads[index]!))
      ? this.viewOf(unit, reads)
      : this.facades.namespaceOf(unit)
  }

  /** Whether a call such as `ns.wait()` could see the view, which it gets as `this`. */
  #mayUseThis ([, id, slot]: Export): boolean {
    const origin = this.units.at(id)
    const value = origin.values[slot]
    if (origin.row.kind !== 'builtin' && !origin.wrapped && origin.mayChange(slot)) return true
    return typeof value === 'function' && MAY_USE_THIS.test(textOf(value))
  }

  /** The module's view, with these members added. Each is a live binding, with its temporal dead zone. */
  viewOf (unit: Unit, reads: Export[]): object {
    // Unlike `Object.create(null)`, this keeps the object out of V8's slow dictionary mode.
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
