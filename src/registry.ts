import type { Spec } from './component.js'
import { errors } from './errors.js'
import { dependenciesFirst } from './graph.js'
import { Task } from './task.js'
import { listNames, quote } from './text.js'

const MOST_COMPONENTS = 100_000

/** The tasks of one app, and the rules for adding to them. */
export class Registry {
  /** Dependencies come before their dependents. */
  readonly tasks: Task[] = []
  readonly #byName = new Map<string, Task>()

  constructor (readonly overrides: ReadonlyMap<string, unknown>) {}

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
    const displaced: Task[] = []
    const depsOf = (spec: Spec): readonly Spec[] => overrides.size > 0 && overrides.has(spec.name) ? [] : spec.deps
    try {
      dependenciesFirst(roots, (spec) => this.find(spec) !== undefined, depsOf, (spec) => {
        if (tasks.length >= MOST_COMPONENTS) throw errors.tooMany(MOST_COMPONENTS.toLocaleString('en'))
        const namesake = byName.get(spec.name)
        if (namesake?.spec.kind === 'component') throw errors.duplicateName(quote(spec.name))
        if (namesake) displaced.push(namesake)
        vet(spec)
        const specs = depsOf(spec)
        const deps = new Array<Task>(specs.length)
        for (let i = 0; i < specs.length; i++) deps[i] = byName.get(specs[i]!.name)!
        const task = new Task(spec, deps, tasks.length, app, now)
        tasks.push(task)
        byName.set(spec.name, task)
      })
    } catch (error) {
      for (const task of tasks.splice(count)) byName.delete(task.name)
      for (const plugin of displaced) byName.set(plugin.name, plugin)
      throw error
    }
    for (const plugin of displaced) this.#number(plugin)
    return tasks.slice(count)
  }

  addPlugin (spec: Spec): Task {
    const task = new Task(spec, [], this.tasks.length, undefined, performance.now())
    this.tasks.push(task)
    this.#number(task)
    return task
  }

  /** Throws for an override that names neither a component nor a dependency that an override replaced. */
  checkOverrides (): void {
    if (this.overrides.size === 0) return
    const specs = this.tasks.map((task) => task.spec).filter((spec) => spec.kind === 'component')
    const all = new Set<Spec>()
    dependenciesFirst(specs, (spec) => all.has(spec), (spec) => spec.deps, (spec) => all.add(spec))
    const names = new Set([...all].map((spec) => spec.name))
    for (const name of this.overrides.keys()) {
      if (!names.has(name)) throw errors.unusedOverride(quote(name), listNames([...all]))
    }
  }

  /** Plugins may share a name, with each other or with a component: the later ones get a number. */
  #number (plugin: Task): void {
    for (let n = 2; this.#byName.has(plugin.name); n++) plugin.name = `${plugin.spec.name} #${n}`
    this.#byName.set(plugin.name, plugin)
  }
}
