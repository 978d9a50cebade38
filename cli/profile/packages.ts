// What each package cost to import, and which of the app's files pulls it in.
import { treeOfEither } from '../syntax/parse.js'
import type { Details } from './messages.js'
import { type Piece, sum } from './pieces.js'
import { groupBy, readText } from './places.js'
import { packageOf, type Project } from './project.js'
import { packageImportsIn } from './source.js'

export interface Package {
  name: string
  /** The time to import the package's own files, without the packages that it imports. */
  ms: number
  files: number
  /** The app's file that imports it, directly or not. It is `null` if an import on the way has a computed specifier. */
  importedBy: string | null
  /** The package that this file imports directly, if that is another one. */
  via: string | null
}

/** The import graph. Its nodes are the app's files, by their paths, and the packages that loaded, by their names. */
export class ImportGraph {
  /** The app's files, in the order in which they loaded. */
  readonly appFiles: string[]
  readonly #files: Map<string | undefined, string[]>
  readonly #imports = new Map<string, Set<string>>()

  constructor (details: Details, private readonly project: Project) {
    const loaded = new Set([...details.scripts.map(({ file }) => file), ...details.required.map(([file]) => file)])
    const files = [...loaded].filter((file) => packageOf(file) ?? project.owns(file))
    this.appFiles = files.filter((file) => project.owns(file))
    this.#files = groupBy(files, packageOf)
    this.#files.delete(undefined)
    const required = new Set(details.required.map(([file]) => file))
    const scripts = new Map(details.scripts.map((script) => [script.file, script]))
    for (const file of files) {
      const text = readText(file)
      // The runner has recorded what CommonJS requires. Parsing thousands of such files again would take seconds.
      const isCommonJs = required.has(file) && !scripts.get(file)?.isModule
      if (isCommonJs && !project.owns(file) && !text.includes('import(')) continue
      const program = treeOfEither(text) ?? treeOfEither(scripts.get(file)?.source ?? '')
      for (const { name } of packageImportsIn(program)) this.#link(file, name)
    }
    for (const [file, by] of details.required) if (by) this.#link(by, packageOf(file))
  }

  importsOf (node: string): string[] {
    return [...this.#imports.get(node) ?? []]
  }

  /** The packages `names`, and all that they import. */
  reach (names: readonly string[]): Set<string> {
    const reached = new Set(names)
    for (const name of reached) for (const next of this.importsOf(name)) reached.add(next)
    return reached
  }

  /** The packages that would not load at all if the app's files did not import `names`. */
  onlyThrough (names: readonly string[]): Set<string> {
    const reached = this.reach(names)
    const roots = this.appFiles.flatMap((file) => this.importsOf(file)).filter((name) => !names.includes(name))
    // A package with no known importer, such as a preload, is a root too.
    const others = [...this.#files.keys()].filter((name) => !reached.has(name!)) as string[]
    const kept = this.reach([...roots, ...others])
    return new Set([...reached].filter((name) => !kept.has(name)))
  }

  /** Slowest first. */
  packages (pieces: readonly Piece[]): Package[] {
    const origins = this.#origins()
    const times = groupBy(pieces, ({ file }) => file && packageOf(file))
    return [...this.#files].map(([name, files]): Package => {
      const { file, direct } = origins.get(name!) ?? {}
      return {
        name: name!,
        ms: sum(times.get(name) ?? [], ({ ms }) => ms),
        files: files.length,
        importedBy: file ? this.project.path(file) : null,
        via: direct && direct !== name ? direct : null
      }
    }).sort((a, b) => b.ms - a.ms)
  }

  #link (file: string, name: string | undefined): void {
    const node = this.project.owns(file) ? file : packageOf(file)
    if (!node || !name || name === packageOf(file) || !this.#files.has(name)) return
    this.#imports.set(node, (this.#imports.get(node) ?? new Set<string>()).add(name))
  }

  /**
   * For each package, the nearest of the app's files and the direct import that leads to it. If no file leads to it,
   * only a package that imports it.
   */
  #origins (): Map<string, { file?: string, direct: string }> {
    const origins = new Map<string, { file?: string, direct: string }>()
    for (const file of this.appFiles) {
      for (const direct of this.importsOf(file)) if (!origins.has(direct)) origins.set(direct, { file, direct })
    }
    for (const [name, origin] of origins) {
      for (const next of this.importsOf(name)) if (!origins.has(next)) origins.set(next, origin)
    }
    for (const [direct, names] of this.#imports) {
      for (const name of names) if (!origins.has(name)) origins.set(name, { direct })
    }
    return origins
  }
}
