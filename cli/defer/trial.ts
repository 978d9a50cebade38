// Tests a choice, in a process that boots with it. At the end it loads each deferred package, and sees what changes.
import { readFileSync } from 'node:fs'
import Module, { builtinModules } from 'node:module'
import { dirname, join } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { types } from 'node:util'
import type { Choice, Tested } from '../../cache/defer/format.js'
import { folderOf, nameOf, TSLIB } from '../../cache/defer/packages.js'
import { digestOfVariable } from '../../cache/defer/variables.js'
import { digest } from '../../cache/digest.js'
import type { BeforeBootApi } from '../../cache/link/command-api.js'
import { registryIn } from '../../cache/private/import-in-the-middle.js'
import { currentRequireHooks } from '../../cache/private/node-require-hooks.js'
import { loaderState } from '../private/node-modules.js'
import { narrowed, USED } from './choice.js'
import type { Deeds } from './deeds.js'
import { type Examined, Examiner, type Stale, type Unloaded } from './examiner.js'
import { type Imports, Loaded } from './loaded.js'
import { type Change, Snapshot } from './snapshot.js'
import { Watch } from './watch.js'

/** What the command gives a trial. */
export interface Attempt { choice: Choice, imports: Imports }

export interface Verdict {
  /** The packages that have to load where they are imported, each with the reason. */
  eager: Record<string, string>
  /** The others that the boot did without, with the ms that each took to load. */
  deferred: Record<string, number>
  /** The packages that the boot has loaded. */
  loaded: string[]
}

/** A package that the boot has done without so far, and how things stood where it was first imported. */
interface Passed extends Unloaded {
  variables: NodeJS.ProcessEnv
  cwd: string
  globals: Snapshot
}

/** Loading these warns, or changes the process. */
const UNLOADED_BUILTINS = /^(?:_|node:|sys$|punycode$|wasi$|domain$|repl$|trace_events$|constants$|inspector)/
/** npx, `npm start` and a shell each set these in their own way, so no boot would find them as the command did. */
const LAUNCHER_VARIABLE
  = /^((npm|pnpm|berry|corepack)_.*|(INIT|PROJECT)_CWD|NODE(_OPTIONS)?|PATH|(OLD)?PWD|SHLVL|COLOR|EDITOR|_)$/i

const GOES_ON = 'it finishes loading in a promise or a callback, so its first call could come before that'

const builtins = (): [string, object][] => builtinModules.filter((name) => !UNLOADED_BUILTINS.test(name))
  .map((name) => [name, process.getBuiltinModule(name)!])

export class Trial {
  /** The files that only the deferred packages load, once the trial has concluded. */
  readonly deferredFiles = new Set<string>()
  readonly #passed = new Map<string, Passed>()
  readonly #edges = new Set<number>()
  readonly #ignored: Set<unknown>
  readonly #tracerHooks = new Set<object>()
  readonly #all: Snapshot
  readonly #watch: Watch
  readonly #loaded: Loaded
  readonly #close: () => void
  readonly #choice: Choice
  /** Globals that a real boot may not have yet, such as the dispatcher of fetch(). */
  readonly #madeByNode: PropertyKey[]

  constructor (
    private readonly bench: BeforeBootApi,
    { choice, imports }: Attempt,
    private readonly writes: ReadonlySet<string>
  ) {
    this.#choice = choice
    this.#watch = new Watch(writes)
    this.#ignored = new Set([...loaderState(), this.#watch.environment])
    const keys = new Set(Reflect.ownKeys(globalThis))
    this.#all = this.#withGlobals(new Snapshot(this.#ignored))
    // From Node 22, a mere look at a lazy global makes it.
    this.#madeByNode = Reflect.ownKeys(globalThis).filter((key) => !keys.has(key))
    this.#loaded = new Loaded(bench, imports, (exports, file) => {
      this.#noteTracer(file, exports)
      const names = exports === this.#loaded.unitOf(file)?.values ? this.#loaded.namesOf(file) : undefined
      this.#all.add(exports, { title: `the exports of ${bench.portable(file)}: `, file, names })
    })
    const deferral = bench.defer(choice)
    this.#close = () => deferral.closed = true
    deferral.onPass = (number, { package: id, target }, load) => {
      if (!this.#passed.has(id)) {
        const globals = this.#withGlobals(new Snapshot(this.#ignored, true))
        const variables = { ...this.#watch.environment }
        const hooks = currentRequireHooks()
        this.#passed.set(id, { targets: [], loads: [], variables, cwd: process.cwd(), globals, hooks })
      }
      this.#passed.get(id)!.targets.push(bench.absolute(target))
      this.#passed.get(id)!.loads.push(load)
      this.#edges.add(number)
    }
  }

  /** import-in-the-middle lists every import, and tells a late hook of the earlier ones. Neither is a package's. */
  #noteTracer (file: string, exports: unknown): void {
    const registry = registryIn(file, exports)
    if (!registry) return
    this.#ignored.add(registry.toHook).add(registry.specifiers)
    this.#tracerHooks.add(registry.importHooks)
  }

  #withGlobals (snapshot: Snapshot): Snapshot {
    for (const [title, value] of [['globalThis', globalThis], ...builtins()] as const) snapshot.add(value, { title })
    return snapshot
  }

  /** All that can be told without loading anything, as when the app has ended the process. */
  get used (): Verdict {
    const folders = new Set([...this.#loaded.files].flatMap((file) => folderOf(this.bench.portable(file)) ?? []))
    const used = Object.keys(this.#choice.packages).filter((id) => folders.has(id))
    return { eager: Object.fromEntries(used.map((id) => [id, USED])), deferred: {}, loaded: [...folders] }
  }

  /** It stores the choice if the boot has reached its end and no package in it has to be eager. */
  async conclude (booted: boolean): Promise<Verdict> {
    // What the app has still to do in this turn is not a package's doing.
    await setImmediate()
    this.#close()
    const verdict = this.used
    const { bench, writes } = this
    const changes = (): Change[] => this.#all.changes().filter((change) => !this.#isLinkers(change))
    const { portable, hasWrappers } = bench
    const examiner = new Examiner({ loaded: this.#loaded, watch: this.#watch, writes, changes, portable, hasWrappers })
    const waiting = [...this.#passed].filter(([id]) => !(id in verdict.eager))
    const byBoot = changes().filter((change) => mayBeRead(change) && !this.#tracerHooks.has(change.object))
    const stale = new Map(waiting.map(([id, { globals }]) => [id, [
      ...byBoot.filter(({ object }) => !globals.has(object)), ...globals.changes().filter(mayBeRead)
    ].map((change): Stale => ({ ...change, cause: 'the boot changes' }))]))
    wakeLazyGetters()
    const woken = changes().filter((change) => change.object === globalThis && mayBeRead(change))
    // The package undici, for one, sets its own dispatcher only if it loads before Node's first fetch().
    const byNode = [...this.#madeByNode.map((key) => this.#all.changeOf(globalThis, key)), ...woken]
      .map((change): Stale => ({ ...change, cause: 'Node sets when the app first needs it' }))

    const packages: Choice['packages'] = {}
    for (const [id, passed] of waiting) {
      const examined = await examiner.examine(passed, [...stale.get(id)!, ...byNode])
      const { deeds, ms } = examined
      const tested = deeds.findings[0] ?? (deeds.goesOn ? GOES_ON : this.#drift(passed, deeds))
        ?? this.#tested(id, examined, passed)
      if (typeof tested === 'string') {
        verdict.eager[id] = tested
      } else {
        verdict.deferred[id] = ms
        packages[id] = tested
        for (const [file] of tested.files) this.deferredFiles.add(file)
      }
    }
    const isFinal = booted && Object.keys(verdict.eager).length === 0
    if (isFinal) bench.saveChoice(narrowed(this.#choice, packages, (number) => this.#edges.has(number)))
    return verdict
  }

  /** For `export * as lib`, the linker adds a slot to the module when the namespace is first needed. */
  #isLinkers ({ object, key, file }: Change): boolean {
    const unit = file === undefined ? undefined : this.#loaded.unitOf(file)
    if (object !== unit?.values || key === undefined) return false
    if (key === 'length') return true
    return !unit.row.live?.includes(Number(key)) && types.isModuleNamespaceObject(Reflect.get(object, key))
  }

  #drift ({ variables: then, cwd }: Passed, { variables, listsVariables }: Deeds): string | undefined {
    const now = this.#watch.environment
    const read = listsVariables ? Object.keys({ ...then, ...now }) : [...variables]
    const name = read.find((each) => then[each] !== now[each])
    if (name) return `it reads the variable ${name}, which the boot changes`
    const launchers = [...variables].find((each) => LAUNCHER_VARIABLE.test(each))
    if (launchers) return `it reads the variable ${launchers}, which depends on how the app is started`
    return cwd === process.cwd() ? undefined : 'the boot changes the working folder after importing it'
  }

  /** Or why what it rests on cannot be stored. */
  #tested (id: string, { files, deeds }: Examined, passed: Passed): Tested | string {
    const { variables, listsVariables, reads } = deeds
    const { recordFact, portable } = this.bench
    const answers = new Set<string>()
    for (const [question, path] of reads) {
      try {
        answers.add(recordFact(question, path))
      } catch {
        return `it reads ${path}, which the cache cannot check`
      }
    }
    const facts = new Set(this.#choice.packages[id]!.facts)
    for (const file of files) {
      const own = folderOf(file)
      if (!own) continue
      facts.add(recordFact('m', own))
      // Where another copy of a package that it loads could come to lie, under npm and under pnpm.
      const beside = own.slice(0, -nameOf(own).length)
      for (const other of new Set(this.#loaded.importsOf(file).map(folderOf))) {
        if (!other || other === own) continue
        for (const folder of [join(own, 'node_modules'), beside]) {
          facts.add(recordFact('p', join(folder, nameOf(other))))
        }
      }
    }
    const ahead = [...files].filter((file) => TSLIB.test(file)).map(portable)
    return {
      name: nameOf(id),
      facts: [...facts],
      reads: answers.size > 0 ? [...answers] : undefined,
      files: [...files].filter((file) => !file.startsWith(dirname(__dirname)))
        .map((file) => [portable(file), digest(readFileSync(file, 'utf8'))]),
      variables: [...variables].map((name) => [name, digestOfVariable(passed.variables[name])]),
      listsVariables: listsVariables || undefined,
      ahead: ahead.length > 0 ? ahead : undefined
    }
  }
}

/** A tracing agent patches the loader, which reads that patch for every module. It is no read of the package's own. */
function mayBeRead ({ object, wasGetter }: Change): boolean {
  return !wasGetter && object !== Module && object !== Module.prototype
}

/** Node makes many globals when they are first read, which is no effect of the package that reads them. */
function wakeLazyGetters (): void {
  for (const [name, object] of [['', globalThis], ...builtins()] as const) {
    const keys = name ? Object.keys(object) : Object.getOwnPropertyNames(object)
    for (const key of keys) if (!/^stdin$|Storage$/.test(key)) Reflect.get(object, key)
  }
}
