// Decides which modules are linked, and what each of their imports is bound to.
//
// An import is late if its module can see it before it has its last value: in a circle, or from a function that
// another module calls before the body has run. A module is early if it has such imports, or if a late import
// reaches one of its functions, which then has to exist before its body runs.
import { type Binding, Bindings } from './bindings.js'
import { componentsOf } from './circles.js'
import type { Slot } from './declarations.js'
import type { File } from './survey.js'
import { Unfit } from './syntax.js'
import { ANY, type Use } from './uses.js'

export interface Member { name: string, binding: Binding, isCalled: boolean }

export interface Bound {
  local: string
  use: Use
  binding: Binding
  /** The module that it names. */
  from: File
  /** For a namespace that is only read. */
  members?: Member[]
  isLate: boolean
}

export interface Planned {
  imports: Bound[]
  exports: Map<string, Binding>
  circle?: File[]
  isEarly: boolean
  /** Others can see its exports while its body runs. */
  isWatched: boolean
}

export const slotOf = ({ file, slot, target }: Binding): Slot | undefined => (
  target ? undefined : file.linkable?.slots[slot]
)

export class Plan {
  readonly modules = new Map<File, Planned>()
  readonly #bindings = new Bindings()
  /** The modules whose functions may be called before their bodies run. */
  readonly #called = new Set<File>()

  /** Sets `left` on each file that cannot be linked. */
  constructor (files: Iterable<File>) {
    for (const component of componentsOf(files, ({ needs }) => needs)) {
      const why = this.#obstacleIn(component)
      if (!why) continue
      for (const file of component) {
        file.left ??= why
        this.modules.delete(file)
      }
    }
  }

  #obstacleIn (component: File[]): string | undefined {
    if (component.some(({ left, needs }) => left || needs.some((needed) => needed.left))) {
      return 'it imports a module that is left to Node'
    }
    if (!component[0]!.linkable) return undefined
    const circle = component.length > 1 || component[0]!.needs.includes(component[0]!) ? component : undefined
    try {
      for (const file of component) this.modules.set(file, this.#bind(file, circle))
      if (circle) this.#planCircle(new Set(circle))
      return undefined
    } catch (error) {
      if (error instanceof Unfit) return error.message
      if (error instanceof RangeError) return 'its exports are passed on too often'
      throw error
    }
  }

  #bind (file: File, circle: File[] | undefined): Planned {
    const { imports, exports, uses } = file.linkable!
    for (const exported of exports.values()) if (typeof exported !== 'number') this.#bindings.of(file, exported)
    const bound = [...imports].flatMap(([local, reference]): Bound[] => {
      const binding = this.#bindings.of(file, reference)
      const use = uses.get(local)
      if (!use) return []
      const members = binding.target && !use.whole ? this.#membersOf(binding.target, use, circle) : undefined
      return [{ local, use, binding, from: file.needs[reference.request]!, members, isLate: false }]
    })
    return { imports: bound, exports: this.#bindings.exportsOf(file), circle, isEarly: false, isWatched: false }
  }

  /** A list of all members costs more than the namespace, but a circle cannot have that in time. */
  #membersOf (target: File, { members }: Use, circle: File[] | undefined): Member[] | undefined {
    if (target.kind === 'builtin' || (members.has(ANY) && !circle)) return undefined
    const names = members.has(ANY) ? this.#bindings.exportsOf(target).keys() : members.keys() as Iterable<string>
    return [...names].flatMap((name) => {
      const binding = this.#bindings.member(target, name)
      return binding ? { name, binding, isCalled: Boolean(members.get(name) || members.get(ANY)) } : []
    })
  }

  #planCircle (circle: Set<File>): void {
    for (const file of circle) {
      const { watched } = file.linkable!
      if (typeof watched === 'string') throw new Unfit(watched)
      Object.assign(this.modules.get(file)!, { isEarly: true, isWatched: true })
    }
    const called = new Set<File>()
    for (const file of circle) {
      for (const bound of this.modules.get(file)!.imports) if (circle.has(bound.from)) this.#makeLate(bound, circle, called)
    }
    for (const file of called) {
      const planned = this.modules.get(file)!
      planned.isEarly = true
      for (const bound of planned.imports) if (bound.use.isHoisted) this.#makeLate(bound, circle, called)
    }
    for (const file of called) this.#called.add(file)
  }

  #makeLate (bound: Bound, circle: Set<File>, called: Set<File>): void {
    const { binding, members } = bound
    const { target } = binding
    // It is there before any module runs.
    if (target?.kind === 'builtin') return void (bound.isLate = true)
    if (target && !members) throw new Unfit('it could pass on a namespace before that module has run')
    const reached = members ?? [{ binding, isCalled: false }]
    for (const { binding, isCalled } of reached) {
      const slot = slotOf(binding)
      const mayRun = slot?.kind === 'function' || (target !== undefined && circle.has(target))
      if (binding.target || slot?.isUnhoisted || (isCalled && mayRun && !slot?.ignoresThis)) {
        throw new Unfit('its circle could tell a linked module from Node\'s before all of it has run')
      }
      if (slot?.kind === 'function' && !this.#called.has(binding.file)) called.add(binding.file)
      const origin = this.modules.get(binding.file)
      if (origin && slot?.kind !== 'function') origin.isWatched ||= typeof binding.file.linkable!.watched !== 'string'
    }
    bound.isLate = true
  }
}
