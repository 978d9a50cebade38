// Tests a choice, in a process that boots with it. At the end it loads each deferred package, and sees what changes.
import { readFileSync } from 'node:fs'
import Module, { builtinModules } from 'node:module'
import { dirname, isAbsolute, join } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { digestOfVariable } from '../../cache/defer/variables.js'
import type { Choice, Tested } from '../../cache/defer/format.js'
import { digest } from '../../cache/digest.js'
import type { Workbench } from '../../cache/link/workshop.js'
import { loaderState } from '../private/node-modules.js'
import { narrowed, USED } from './choice.js'
import { Loaded } from './loaded.js'
import { folderOf, nameOf } from './packages.js'
import { type Change, Snapshot } from './snapshot.js'
import { type Heard, Watch } from './watch.js'

export interface Verdict {
  /** The packages that have to load where they are imported, each with the reason. */
  eager: Record<string, string>
  /** The others that the boot did without, with the ms that each took to load. */
  deferred: Record<string, number>
  /** The packages that the boot has loaded. */
  loaded: string[]
}

/** A package that the boot has done without so far, and how things stood where it was first imported. */
interface Passed {
  targets: string[]
  loads: (() => void)[]
  variables: NodeJS.ProcessEnv
  cwd: string
  globals: Snapshot
}

/** Loading these warns, or changes the process. */
const UNLOADED_BUILTINS = /^(?:_|node:|sys$|punycode$|wasi$|domain$|repl$|trace_events$|constants$|inspector)/
/** It puts its helpers on the global object too. Half of all compiled TypeScript loads it, so it goes ahead alone. */
const TSLIB = /[/\\]tslib[/\\]tslib\.js$/

const builtins = (): [string, object][] => builtinModules.filter((name) => !UNLOADED_BUILTINS.test(name))
  .map((name) => [name, process.getBuiltinModule(name)!])

export class Trial {
  readonly #passed = new Map<string, Passed>()
  readonly #edges = new Set<number>()
  readonly #ignored: Set<unknown>
  readonly #all: Snapshot
  readonly #watch: Watch
  readonly #loaded: Loaded
  readonly #close: () => void

  constructor (private readonly bench: Workbench, private readonly choice: Choice, writes: ReadonlySet<string>) {
    this.#watch = new Watch(writes)
    this.#ignored = new Set([...loaderState(), this.#watch.environment])
    this.#all = this.#withGlobals(new Snapshot(this.#ignored))
    this.#loaded = new Loaded(bench, (exports, file) => {
      this.#all.add(exports, `the exports of ${bench.portable(file)}: `)
    })
    const deferral = bench.defer(choice)
    this.#close = () => deferral.closed = true
    deferral.onPass = (number, { package: id, target }, load) => {
      if (!this.#passed.has(id)) {
        const globals = this.#withGlobals(new Snapshot(this.#ignored, true))
        const variables = { ...this.#watch.environment }
        this.#passed.set(id, { targets: [], loads: [], variables, cwd: process.cwd(), globals })
      }
      this.#passed.get(id)!.targets.push(bench.absolute(target))
      this.#passed.get(id)!.loads.push(load)
      this.#edges.add(number)
    }
  }

  #withGlobals (snapshot: Snapshot): Snapshot {
    for (const [name, exports] of [['globalThis', globalThis], ...builtins()] as const) snapshot.add(exports, name)
    return snapshot
  }

  /** All that can be told without loading anything, as when the app has ended the process. */
  get used (): Verdict {
    const folders = new Set([...this.#loaded.files].flatMap((file) => folderOf(this.bench.portable(file)) ?? []))
    const used = Object.keys(this.choice.packages).filter((id) => folders.has(id))
    return { eager: Object.fromEntries(used.map((id) => [id, USED])), deferred: {}, loaded: [...folders] }
  }

  /** It stores the choice if the boot has reached its end and no package in it has to be eager. */
  async conclude (booted: boolean): Promise<Verdict> {
    // What the app has still to do in this turn is not a package's doing.
    await setImmediate()
    this.#close()
    const verdict = this.used
    const atBoot = this.#loaded.files
    const waiting = [...this.#passed].filter(([id]) => !(id in verdict.eager))
    const byBoot = this.#all.changes().filter(mayBeRead)
    const stale = new Map(waiting.map(([id, { globals }]) => [id, [
      ...byBoot.filter(({ object }) => !globals.has(object)), ...globals.changes().filter(mayBeRead)
    ]]))
    wakeLazyGetters()
    this.#all.changes()

    const packages: Choice['packages'] = {}
    /** What has been found against the files that loaded with an earlier package, and the variables that they read. */
    const earlier: [files: Set<string>, finding: string | undefined, variables: Set<string>][] = []
    for (const [id, passed] of waiting) {
      const before = this.#loaded.files
      const heard = await this.#watch.during(() => passed.loads.forEach((load) => load()), stale.get(id)!)
      const fresh = new Set([...this.#loaded.files].filter((file) => !before.has(file)))
      const change = this.#all.changes().find((each) => !isTslibs(each, fresh))
      const files = this.#closure([...passed.targets, ...fresh], atBoot)
      const shared = earlier.filter(([theirs]) => [...theirs].some((file) => files.has(file)))
      for (const [, , variables] of shared) for (const name of variables) heard.variables.add(name)
      const own = heard.findings[0] ?? (change && `it changes ${change.place}`)
      earlier.push([fresh, own, heard.variables])
      const why = own ?? shared.find(([, finding]) => finding)?.[1] ?? this.#drift(passed, heard)
      if (why) verdict.eager[id] = why
      else verdict.deferred[id] = heard.ms
      if (!why) packages[id] = this.#tested(id, files, heard, passed)
    }
    const isFinal = booted && Object.keys(verdict.eager).length === 0
    if (isFinal) this.bench.saveChoice(narrowed(this.choice, packages, (number) => this.#edges.has(number)))
    return verdict
  }

  #closure (roots: string[], atBoot: Set<string>): Set<string> {
    const files = new Set(roots)
    for (const file of files) {
      for (const each of this.#loaded.importsOf(file)) if (!atBoot.has(each) && isAbsolute(each)) files.add(each)
    }
    return files
  }

  #drift ({ variables: then, cwd }: Passed, { variables, listsVariables }: Heard): string | undefined {
    const now = this.#watch.environment
    const read = listsVariables ? Object.keys({ ...then, ...now }) : [...variables]
    const name = read.find((each) => then[each] !== now[each])
    if (name) return `it reads the variable ${name}, which the boot changes`
    return cwd === process.cwd() ? undefined : 'the boot changes the working folder after importing it'
  }

  #tested (id: string, files: Set<string>, { variables }: Heard, passed: Passed): Tested {
    const { state, portable } = this.bench
    const facts = new Set(this.choice.packages[id]!.facts)
    for (const file of files) {
      const own = folderOf(file)
      if (!own) continue
      facts.add(state('m', own))
      // Where another copy of a package that it loads could come to lie, under npm and under pnpm.
      const beside = own.slice(0, -nameOf(own).length)
      for (const other of new Set(this.#loaded.importsOf(file).map(folderOf))) {
        if (!other || other === own) continue
        for (const folder of [join(own, 'node_modules'), beside]) facts.add(state('p', join(folder, nameOf(other))))
      }
    }
    const ahead = [...files].filter((file) => TSLIB.test(file)).map(portable)
    return {
      name: nameOf(id),
      facts: [...facts],
      files: [...files].filter((file) => !file.startsWith(dirname(__dirname)))
        .map((file) => [portable(file), digest(readFileSync(file, 'utf8'))]),
      variables: [...variables].map((name) => [name, digestOfVariable(passed.variables[name])]),
      ahead: ahead.length > 0 ? ahead : undefined
    }
  }
}

/** A tracing agent patches the loader, which reads that patch for every module. It is no read of the package's own. */
function mayBeRead ({ object, wasGetter }: Change): boolean {
  return !wasGetter && object !== Module && object !== Module.prototype
}

function isTslibs ({ object, key }: Change, files: Set<string>): boolean {
  return object === globalThis && [...files].some((file) => TSLIB.test(file) && key! in require.cache[file]!.exports)
}

/** Node makes many globals when they are first read, which is no effect of the package that reads them. */
function wakeLazyGetters (): void {
  for (const [name, object] of [['', globalThis], ...builtins()] as const) {
    const keys = name ? Object.keys(object) : Object.getOwnPropertyNames(object)
    for (const key of keys) if (!/^stdin$|Storage$/.test(key)) Reflect.get(object, key)
  }
}
