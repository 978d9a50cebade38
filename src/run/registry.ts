// Creates a scope's tasks from specs, and keeps their names unique.
import type { Spec } from '../define/spec.js'
import { errors } from '../errors.js'
import { listNames, quote } from '../support/text.js'
import { Task } from './task.js'

const MOST_COMPONENTS = 100_000

/** The tasks of one scope, and the rules for adding to them. */
export class Registry {
  /** Dependencies come before their dependents. */
  readonly tasks: Task[] = []
  readonly #byName = new Map<string, Task>()
  /** For each name that several tasks share, the last number given out, as the 2 in "auth #2". */
  readonly #lastNumber = new Map<string, number>()

  constructor (private readonly overrides: ReadonlyMap<string, unknown>) {}

  find (spec: Spec): Task | undefined {
    const task = this.#byName.get(spec.name)
    return task?.spec === spec ? task : undefined
  }

  /** Adds `roots` with their dependencies and returns the new tasks, or throws and adds nothing. */
  add (roots: readonly Spec[], app: unknown, vet: (spec: Spec) => void): Task[] {
    const { tasks, overrides } = this
    const byName = this.#byName
    const count = tasks.length
    const now = performance.now()
    /** The host's tasks whose name a new component takes over. They are renamed with a number. */
    const displaced: Task[] = []
    // A depth-first walk without recursion, since a chain may be 100,000 long. A spec goes back on the stack, under
    // those of its dependencies that have no task yet.
    const stack = roots.toReversed()
    try {
      for (let spec = stack.pop(); spec; spec = stack.pop()) {
        const namesake = byName.get(spec.name)
        if (namesake?.spec === spec) continue
        const specs = overrides.size > 0 && overrides.has(spec.name) ? [] : spec.deps
        const deps = new Array<Task>(specs.length)
        const height = stack.push(spec)
        for (let i = specs.length - 1; i >= 0; i--) {
          const dep = this.find(specs[i]!)
          if (dep) deps[i] = dep
          else stack.push(specs[i]!)
        }
        if (stack.length > height) continue
        stack.pop()

        if (tasks.length >= MOST_COMPONENTS) throw errors.tooMany(MOST_COMPONENTS.toLocaleString('en'))
        if (namesake?.spec.role.sharesName === false) throw errors.duplicateName(quote(spec.name))
        if (namesake) displaced.push(namesake)
        vet(spec)
        const task = new Task(spec, deps, tasks.length, app, now)
        tasks.push(task)
        byName.set(spec.name, task)
      }
    } catch (error) {
      for (const task of tasks.splice(count)) byName.delete(task.name)
      for (const task of displaced) byName.set(task.name, task)
      throw error
    }
    for (const task of displaced) this.#number(task)
    return tasks.slice(count)
  }

  addHostTask (spec: Spec): Task {
    const task = new Task(spec, [], this.tasks.length, undefined, performance.now())
    this.tasks.push(task)
    this.#number(task)
    return task
  }

  /** Throws for an override whose name matches no component. The dependencies of an overridden component count too. */
  checkOverrides (): void {
    if (this.overrides.size === 0) return
    const all = new Set(this.tasks.map((task) => task.spec).filter((spec) => spec.role.hasValue))
    for (const spec of all) for (const dep of spec.deps) all.add(dep)
    const names = new Set([...all].map((spec) => spec.name))
    for (const name of this.overrides.keys()) {
      if (!names.has(name)) throw errors.unusedOverride(quote(name), listNames([...all]))
    }
  }

  /** The host's tasks may share a name, with each other or with a component: the later ones get a number. */
  #number (task: Task): void {
    const { name } = task.spec
    let number = this.#lastNumber.get(name) ?? 1
    while (this.#byName.has(task.name)) task.name = `${name} #${++number}`
    this.#lastNumber.set(name, number)
    this.#byName.set(task.name, task)
  }
}
