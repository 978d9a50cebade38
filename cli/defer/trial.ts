// Tests whether packages are safe to defer. The terms of this folder:
// - A choice is a set of packages to defer, with their edges. An edge is one module's import of one such package.
// - A trial is a boot with a choice in effect. At its end, it loads each deferred package and watches what that does.
// - The boot passes an edge when it reaches the line of the import, where the package would have loaded.
// - A finding is a reason to keep a package eager: a side effect, or a read of something stale.
// - A value is stale if it has changed between the package's import and the end of the boot.
// - The verdict says which packages can be deferred, and why the others cannot. rounds.ts runs trials until one passes.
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
import { USED } from '../syntax/reasons.js'
import { narrowed } from './choice.js'
import type { Effects } from './effects.js'
import { type Examined, Examiner, type Stale, type Unloaded } from './examiner.js'
import { type Imports, Loaded } from './loaded.js'
import { type Change, Snapshot } from './snapshot.js'
import { Watch } from './watch.js'

/** The input that the command sends to a trial's process. */
export interface Attempt { choice: Choice, imports: Imports }

export interface Verdict {
  /** The packages that have to load where they are imported, each with the reason. */
  eager: Record<string, string>
  /** The packages that can be deferred, each with the ms that it took to load. */
  deferred: Record<string, number>
  /** The packages that the boot has loaded. */
  loaded: string[]
}

/** A package whose import the boot has passed, with the state of the process at its first import. */
interface Passed extends Unloaded {
  variables: NodeJS.ProcessEnv
  cwd: string
  globals: Snapshot
}

/** The built-ins that the snapshots leave out, mostly because loading them prints a warning or changes the process. */
const UNLOADED_BUILTINS = /^(?:_|node:|sys$|punycode$|wasi$|domain$|repl$|trace_events$|constants$|inspector)/
/**
 * Environment variables that npx, `npm start` and a shell each set in their own way. A real boot would not have the
 * values that the command saw.
 */
const LAUNCHER_VARIABLE
  = /^((npm|pnpm|berry|corepack)_.*|(INIT|PROJECT)_CWD|NODE(_OPTIONS)?|PATH|(OLD)?PWD|SHLVL|COLOR|EDITOR|_)$/i

const FINISHES_LATER = 'it finishes loading in a promise or a callback, so its first call could come before that'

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
  /**
   * Globals that Node made only because the snapshot looked, such as fetch()'s dispatcher. A real boot may lack them.
   */
  readonly #madeByNode: PropertyKey[]

  constructor (
    private readonly beforeBoot: BeforeBootApi,
    { choice, imports }: Attempt,
    private readonly writes: ReadonlySet<string>
  ) {
    this.#choice = choice
    this.#watch = new Watch(writes)
    this.#ignored = new Set([...loaderState(), this.#watch.environment])
    const keys = new Set(Reflect.ownKeys(globalThis))
    this.#all = this.#withGlobals(new Snapshot(this.#ignored))
    // From Node 22, even reading the descriptor of a lazy global initializes it, which can add other globals.
    this.#madeByNode = Reflect.ownKeys(globalThis).filter((key) => !keys.has(key))
    this.#loaded = new Loaded(beforeBoot, imports, (exports, file) => {
      this.#noteTracer(file, exports)
      const names = exports === this.#loaded.unitOf(file)?.values ? this.#loaded.namesOf(file) : undefined
      this.#all.add(exports, { title: `the exports of ${beforeBoot.portable(file)}: `, file, names })
    })
    const deferral = beforeBoot.defer(choice)
    this.#close = () => deferral.closed = true
    deferral.onPass = (number, { package: id, target }, load) => {
      if (!this.#passed.has(id)) {
        const globals = this.#withGlobals(new Snapshot(this.#ignored, true))
        const variables = { ...this.#watch.environment }
        const hooks = currentRequireHooks()
        this.#passed.set(id, { targets: [], loads: [], variables, cwd: process.cwd(), globals, hooks })
      }
      this.#passed.get(id)!.targets.push(beforeBoot.absolute(target))
      this.#passed.get(id)!.loads.push(load)
      this.#edges.add(number)
    }
  }

  /**
   * import-in-the-middle keeps a list of every import, and replays it to a hook that is added later. Changes to that
   * registry are no side effect of the package that is being imported.
   */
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

  /**
   * The verdict as far as it is known without loading any package: those that the boot has used are eager. It is all
   * there is if the app has ended the process.
   */
  get used (): Verdict {
    const folders = new Set([...this.#loaded.files].flatMap((file) => folderOf(this.beforeBoot.portable(file)) ?? []))
    const used = Object.keys(this.#choice.packages).filter((id) => folders.has(id))
    return { eager: Object.fromEntries(used.map((id) => [id, USED])), deferred: {}, loaded: [...folders] }
  }

  /**
   * Tests each deferred package. It stores the choice if the boot has reached its end and no package has to be eager.
   */
  async conclude (booted: boolean): Promise<Verdict> {
    // Let the app finish this turn of the event loop, so that its work is not blamed on a package.
    await setImmediate()
    this.#close()
    const verdict = this.used
    const { beforeBoot, writes } = this
    const changes = (): Change[] => this.#all.changes().filter((change) => !this.#isByLinker(change))
    const { portable, hasWrappers } = beforeBoot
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
      const { effects, ms } = examined
      const tested = effects.findings[0] ?? (effects.finishesLater ? FINISHES_LATER : this.#drift(passed, effects))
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
    if (isFinal) beforeBoot.saveChoice(narrowed(this.#choice, packages, (number) => this.#edges.has(number)))
    return verdict
  }

  /** Whether the linker made this change: for `export * as lib`, it adds a slot when the namespace is first needed. */
  #isByLinker ({ object, key, file }: Change): boolean {
    const unit = file === undefined ? undefined : this.#loaded.unitOf(file)
    if (object !== unit?.values || key === undefined) return false
    if (key === 'length') return true
    return !unit.row.live?.includes(Number(key)) && types.isModuleNamespaceObject(Reflect.get(object, key))
  }

  /**
   * The finding, if a late load would see other environment variables or another working folder than its import did.
   */
  #drift ({ variables: then, cwd }: Passed, { variables, listsVariables }: Effects): string | undefined {
    const now = this.#watch.environment
    const read = listsVariables ? Object.keys({ ...then, ...now }) : [...variables]
    const name = read.find((each) => then[each] !== now[each])
    if (name) return `it reads the variable ${name}, which the boot changes`
    const launchers = [...variables].find((each) => LAUNCHER_VARIABLE.test(each))
    if (launchers) return `it reads the variable ${launchers}, which depends on how the app is started`
    return cwd === process.cwd() ? undefined : 'the boot changes the working folder after importing it'
  }

  /** The record that a later boot checks before it defers the package, or the reason why none can be made. */
  #tested (id: string, { files, effects }: Examined, passed: Passed): Tested | string {
    const { variables, listsVariables, reads } = effects
    const { recordFact, portable } = this.beforeBoot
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
      // Record the places where a nearer copy of a dependency could be installed later: inside the package under npm,
      // and beside it under pnpm.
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

/**
 * Whether a change counts as stale. A lazy getter that became a value does not. Nor does a tracer's patch of `Module`,
 * which the loader reads for every module that it loads.
 */
function mayBeRead ({ object, wasGetter }: Change): boolean {
  return !wasGetter && object !== Module && object !== Module.prototype
}

/**
 * Reads the globals and the exports of the built-ins. Node initializes many at their first read, which would otherwise
 * look like a side effect of the package that reads them. For an example, see `exposeLazyInterfaces` in
 * https://github.com/nodejs/node/blob/v24.16.0/lib/internal/bootstrap/web/exposed-window-or-worker.js
 */
function wakeLazyGetters (): void {
  for (const [name, object] of [['', globalThis], ...builtins()] as const) {
    const keys = name ? Object.keys(object) : Object.getOwnPropertyNames(object)
    for (const key of keys) if (!/^stdin$|Storage$/.test(key)) Reflect.get(object, key)
  }
}
