// The modules that have run in this process, of either kind, and what each exports and imports.
import type { Unit } from '../../cache/link/unit.js'
import type { Workbench } from '../../cache/link/workshop.js'
import { aroundEachLoad } from '../private/node-modules.js'
import { folderOf } from './packages.js'

export class Loaded {
  /** For each package, and for the app, the exports that no other package has had the chance to change. */
  readonly #untouched = new Map<string | undefined, [file: string, exports: () => unknown][]>()
  readonly #running: (string | undefined)[] = []
  readonly #units = new Map<string, Unit>()

  /** `onExports` hears of each module when its package first hands control back to another. */
  constructor (
    private readonly bench: Workbench,
    private readonly onExports: (exports: unknown, file: string) => void
  ) {
    const around = this.#around.bind(this)
    aroundEachLoad((file, load, module) => around(file, load, () => module.exports))
    bench.aroundEvaluation((unit, evaluate) => {
      if (unit.row.kind !== 'module') return evaluate()
      this.#units.set(unit.file, unit)
      around(unit.file, evaluate, () => unit.values)
    })
  }

  #around (file: string, run: () => void, exports: () => unknown): void {
    const folder = folderOf(file)
    this.#running.push(folder)
    try {
      run()
    } finally {
      this.#running.pop()
    }
    if (!this.#untouched.get(folder)?.push([file, exports])) this.#untouched.set(folder, [[file, exports]])
    // Each of the app's own modules counts as a package.
    if (folder && this.#running.includes(folder)) return
    for (const [each, get] of this.#untouched.get(folder)!.splice(0)) this.onExports(get(), each)
  }

  get files (): Set<string> {
    return new Set([...Object.keys(require.cache), ...this.#units.keys(), ...this.bench.seen])
  }

  /** It cannot tell those of an ES module that Node has loaded. */
  importsOf (file: string): string[] {
    const needs = this.#units.get(file)?.row.needs.map((id) => this.bench.fileOf(id)) ?? []
    return [...needs, ...require.cache[file]?.children?.map(({ filename }) => filename) ?? []]
  }
}
