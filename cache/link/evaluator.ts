// Evaluates linked modules, in the order and with the errors that the language prescribes for ES modules. format.ts
// shows the functions that it calls, and defines the terms.
import { dirname } from 'node:path'
import { deferral } from '../defer/active.js'
import { digest } from '../digest.js'
import type { Scripts } from '../modules/scripts.js'
import { importMetaOf } from '../private/node-esm.js'
import { type Code, editedSource, type Import, type NamespaceUse, SETTER } from './format.js'
import { runCommonJs } from './leaves.js'
import type { Namespaces } from './namespaces.js'
import type { Setter, Unit } from './unit.js'
import type { Units } from './units.js'
import { Wrapper } from './wrapper.js'

type ScopeGenerator = Generator<unknown, unknown[]>

const { apply } = Reflect

/** The command's listeners: `enter` runs before a module's imports do, and `leave` after its body ends or throws. */
export interface Observer {
  enter? (unit: Unit): void
  leave? (unit: Unit, hasRun: boolean): void
}

export const observer: Observer = {}

/** A module whose imports are being evaluated. */
interface Frame {
  unit: Unit
  /** The index of the import that is next. */
  next: number
  /**
   * The modules that count as evaluated once this one has run: itself, or its whole import cycle if it was the first of
   * the cycle to be entered. The other modules of a cycle have an empty list.
   */
  members: Unit[]
}

export class Evaluator {
  /** The indices of the import cycles whose evaluation has begun. */
  readonly #enteredCycles = new Set<number>()

  constructor (
    private readonly units: Units,
    private readonly scripts: Scripts,
    private readonly namespaces: Namespaces
  ) {}

  /** Evaluates a module after its imports. It does not recurse, since an import chain can outgrow the call stack. */
  evaluate (root: Unit): void {
    const stack: Frame[] = []
    try {
      this.#enter(root, stack)
      while (stack.length > 0) {
        const frame = stack[stack.length - 1]!
        const { unit, members } = frame
        if (frame.next < unit.needs.length) {
          const request = frame.next++
          const edge = unit.deferred?.edges[request]
          if (edge === undefined) this.#enter(this.units.at(unit.needs[request]!), stack)
          else deferral!.pass(edge)
          continue
        }
        if (unit instanceof Wrapper) {
          this.#runWrapper(unit)
          stack.pop()
          continue
        }
        this.#run(unit)
        stack.pop()
        for (let i = 0; i < members.length; i++) members[i]!.state = 'evaluated'
        for (let i = 0; i < members.length; i++) members[i]!.announce()
        observer.leave?.(unit, true)
      }
    } catch (error) {
      for (const frame of stack.reverse()) this.#fail(frame, error)
      throw error
    }
  }

  #enter (unit: Unit, stack: Frame[]): void {
    if (unit.state === 'linked') deferral?.beforeLoading(unit.file)
    if (unit.state === 'failed') throw unit.error
    if (unit.wrapped?.state === 'failed') throw unit.wrapped.error
    if (unit.state !== 'linked') return
    if (!unit.wrapped) observer.enter?.(unit)
    const { cycle } = unit.row
    const isFirstOfCycle = cycle === undefined || !this.#enteredCycles.has(cycle)
    const members = isFirstOfCycle ? this.units.cycleOf(unit) : []
    unit.state = 'evaluating'
    stack.push({ unit, next: 0, members })
    if (!isFirstOfCycle || cycle === undefined) return
    this.#enteredCycles.add(cycle)
    this.#hoist([...members])
  }

  #fail ({ unit, members }: Frame, error: unknown): void {
    // The modules of its import cycle fail with it, even those whose bodies have run.
    for (const member of members) if (member.state === 'evaluating') Object.assign(member, { state: 'failed', error })
    if (members.length > 0) this.#enteredCycles.delete(unit.row.cycle!)
    if (!unit.wrapped) observer.leave?.(unit, false)
  }

  /** A wrapper runs right after its module. In an import cycle, it counts as evaluated only when the cycle does. */
  #runWrapper (wrapper: Wrapper): void {
    this.units.routes.runWrapper(wrapper, (target) => this.namespaces.forUse(target, {}))
    wrapper.wrapped.whenEvaluated(() => {
      wrapper.state = 'evaluated'
      wrapper.announce()
    })
  }

  #run (unit: Unit): void {
    const { kind, code } = unit.row
    if (kind === 'commonjs') return runCommonJs(unit)
    if (!code) return
    const { early } = code
    const imports = this.#importsOf(unit)
    if (!early) {
      const values = new Array<unknown>(imports.length)
      for (let i = 0; i < imports.length; i++) values[i] = this.#valueOf(unit, imports[i]!, i)
      return unit.putAll(this.#call(unit, code, values) as unknown[])
    }
    this.#hoist([unit])
    for (let i = 0; i < imports.length; i++) {
      if (!early.late.includes(i)) unit.set!(i, this.#valueOf(unit, imports[i]!, i))
    }
    unit.putAll(unit.body!.next().value as unknown[])
  }

  #importsOf (unit: Unit): Import[] {
    return unit.imports ??= this.units.routes.importsOf(unit)
  }

  /** The current value of an import. If that is missing or can change, the module's setter gets each later one. */
  #valueOf (unit: Unit, imported: Import, index: number): unknown {
    if (unit.deferred?.edges[imported[2]] !== undefined) return undefined
    const origin = this.units.at(imported[0])
    const slot = imported[1]
    if (typeof slot !== 'number') {
      if (origin.state === 'evaluated') return this.namespaces.forUse(origin, slot)
      return origin.whenEvaluated(() => unit.set!(index, this.namespaces.forUse(origin, slot)))
    }
    if (origin.mayChange(slot)) origin.watch(slot, (value) => unit.set?.(index, value))
    return origin.values[slot]
  }

  /** Compiles a module's linked form, and calls it with the values of its imports. */
  #call (unit: Unit, code: Code, imports: unknown[]): unknown {
    const text = editedSource(unit.source!, code, unit.deferred?.edits)
    const stamp = unit.deferred ? digest(text) : code.stamp
    const made = this.scripts.linkedFunction(text, unit.row.file, unit.file, unit.url, stamp)
    unit.source = undefined
    const put = (slot: number, value: unknown): void => {
      if (slot === SETTER) unit.set = value as Setter
      else unit.put(slot, value)
    }
    imports.unshift(put, code.meta && metaOf(unit, code.meta))
    return apply(made, undefined, imports)
  }

  #hoist (pending: Unit[]): void {
    for (let i = 0; i < pending.length; i++) this.#hoistOne(pending[i]!, pending)
  }

  /**
   * Creates a module's hoisted functions before its body runs, and binds the imports that can be read that early. The
   * modules that declare those imports are added to `pending`, to be hoisted too.
   */
  #hoistOne (unit: Unit, pending: Unit[]): void {
    const { code } = unit.row
    if (!code?.early || unit.body || unit.state === 'failed') return
    const { late, deadZones } = code.early
    // Each list has a generator that is paused before its `let` declarations, so V8 itself keeps those imports in the
    // temporal dead zone. An import's initializer resumes the generator until it has passed that import's `let`.
    const initializers: (() => void)[] = []
    let next = this.#call(unit, code, []) as () => ScopeGenerator
    for (const zone of deadZones) {
      const scope = next()
      next = scope.next().value as () => ScopeGenerator
      let initialized = 0
      zone.forEach((index, place) => {
        initializers[index] = () => {
          for (; initialized <= place; initialized++) scope.next()
        }
      })
    }
    unit.body = next()
    unit.body.next()
    for (const index of late) {
      const [id, slot, request] = this.#importsOf(unit)[index]!
      if (unit.deferred?.edges[request] !== undefined) continue
      // `home` is the module that declares the import. Under a tracer, `origin` may be a wrapper in front of that.
      const [home, stored] = code.imports[index]!
      const origin = this.units.at(id)
      if (typeof slot === 'number') {
        pending.push(this.units.at(home))
        origin.watch(slot, (value) => {
          initializers[index]?.()
          unit.set!(index, value)
        })
        continue
      }
      if (origin.state !== 'evaluated') {
        for (const read of (stored as NamespaceUse).reads ?? []) pending.push(this.units.at(read[1]))
        unit.set!(index, this.namespaces.viewOf(origin, slot.reads ?? []))
      }
      origin.whenEvaluated(() => unit.set!(index, this.namespaces.forUse(origin, slot)))
    }
  }
}

function metaOf ({ file, url }: Unit, need: Code['meta']): object {
  return need === 'whole' ? importMetaOf(file, url) : { __proto__: null, dirname: dirname(file), filename: file, url }
}
