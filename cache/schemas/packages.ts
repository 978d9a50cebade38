// Tracks each loaded copy of Ajv, fast-json-stringify and the packages that they work with. An app often has several
// copies of one. Elsewhere, `home` is the copy that a module or a function belongs to.
import { createRequire } from 'node:module'
import { digest } from '../digest.js'
import { nameAndVersionIn } from '../manifest.js'
import { digestOf } from '../modules/loaded.js'

const PATH = new RegExp(String.raw`^(.*[\\/]node_modules[\\/](${[
  'ajv(?:-?v?8|-formats|-draft-04)?', 'fast-json-stringify', 'json-schema-ref-resolver', 'dequal', 'rfdc',
  '@fastify.(?:merge-json-schemas|fast-json-stringify-compiler)'
].join('|')}))[\\/](?!.*node_modules)(.+\.js)$`)

export class Package {
  /** The package's modules that have loaded, by their path inside it, such as 'dist/compile/index.js'. */
  readonly modules = new Map<string, NodeJS.Module>()
  #digest = ''
  #covered = 0

  constructor (readonly name: string, private readonly folder: string) {}

  /**
   * `undefined` if this copy's major version is one of these. Otherwise a phrase that names the copy, for a message.
   */
  whyUntested (majors: number[]): string | undefined {
    let major = NaN
    try {
      major = parseInt(nameAndVersionIn(this.folder).version!)
    } catch {
      // Without a readable package.json, the version counts as untested.
    }
    if (majors.includes(major)) return undefined
    return `${this.name} ${major || 'without a version'}, which the cache has not been tested with`
  }

  /** A digest of the loaded modules' sources, so that a patched or upgraded compiler misses. */
  get digest (): string {
    if (this.#covered < this.modules.size) {
      this.#digest = digest([...this.modules].map(([file, { filename }]) => file + digestOf(filename)).sort().join())
      this.#covered = this.modules.size
    }
    return this.#digest
  }

  exportsOf<T> (file: string): T {
    return this.modules.get(file)?.exports as T
  }
}

export interface Loaded { home: Package, file: string, module: NodeJS.Module }

const byFolder = new Map<string, Package>()

/** Adds a module to its package. Returns `undefined` if it is from no such package, or is known already. */
export function admit (module: NodeJS.Module): Loaded | undefined {
  const match = PATH.exec(module.filename)
  if (!match) return undefined
  const [, folder, name, file] = match.map((part, i) => i > 1 ? part.replaceAll('\\', '/') : part) as [
    string, string, string, string
  ]
  let home = byFolder.get(folder)
  if (home?.modules.get(file) === module) return undefined
  // A test may empty require.cache, and then loads another instance of the package.
  if (!home || home.modules.has(file)) byFolder.set(folder, home = new Package(name, folder))
  home.modules.set(file, module)
  return { home, file, module }
}

/** Admits the modules that loaded before the cache, or that bypassed it, as under Yarn PnP's ES module loader. */
export function admitUnseen (): Loaded[] {
  // Under that loader, this module's own `require` has no cache.
  return Object.values(createRequire(process.execPath).cache).flatMap((module) => (
    (module?.loaded && admit(module)) || []
  ))
}

export function packagesNamed (name: RegExp): Package[] {
  return [...byFolder.values()].filter((each) => name.test(each.name))
}

/** One digest for every copy of these packages, for when it is not known which copy another package uses. */
export function digestOfAll (name: RegExp): string {
  return digest([...new Set(packagesNamed(name).map((each) => each.digest))].sort().join())
}
