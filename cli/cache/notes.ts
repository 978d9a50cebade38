// Takes notes on a boot's modules, and compares a linked boot's notes with the plain boot's. A module that differs is
// left to Node.
import { promiseHooks } from 'node:v8'
import type { Kind } from '../../cache/link/format.js'
import type { Unit } from '../../cache/link/unit.js'
import type { BeforeBootApi } from '../../cache/link/command-api.js'
import { isFileUrl, toPath } from '../../cache/modules/urls.js'
import { callsSoFar } from '../../cache/private/import-in-the-middle.js'

/**
 * A boot's notes, by portable path. The plain boot's are stored as JSON, in the entry 'notes':
 *
 *     { runs: [['node_modules/ms/index.js', 'counter.js', 'config.js', …]],
 *       exports: { 'counter.js': ['count: number', 'wait: function'], … }, thrown: [], told: {} }
 */
export interface Notes {
  /**
   * The modules in the order in which their bodies ended, as one list for each synchronous stretch. Only the order
   * within a list is prescribed: two `import()` calls that are under way at once may end either way round.
   */
  runs: string[][]
  /** Each export with its `typeof`, sorted, as in `["connect: function", "version: string"]`. */
  exports: Record<string, string[]>
  /** The linked modules that have thrown. The app may have caught that. */
  thrown: string[]
  /** What a tracer's hooks were given for each file and built-in: the names, and the specifier of a package. */
  told: Record<string, string[]>
}

type Listing = () => string[] | undefined

const STAR = /\bexport\s*\*\s*from\b/g

export function listingOf (namespace: Record<string, unknown>): string[] {
  return Object.getOwnPropertyNames(namespace).map((name) => {
    try {
      return `${name}: ${typeof namespace[name]}`
    } catch {
      return `${name}: uninitialized`
    }
  }).sort()
}

export class Notebook {
  readonly #notes: Notes = { runs: [], exports: {}, thrown: [], told: {} }
  #run = new Map<string, Listing | undefined>()

  /**
   * The plain boot puts a probe (cache/link/probes.ts) in every ES module. A linked boot stores the code cache of the
   * modules that Node runs, which a probe's extra line would invalidate. So it probes only those with two `export *`,
   * where linking could make a name ambiguous.
   */
  constructor (private readonly beforeBoot: BeforeBootApi, isPlain: boolean) {
    beforeBoot.probe(
      (source) => isPlain || (source.match(STAR)?.length ?? 0) > 1,
      (file, namespace) => this.#add(file, () => listingOf(namespace))
    )
    beforeBoot.afterLoading('', ({ filename }) => this.#add(filename))
    beforeBoot.observe({
      leave: (unit, hasRun) => {
        if (!hasRun) this.#notes.thrown.push(unit.row.file)
        else if (unit.row.kind === 'module') this.#add(unit.file, () => this.#listingOfUnit(unit))
        else if (unit.row.kind === 'commonjs') this.#keep(unit.row.file, this.#listingOfUnit(unit))
      }
    })
    promiseHooks.onBefore(() => this.#endRun())
  }

  get notes (): Notes {
    this.#endRun()
    for (const [url, exports, specifier] of callsSoFar()) {
      // Only a bare package name, such as `pg`, is noted, since that is what hooks look for. Whether a file is first
      // imported as `./a.js` or as `pg/lib/a.js` is a race in the tracer's thread.
      const isPackage = url.startsWith('file:') && /^(@[^/]+\/)?\w[^/]*$/.test(specifier)
      const file = isFileUrl(url) ? toPath(url) : undefined
      // For CommonJS, import-in-the-middle's lexer and Node's find different names among those that have no value.
      const isEsModule = file !== undefined && !(file in require.cache)
      const names = Object.entries(Object.getOwnPropertyDescriptors(exports))
        .flatMap(([name, { value, get }]) => isEsModule || value !== undefined || get ? `the export ${name}` : [])
      const key = file ? this.beforeBoot.portable(file) : url
      this.#notes.told[key] = ['the module', ...isPackage ? [`the specifier ${specifier}`] : [], ...names.sort()]
    }
    return this.#notes
  }

  #add (file: string, listing?: Listing): void {
    // A promise, so that `promiseHooks.onBefore` ends this run before a timer can change an export.
    if (this.#run.size === 0) void Promise.resolve().then(() => {})
    this.#run.set(this.beforeBoot.portable(file), listing)
  }

  /** Ends a synchronous stretch. Exports are read only now, when those of an import cycle all have their values. */
  #endRun (): void {
    const run = this.#run
    if (run.size === 0) return
    this.#run = new Map()
    this.#notes.runs.push([...run.keys()])
    for (const [file, listing] of run) this.#keep(file, listing?.())
  }

  #keep (file: string, listing: string[] | undefined): void {
    if (listing) this.#notes.exports[file] = listing
  }

  #listingOfUnit (unit: Unit): string[] | undefined {
    const units = this.beforeBoot.units()
    if (!units || unit.state !== 'evaluated') return undefined
    return units.exportsOf(unit).map(([name, id, slot, target]) => (
      `${name}: ${target === undefined ? typeof units.at(id).values[slot] : 'object'}`
    )).sort()
  }
}

/** The kind of a file's row in the graph, or `undefined` for a file that is not linked. */
export type KindOf = (file: string) => Kind | undefined

/** The files with which the linked boot departs from the plain one, each with the reason. */
export function differencesOf (plain: Notes, linked: Notes, kindOf: KindOf): Map<string, string> {
  const isLinked = (file: string): boolean => kindOf(file) !== undefined
  const found = new Map<string, string>()
  for (const file of linked.thrown) if (plain.exports[file]) found.set(file, 'it throws only when it is linked')
  for (const [file, exports] of Object.entries(linked.exports)) {
    const expected = plain.exports[file] ?? exports
    const [lost, gained] = [firstNotIn(expected, exports), firstNotIn(exports, expected)]
    if (lost === undefined && gained === undefined) continue
    found.set(file, `its exports differ: Node gives ${quoted(lost)}, and linking ${quoted(gained)}`)
  }

  for (const file of Object.keys({ ...plain.told, ...linked.told }).filter(isLinked)) {
    // One of the boots may have ended while an import() was under way.
    if (!file.startsWith('node:') && !(plain.exports[file] && linked.exports[file])) continue
    // For CommonJS the names come from import-in-the-middle's own lexer, which misses some of Node's, as pg's `native`.
    const [expected = [], actual = []] = [plain, linked]
      .map(({ told }) => told[file]?.filter((each) => kindOf(file) === 'module' || !each.startsWith('the export')))
    const [lost, gained] = [firstNotIn(expected, actual), firstNotIn(actual, expected)]
    const when = `only when it is ${lost ? 'not ' : ''}linked`
    if (lost ?? gained) found.set(file, `the tracer is told of ${lost ?? gained} ${when}`)
  }

  const runs = linked.runs.map((run) => run.filter(isLinked))
  const runOf = new Map(runs.flatMap((run) => run.map((file) => [file, run] as const)))
  for (const run of plain.runs.map((each) => each.filter(isLinked))) {
    const other = runOf.get(run.at(-1)!)
    if (!other) continue
    const own = new Set(run)
    const [expected, actual] = [run.filter((file) => runOf.get(file) === other), other.filter((file) => own.has(file))]
    // Runs that end in different modules, and overlap only in part, are two imports that share modules. Whichever came
    // first has run those, so their order proves nothing.
    if (other.at(-1) !== run.at(-1) && (expected.length < run.length || actual.length < other.length)) continue
    const moved = expected.find((file, i) => file !== actual[i]) ?? run.find((file) => !runOf.has(file))
    if (moved && !found.has(moved)) found.set(moved, 'linked, it does not run in the order that Node has')
  }
  return found
}

const quoted = (listed: string | undefined): string => listed === undefined ? 'nothing' : `"${listed}"`

function firstNotIn (list: string[], other: string[]): string | undefined {
  const known = new Set(other)
  return list.find((each) => !known.has(each))
}
