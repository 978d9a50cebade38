// Keeps the chosen packages from loading until their first use, as long as they are unchanged since the command tested
// them. format.ts shows the edited code that calls `pass` and `use` here, and defines the terms.
import { AsyncResource } from 'node:async_hooks'
import { messageOf } from '../../src/support/text.js'
import { digest } from '../digest.js'
import { type Edit, inOrder, withEdits } from '../link/format.js'
import { isStillTrue, readPlainFile, subjectOf } from '../modules/facts.js'
import { forgetListings } from '../modules/listings.js'
import { absolute, portable } from '../paths.js'
import { cachedModule, loadCommonJs } from '../private/node-commonjs.js'
import { offerToModules } from '../private/node-esm.js'
import { currentRequireHooks, type RequireHooks, useRequireHooks } from '../private/node-require-hooks.js'
import { seal } from '../seal/active.js'
import { deferred, explain } from '../tally.js'
import { firstUse, type Init, load, run } from './first-use.js'
import type { Choice, Edge, Importer, Tested } from './format.js'
import { folderOf } from './packages.js'
import { digestOfVariable, swap, type Variables, withoutOthers } from './variables.js'

/** A deferred package that has yet to load, with the state at its first import, which is restored while it loads. */
interface Waiting {
  id: string
  /** The imports passed so far. Each has its own hooks: a tracer that starts between two sees only the second. */
  imports: [Edge, Init | undefined, RequireHooks][]
  variables: Variables
  /** The async context of the import, so that the package's timers do not keep a request's AsyncLocalStorage. */
  context: AsyncResource
}

export interface Edited {
  /** The numbers of the edges. */
  edges: number[]
  edits: Edit[]
}

export class Deferral {
  /** Set by the command's trial boot. It is called with each edge that the boot passes, and a function to load it. */
  onPass: ((number: number, edge: Edge, load: () => void) => void) | undefined
  /** Once this is set, modules load with their imports unedited. */
  closed = false
  readonly #edges = new Map<number, [Edge, importer: string]>()
  readonly #isAsTested = new Map<string, boolean>()
  /** The portable paths of the files whose digests have been checked. */
  readonly #unchanged = new Set<string>()
  /** The packages that have yet to load, by the absolute path of their folder. */
  readonly #waiting = new Map<string, Waiting>()
  /** The packages that have had their first use, or were not deferred after all. */
  readonly #loaded = new Set<string>()
  /** The ES modules whose source `moduleSource` has been asked for. */
  readonly #given = new Set<string>()

  constructor (private readonly choice: Choice) {
    offerToModules({ pass: this.pass.bind(this), use: this.#use.bind(this) })
    this.#loadBeforeChdir()
  }

  #importer (name: string): Importer | undefined {
    return !this.closed && Object.hasOwn(this.choice.importers, name) ? this.choice.importers[name] : undefined
  }

  /** The edited source of an ES module that Node loads itself. Only the first call for a file returns it. */
  moduleSource (file: string, source?: string): string | undefined {
    const name = portable(file)
    const isModule = Object.values(this.#importer(name)?.edges ?? {}).some(({ request }) => request !== undefined)
    if (!isModule || this.#given.size === this.#given.add(name).size) return undefined
    const text = source ?? readPlainFile(file) ?? ''
    const edited = this.editsFor(name, digest(text))
    return edited && withEdits(text, edited.edits)
  }

  /**
   * The edits that defer a module's imports, unless the module has changed. A linked module passes `mayDefer` to select
   * edges, and gets no edits for its import statements, which are gone already.
   */
  editsFor (name: string, sourceDigest: string, mayDefer?: (edge: Edge) => boolean): Edited | undefined {
    const importer = this.#importer(name)
    if (!importer || importer.digest !== sourceDigest) return undefined
    const edited: Edited = { edges: [], edits: [] }
    for (const [number, edge] of Object.entries(importer.edges)) {
      if ((mayDefer && !mayDefer(edge)) || !this.#check(edge.package)) continue
      this.#edges.set(Number(number), [edge, name])
      if (edge.written && !edge.isCommonJs) firstUse.prepare?.(absolute(edge.target))
      edited.edges.push(Number(number))
      edited.edits.push(...edge.uses, ...mayDefer ? [] : edge.statements)
    }
    edited.edits.sort(inOrder)
    return edited.edges.length > 0 ? edited : undefined
  }

  requestOf (number: number): number {
    return this.#edges.get(number)![0].request!
  }

  #check (id: string): boolean {
    if (!this.#isAsTested.has(id)) {
      const tested = this.choice.packages[id]!
      const broken = tested.facts.find((fact) => !isStillTrue(fact))
      const changed = broken ? subjectOf(broken) : this.#changedFile(tested, this.#unchanged)
      if (changed) explain(`not deferred: ${tested.name}: ${changed} has changed`)
      this.#isAsTested.set(id, !changed)
    }
    return this.#isAsTested.get(id)!
  }

  #changedFile ({ files }: Tested, unchanged: Set<string>): string | undefined {
    for (const [name, expected] of files) {
      if (unchanged.has(name) || seal?.vouchesFor(name, expected)) continue
      const file = absolute(name)
      if (cachedModule(file)) continue
      const source = readPlainFile(file)
      if (source === undefined || digest(source) !== expected) return name
      unchanged.add(name)
    }
    return undefined
  }

  /** Called when the boot reaches the line of a deferred import. Returns whether the package has loaded after all. */
  pass (number: number, init?: Init): boolean {
    const [edge] = this.#edges.get(number)!
    const id = edge.package
    const folder = absolute(id)
    if (!this.#waiting.has(folder) && !this.#loaded.has(id)) this.#beginWaiting(id)
    if (this.#loaded.has(id)) return Boolean(load(edge, init))
    this.#waiting.get(folder)!.imports.push([edge, init, currentRequireHooks()])
    this.onPass?.(number, edge, () => void load(edge, init))
    return false
  }

  #beginWaiting (id: string): void {
    const { name, variables, listsVariables, reads = [], ahead = [] } = this.choice.packages[id]!
    // Variables are compared only now, since an earlier import may have read a .env file.
    const variable = variables.find(([each, was]) => digestOfVariable(process.env[each]) !== was)
    if (reads.length > 0) forgetListings()
    const read = reads.find((fact) => !isStillTrue(fact))
    if (variable || read) {
      explain(`not deferred: ${name}: ${variable ? `the variable ${variable[0]}` : subjectOf(read!)} has changed`)
      return void this.#loaded.add(id)
    }
    for (const file of ahead) loadCommonJs(absolute(file))
    deferred.add(id)
    this.#waiting.set(absolute(id), {
      id,
      imports: [],
      variables: listsVariables ? Object.entries(process.env) : variables.map(([each]) => [each, process.env[each]]),
      context: new AsyncResource('fastify-async-init.deferred')
    })
  }

  /**
   * Called before any file loads. If a handler requires `highlight.js/lib/core`, the deferred import of `highlight.js`
   * has to run first, as it would have: it registers the languages.
   */
  beforeLoading (file: string): void {
    const waiting = this.#waiting.size > 0 && !this.closed && this.#waiting.get(folderOf(file)!)
    if (waiting) this.#loadAll(waiting, 'another import of it')
  }

  /**
   * Loads every waiting package before a call, such as "process.chdir()", that would change how it loads. With
   * `reachesRequire` false, the call does not affect `require`, so CommonJS that is only required keeps waiting.
   */
  loadAllBefore (call: string, { reachesRequire = true } = {}): void {
    for (const waiting of this.closed ? [] : this.#waiting.values()) {
      const isOnlyRequired = waiting.imports.every(([edge, init]) => init && edge.isCommonJs)
      if (reachesRequire || !isOnlyRequired) this.#loadAll(waiting, call)
    }
  }

  /**
   * Called when a tracer starts. Without the cache, Node would have resolved the `import` statements that are known by
   * now, so they get no wrapper. `link` is called with the file that each leads to.
   */
  settleImports (link: (file: string) => void): void {
    for (const [edge] of this.#edges.values()) {
      if (edge.written) link(absolute(edge.target))
      edge.written = undefined
    }
  }

  /** Called at the first use of a binding. Returns the module namespace to an ES importer, and `true` to CommonJS. */
  #use (number: number, init?: Init): unknown {
    const [edge, importer] = this.#edges.get(number)!
    const waiting = this.#waiting.get(absolute(edge.package))
    if (waiting) this.#loadAll(waiting, importer)
    return load(edge, init)
  }

  /** Runs every import of the package that the boot has passed, in their order. */
  #loadAll (waiting: Waiting, importer: string): void {
    const { id, imports, variables, context } = waiting
    const tested = this.choice.packages[id]!
    const subject = `The package "${tested.name}", which was deferred until its first use in ${importer},`
    const changed = this.#changedFile(tested, new Set())
    if (changed) throw failure(`${subject} has changed on disk since this process started (${changed}). Restart it`)
    const now = swap(tested.listsVariables ? withoutOthers(variables) : variables)
    const began = performance.now()
    this.#waiting.delete(absolute(id))
    this.#loaded.add(id)
    try {
      for (const each of imports) context.runInAsyncScope(runImport, undefined, each)
      explain(`first use: ${tested.name}, in ${importer}: ${Math.round(performance.now() - began)} ms`)
    } catch (cause) {
      this.#waiting.set(absolute(id), waiting)
      this.#loaded.delete(id)
      const remedy = `With \`cache --defer --eager ${tested.name}\` it loads during the boot`
      throw failure(`${subject} failed to load: ${messageOf(cause)}. ${remedy}`, { cause })
    } finally {
      swap(now)
    }
  }

  /**
   * Loads all before `process.chdir()`. A package may read the working folder as it loads, and changing back for that
   * would disturb the app's I/O.
   */
  #loadBeforeChdir (): void {
    process.chdir = new Proxy(process.chdir, {
      apply: (chdir, self, args) => {
        // In the command's trial boot nothing loads here: the trial notices the change, and keeps the packages eager.
        if (!this.onPass) this.loadAllBefore('process.chdir()')
        return Reflect.apply(chdir, self, args)
      }
    })
  }
}

function runImport ([edge, init, hooks]: Waiting['imports'][number]): void {
  const restoreHooks = useRequireHooks(hooks)
  try {
    run(edge, init)
  } finally {
    restoreHooks()
  }
}

const failure = (message: string, options?: ErrorOptions): Error => (
  Object.assign(new Error(message, options), { code: 'FST_ASYNC_INIT_DEFERRED' })
)
