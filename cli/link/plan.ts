// Decides which modules are linked, and what each of their imports is bound to.
//
// An import is late if its module can see it before it has its last value: in a circle, or from a function that
// another module calls before the body has run. A module is early if that can really happen, and its functions
// then have to exist before its body runs. In most circles it cannot, and late imports are only set afterwards.
import { IMPORTS_LEFT } from '../../cache/link/format.js'
import { type Binding, Bindings } from './bindings.js'
import { componentsOf } from './circles.js'
import type { Slot } from './declarations.js'
import { attempt } from './read-module.js'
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
  request: number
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
  readonly bindings = new Bindings()

  /** Sets `left` on each file that cannot be linked. */
  constructor (files: File[]) {
    const components = componentsOf(files, ({ needs }) => needs)
    for (let again = true; again;) {
      this.modules.clear()
      for (const component of components) this.#plan(component)
      const circles = components.filter((component) => component[0]!.left && this.#sparesLeftCircle(component))
      again = circles.length + files.filter((file) => file.left && this.#sparesStars(file)).length > 0
    }
  }

  #plan (component: File[]): void {
    const why = this.#obstacleIn(component)
    for (const file of why ? component : []) {
      file.left ??= why
      this.modules.delete(file)
    }
  }

  #obstacleIn (component: File[]): string | undefined {
    if (component.some(({ left, needs }) => left || needs.some((needed) => needed.left))) {
      return IMPORTS_LEFT
    }
    if (!component[0]!.linkable) return undefined
    const circle = isCircle(component) ? component : undefined
    try {
      for (const file of component) {
        const { exports } = file.linkable!
        for (const exported of exports.values()) if (typeof exported !== 'number') this.bindings.of(file, exported)
        const imports = this.#importsOf(file, circle !== undefined)
        const planned = { imports, exports: this.bindings.exportsOf(file), circle, isEarly: false, isWatched: false }
        this.modules.set(file, planned)
      }
      if (circle) this.#planCircle(new Set(circle))
      return undefined
    } catch (error) {
      if (error instanceof Unfit) return error.message
      if (error instanceof RangeError) return 'its exports are passed on too often'
      throw error
    }
  }

  #importsOf (file: File, inCircle: boolean): Bound[] {
    const { imports, uses } = file.linkable!
    return [...imports].flatMap(([local, reference]): Bound[] => {
      const binding = this.bindings.of(file, reference)
      const use = uses.get(local)
      if (!use) return []
      const members = binding.target && !use.whole ? this.#membersOf(binding.target, use, inCircle) : undefined
      const { request } = reference
      return [{ local, use, binding, from: file.needs[request]!, request, members, isLate: false }]
    })
  }

  /** A list of all members costs more than the namespace, but a circle cannot have that in time. */
  #membersOf (target: File, { members }: Use, inCircle: boolean): Member[] | undefined {
    if (members.has(ANY) && (!inCircle || target.kind === 'builtin')) return undefined
    const names = members.has(ANY) ? this.bindings.exportsOf(target).keys() : members.keys() as Iterable<string>
    return [...names].flatMap((name) => {
      const binding = this.bindings.member(target, name)
      return binding ? { name, binding, isCalled: Boolean(members.get(name) || members.get(ANY)) } : []
    })
  }

  #planCircle (circle: Set<File>): void {
    const importsOf = (file: File): Bound[] => this.modules.get(file)!.imports
    const quiet = isQuiet(circle)
    for (const file of circle) for (const bound of importsOf(file)) bound.isLate = circle.has(bound.from)
    if (quiet) return
    for (const file of circle) {
      const { watched } = file.linkable!
      if (typeof watched === 'string') throw new Unfit(watched)
      Object.assign(this.modules.get(file)!, { isEarly: true, isWatched: true })
    }
    const seen = this.#seenEarly(circle, importsOf)
    for (const [, bound] of seen) refuseUnfaithful(bound, circle)
    for (const [file, bound] of seen) {
      bound.isLate = this.modules.get(file)!.isEarly = true
      for (const { binding } of this.#reachedBy(bound)) {
        const origin = this.modules.get(binding.file)
        if (!origin) continue
        if (slotOf(binding)?.kind === 'function') origin.isEarly = true
        else origin.isWatched ||= typeof binding.file.linkable!.watched !== 'string'
      }
    }
  }

  /** The imports that code can read before the circle has been evaluated, each with the module that has it. */
  #seenEarly (circle: Set<File>, importsOf: (file: File) => Bound[]): [File, Bound][] {
    const seen = [...circle].flatMap((file) => (
      importsOf(file).filter(({ from }) => circle.has(from)).map((bound): [File, Bound] => [file, bound])
    ))
    const called = new Set<File>()
    for (const [, bound] of seen) {
      for (const { binding } of this.#reachedBy(bound)) {
        const { file } = binding
        if (slotOf(binding)?.kind !== 'function' || called.size === called.add(file).size) continue
        for (const each of importsOf(file)) if (each.use.isHoisted && !circle.has(each.from)) seen.push([file, each])
      }
    }
    return seen
  }

  #reachedBy ({ binding, members }: Bound): { binding: Binding }[] {
    if (members || !binding.target || binding.target.kind === 'builtin') return members ?? [{ binding }]
    return [...this.bindings.exportsOf(binding.target).values()].map((each) => ({ binding: each }))
  }

  /**
   * All of a facade's variables are in their dead zone until its turn. So a module whose functions or `var`s could be
   * read before that, by a circle that Node loads, is left to Node too. Returns whether there was one.
   */
  #sparesLeftCircle (component: File[]): boolean {
    const circle = new Set(component)
    if (!isCircle(component) || isQuiet(circle)) return false
    const linked: File[] = []
    try {
      for (const [, bound] of this.#seenEarly(circle, (file) => this.#importsOf(file, true))) {
        for (const { binding } of [bound, ...this.#reachedBy(bound)]) {
          const isOwn = binding.slot >= 0 && slotOf(binding)?.kind !== 'lexical'
          if (isOwn && this.modules.has(binding.file)) linked.push(binding.file)
        }
      }
    } catch (error) {
      if (!(error instanceof Unfit)) throw error
    }
    for (const file of linked) file.left ??= 'a circle that is left to Node could use it before it has run'
    return linked.length > 0
  }

  /** For a module that Node loads, leaves to Node what `behindStarsOf` names. Returns whether any of it was linked. */
  #sparesStars (file: File): boolean {
    const paths = file.linkable && file.linkable.stars.length > 1 && attempt(() => this.bindings.behindStarsOf(file))
    const linked = paths instanceof Set ? [...this.modules.keys()].filter(({ path }) => paths.has(path)) : []
    for (const each of linked) each.left ??= 'two `export *` lead through it to one name, and Node has to compare them'
    return linked.length > 0
  }
}

const isCircle = ([first, second]: File[]): boolean => second !== undefined || first!.needs.includes(first!)

/** Whether no module of a circle can reach another, or run a function that could, until all of them have run. */
function isQuiet (circle: Set<File>): boolean {
  return [...circle].every(({ linkable, needs }) => {
    const { imports, uses, callsOwn } = linkable!
    const inner = [...uses].filter(([local]) => circle.has(needs[imports.get(local)!.request]!))
    return inner.length === 0 || (!callsOwn && inner.every(([, use]) => !use.isEager))
  })
}

/** Only Node can make a namespace, and a facade does so once its module has run. Until then a view stands for it. */
function refuseUnfaithful ({ binding: own, members }: Bound, circle: Set<File>): void {
  const { target } = own
  if (target?.kind === 'builtin') return
  if (target && !members) throw new Unfit('its circle could pass on a namespace before that module has run')
  for (const { binding, isCalled } of members ?? (target ? [] : [{ binding: own, isCalled: false }])) {
    const slot = slotOf(binding)
    if (binding.target) throw new Unfit('its circle could reach a namespace before that module has run')
    if (slot?.isUnhoisted) throw new Unfit('its circle could call a nameless default export before its module has run')
    if (isCalled && (slot?.kind === 'function' || circle.has(target!)) && !slot?.ignoresThis) {
      throw new Unfit('its circle could call a function on a namespace before that module has run')
    }
  }
}
