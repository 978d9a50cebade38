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
    const depsOf = (spec: Spec): readonly Spec[] => this.overrides.has(spec.name) ? [] : spec.deps
    const fresh = dependenciesFirst(roots, (spec) => this.find(spec) !== undefined, depsOf)
    if (this.tasks.length + fresh.size > MOST_COMPONENTS) throw errors.tooMany(MOST_COMPONENTS.toLocaleString('en'))
    const names = new Set<string>()
    for (const spec of fresh) {
      if (names.has(spec.name) || this.#byName.get(spec.name)?.spec.kind === 'component') throw errors.duplicateName(quote(spec.name))
      names.add(spec.name)
      vet(spec)
    }

    const now = performance.now()
    return Array.from(fresh, (spec) => {
      const task = new Task(spec, depsOf(spec).map((dep) => this.find(dep)!), this.tasks.length, app, now)
      const plugin = this.#byName.get(spec.name)
      this.tasks.push(task)
      this.#byName.set(spec.name, task)
      if (plugin) this.#number(plugin)
      return task
    })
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
    const all = [...dependenciesFirst(specs, () => false, (spec) => spec.deps)]
    const names = new Set(all.map((spec) => spec.name))
    for (const name of this.overrides.keys()) {
      if (!names.has(name)) throw errors.unusedOverride(quote(name), listNames(all))
    }
  }

  /** Plugins may share a name, with each other or with a component: the later ones get a number. */
  #number (plugin: Task): void {
    for (let n = 2; this.#byName.has(plugin.name); n++) plugin.name = `${plugin.spec.name} #${n}`
    this.#byName.set(plugin.name, plugin)
  }
}
