// Tracks the CommonJS and ES modules that run in a trial's process: which is running, and what each exports and
// imports.
import { isAbsolute } from 'node:path'
import { types } from 'node:util'
import { folderOf } from '../../cache/defer/packages.js'
import type { Unit } from '../../cache/link/unit.js'
import type { BeforeBootApi } from '../../cache/link/command-api.js'
import { aroundEachLoad } from '../private/node-modules.js'

/** For each ES module that is left to Node, the files that it imports. All paths are portable ones. */
export type Imports = Record<string, string[]>

export class Loaded {
  /** The files whose bodies or imports are running, outermost first. */
  readonly running: string[] = []
  /** Called before `running` changes. */
  onSwitch: (() => void) | undefined
  /** By package folder, or `undefined` for the app: the modules that have run and that `onExports` has yet to get. */
  readonly #untouched = new Map<string | undefined, [file: string, exports: () => unknown][]>()
  readonly #linked = new Set<string>()

  /**
   * `onExports` gets each module's exports once no file of its package is running any more. By then the package has set
   * them up, and the code that imported it has had no chance to change them.
   */
  constructor (
    private readonly beforeBoot: BeforeBootApi,
    private readonly imports: Imports,
    private readonly onExports: (exports: unknown, file: string) => void
  ) {
    aroundEachLoad((file, load, module) => {
      let hasRun = false
      this.#enter(file)
      try {
        load()
        hasRun = true
      } finally {
        this.#leave(hasRun ? () => module.exports : undefined)
      }
    })
    beforeBoot.observe({
      enter: ({ row, file }) => {
        if (row.kind === 'commonjs') return
        this.#linked.add(file)
        this.#enter(file)
      },
      leave: (unit, hasRun) => unit.row.kind !== 'commonjs' && this.#leave(hasRun ? () => unit.values : undefined)
    })
  }

  #enter (file: string): void {
    this.onSwitch?.()
    this.running.push(file)
  }

  #leave (exports: (() => unknown) | undefined): void {
    this.onSwitch?.()
    const file = this.running.pop()!
    if (!exports) return
    const folder = folderOf(file)
    if (!this.#untouched.get(folder)?.push([file, exports])) this.#untouched.set(folder, [[file, exports]])
    // Wait until the package's outermost file has ended. The app's own modules have no folder, and do not wait.
    if (folder && this.running.some((each) => each.startsWith(folder) && folderOf(each) === folder)) return
    for (const [each, get] of this.#untouched.get(folder)!.splice(0)) this.onExports(get(), each)
  }

  get files (): Set<string> {
    return new Set([...Object.keys(require.cache), ...this.#linked, ...this.beforeBoot.seen])
  }

  unitOf (file: string): Unit | undefined {
    return this.beforeBoot.units()?.find(file)
  }

  /** For a linked module, the name under which it exports each of its slots. */
  namesOf (file: string): string[] {
    const unit = this.unitOf(file)
    const names: string[] = []
    if (!unit || unit.row.kind === 'commonjs') return names
    for (const [name, id, slot] of this.beforeBoot.units()!.exportsOf(unit)) if (id === unit.id) names[slot] = name
    return names
  }

  /** Whether this is an ES module that Node's own loader has run. The trial cannot see the exports of those. */
  isUnlinked (file: string): boolean {
    const unit = this.unitOf(file)
    if (unit) return unit.row.kind === 'module' && !unit.isLinked
    const required = require.cache[file]
    return required ? types.isModuleNamespaceObject(required.exports) : this.beforeBoot.seen.has(file)
  }

  knowsImportsOf (file: string): boolean {
    return this.unitOf(file) !== undefined || Object.hasOwn(this.imports, this.beforeBoot.portable(file))
  }

  importsOf (file: string): string[] {
    const { units, portable, absolute } = this.beforeBoot
    return [
      ...this.unitOf(file)?.row.needs.map((id) => units()!.at(id).file) ?? [],
      ...Object.hasOwn(this.imports, portable(file)) ? this.imports[portable(file)]!.map(absolute) : [],
      ...require.cache[file]?.children?.map(({ filename }) => filename) ?? []
    ].filter((each) => each && isAbsolute(each))
  }

  /** These files and all that they import, directly or not. The search does not enter the files in `without`. */
  closureOf (roots: Iterable<string>, without = new Set<string>()): Set<string> {
    const files = new Set(roots)
    for (const file of files) for (const each of this.importsOf(file)) if (!without.has(each)) files.add(each)
    return files
  }
}
