// The linker's second step: decides which modules are linked, and which binding each of their imports refers to.
//
// Most of this file is about import cycles, in which code can run before the modules that it imports. The terms:
// - A late import may not have its final value when its module is set up. It comes from the same cycle, or is read by a
//   hoisted function that another module calls first. The cache sets it afterwards.
// - An early module has hoisted functions that can be called before its body has run, so they have to exist by then.
// - A watched module has exports that other modules can read while its body runs.
// - A cycle is quiet if none of its modules can read an import from the cycle until all have run. Most cycles are, and
//   need late imports but no early or watched modules.
import { IMPORTS_LEFT } from '../../cache/link/format.js'
import type { Slot } from '../syntax/declarations.js'
import { resultOrReason, Unsupported } from '../syntax/reasons.js'
import { type Binding, Bindings } from './bindings.js'
import { stronglyConnected } from './cycles.js'
import type { File } from './survey.js'
import { ANY, type Use } from './uses.js'

/** A property that is read from a namespace import, such as `join` in `path.join()`. */
export interface Member { name: string, binding: Binding, isCalled: boolean }

/** An import that the module's code uses, with the binding that it resolves to. */
export interface BoundImport {
  local: string
  use: Use
  binding: Binding
  /** The module that the `import` statement names. With re-exports, `binding.file` is another. */
  from: File
  request: number
  /** For a namespace import that is used only as in `ns.name`, the members that are read. */
  members?: Member[]
  isLate: boolean
}

export interface ModulePlan {
  imports: BoundImport[]
  exports: Map<string, Binding>
  cycle?: File[]
  isEarly: boolean
  /** Other modules can read its exports while its body runs. */
  isWatched: boolean
}

export const slotOf = ({ file, slot, target }: Binding): Slot | undefined => (
  target ? undefined : file.linkable?.slots[slot]
)

export class Plan {
  readonly modules = new Map<File, ModulePlan>()
  readonly bindings = new Bindings()

  /**
   * Sets `left` on each file that cannot be linked. Leaving one file can force others out, so it repeats until stable.
   */
  constructor (files: File[]) {
    const components = stronglyConnected(files, ({ needs }) => needs)
    for (let again = true; again;) {
      this.modules.clear()
      for (const component of components) this.#plan(component)
      const cycles = components.filter((component) => component[0]!.left && this.#leaveIfUsedEarly(component))
      again = cycles.length + files.filter((file) => file.left && this.#leaveBehindStars(file)).length > 0
    }
  }

  #plan (component: File[]): void {
    const why = this.#obstacleIn(component)
    for (const file of why ? component : []) {
      file.left ??= why
      this.modules.delete(file)
    }
  }

  /** Plans one module or one cycle. Returns the reason if it has to be left to Node. */
  #obstacleIn (component: File[]): string | undefined {
    if (component.some(({ left, needs }) => left || needs.some((needed) => needed.left))) {
      return IMPORTS_LEFT
    }
    if (!component[0]!.linkable) return undefined
    const cycle = isCycle(component) ? component : undefined
    try {
      for (const file of component) {
        const { exports } = file.linkable!
        for (const exported of exports.values()) if (typeof exported !== 'number') this.bindings.of(file, exported)
        const imports = this.#importsOf(file, cycle !== undefined)
        const planned = { imports, exports: this.bindings.exportsOf(file), cycle, isEarly: false, isWatched: false }
        this.modules.set(file, planned)
      }
      if (cycle) this.#planCycle(new Set(cycle))
      return undefined
    } catch (error) {
      if (error instanceof Unsupported) return error.message
      if (error instanceof RangeError) return 'its exports are passed on too often'
      throw error
    }
  }

  #importsOf (file: File, inCycle: boolean): BoundImport[] {
    const { imports, uses } = file.linkable!
    return [...imports].flatMap(([local, reference]): BoundImport[] => {
      const binding = this.bindings.of(file, reference)
      const use = uses.get(local)
      if (!use) return []
      const members = binding.target && !use.whole ? this.#membersOf(binding.target, use, inCycle) : undefined
      const { request } = reference
      return [{ local, use, binding, from: file.needs[request]!, request, members, isLate: false }]
    })
  }

  /**
   * The members that a module reads from a namespace import. With `ns[key]` that is all of them, which costs more than
   * the namespace object. So they are then listed only in a cycle, where that object does not exist in time.
   */
  #membersOf (target: File, { members }: Use, inCycle: boolean): Member[] | undefined {
    if (members.has(ANY) && (!inCycle || target.kind === 'builtin')) return undefined
    const names = members.has(ANY) ? this.bindings.exportsOf(target).keys() : members.keys() as Iterable<string>
    return [...names].flatMap((name) => {
      const binding = this.bindings.member(target, name)
      return binding ? { name, binding, isCalled: Boolean(members.get(name) || members.get(ANY)) } : []
    })
  }

  #planCycle (cycle: Set<File>): void {
    const importsOf = (file: File): BoundImport[] => this.modules.get(file)!.imports
    const quiet = isQuiet(cycle)
    for (const file of cycle) for (const bound of importsOf(file)) bound.isLate = cycle.has(bound.from)
    if (quiet) return
    for (const file of cycle) {
      const { watched } = file.linkable!
      if (typeof watched === 'string') throw new Unsupported(watched)
      Object.assign(this.modules.get(file)!, { isEarly: true, isWatched: true })
    }
    const seen = this.#seenEarly(cycle, importsOf)
    for (const [, bound] of seen) checkEarlyImport(bound, cycle)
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

  /**
   * The imports that code can read before the cycle has finished evaluating, each with the module that imports it. If
   * one is a hoisted function, it may be called, so the imports that its module's function declarations use count too.
   */
  #seenEarly (cycle: Set<File>, importsOf: (file: File) => BoundImport[]): [File, BoundImport][] {
    const seen = [...cycle].flatMap((file) => (
      importsOf(file).filter(({ from }) => cycle.has(from)).map((bound): [File, BoundImport] => [file, bound])
    ))
    const called = new Set<File>()
    for (const [, bound] of seen) {
      for (const { binding } of this.#reachedBy(bound)) {
        const { file } = binding
        if (slotOf(binding)?.kind !== 'function' || called.size === called.add(file).size) continue
        for (const each of importsOf(file)) if (each.use.isHoisted && !cycle.has(each.from)) seen.push([file, each])
      }
    }
    return seen
  }

  /** The bindings that code can reach through an import: the binding itself, or the members of a namespace. */
  #reachedBy ({ binding, members }: BoundImport): { binding: Binding }[] {
    if (members || !binding.target || binding.target.kind === 'builtin') return members ?? [{ binding }]
    return [...this.bindings.exportsOf(binding.target).values()].map((each) => ({ binding: each }))
  }

  /**
   * Handles a cycle that Node loads. It may read a linked module's function or `var` before that module has run. The
   * language allows that, but all of a facade's variables are in their temporal dead zone until it is evaluated. So
   * such a module is left to Node too. Returns whether there was one.
   */
  #leaveIfUsedEarly (component: File[]): boolean {
    const cycle = new Set(component)
    if (!isCycle(component) || isQuiet(cycle)) return false
    const linked: File[] = []
    try {
      for (const [, bound] of this.#seenEarly(cycle, (file) => this.#importsOf(file, true))) {
        for (const { binding } of [bound, ...this.#reachedBy(bound)]) {
          const isOwn = binding.slot >= 0 && slotOf(binding)?.kind !== 'lexical'
          if (isOwn && this.modules.has(binding.file)) linked.push(binding.file)
        }
      }
    } catch (error) {
      if (!(error instanceof Unsupported)) throw error
    }
    for (const file of linked) file.left ??= 'an import cycle that is left to Node could use it before it has run'
    return linked.length > 0
  }

  /**
   * For a module that Node loads, leaves the files from `behindStarsOf` to Node too. Returns whether any was linked.
   */
  #leaveBehindStars (file: File): boolean {
    const paths = file.linkable && file.linkable.stars.length > 1
      && resultOrReason(() => this.bindings.behindStarsOf(file))
    const linked = paths instanceof Set ? [...this.modules.keys()].filter(({ path }) => paths.has(path)) : []
    for (const each of linked) each.left ??= 'two `export *` lead through it to one name, and Node has to compare them'
    return linked.length > 0
  }
}

const isCycle = ([first, second]: File[]): boolean => second !== undefined || first!.needs.includes(first!)

/** Whether no module of the cycle can read an import from it, directly or by a call, until all of them have run. */
function isQuiet (cycle: Set<File>): boolean {
  return [...cycle].every(({ linkable, needs }) => {
    const { imports, uses, callsOwn } = linkable!
    const inner = [...uses].filter(([local]) => cycle.has(needs[imports.get(local)!.request]!))
    return inner.length === 0 || (!callsOwn && inner.every(([, use]) => !use.isEager))
  })
}

/**
 * Throws if an import that a cycle reads early would not behave as in Node. Only Node can make a namespace object, and
 * it does so through the facade once the module has run. Until then the importer has an object with only the members
 * that it reads, which must not escape, not even as the `this` of a call.
 */
function checkEarlyImport ({ binding: own, members }: BoundImport, cycle: Set<File>): void {
  const { target } = own
  if (target?.kind === 'builtin') return
  if (target && !members) throw new Unsupported('its import cycle could pass on a namespace before that module has run')
  for (const { binding, isCalled } of members ?? (target ? [] : [{ binding: own, isCalled: false }])) {
    const slot = slotOf(binding)
    if (binding.target) throw new Unsupported('its import cycle could reach a namespace before that module has run')
    if (slot?.isUnhoisted) {
      throw new Unsupported('its import cycle could call a nameless default export before its module has run')
    }
    if (isCalled && (slot?.kind === 'function' || cycle.has(target!)) && !slot?.ignoresThis) {
      throw new Unsupported('its import cycle could call a function on a namespace before that module has run')
    }
  }
}
