// The copies of the compilers, and of the packages that they work with, that this process has loaded.
import { createRequire } from 'node:module'
import { digest } from '../digest.js'
import { nameAndVersionIn } from '../manifest.js'
import { digestOf } from '../modules/loaded.js'

const PATH = new RegExp(String.raw`^(.*[\\/]node_modules[\\/](${[
  'ajv(?:-?v?8|-formats|-draft-04)?', 'fast-json-stringify', 'json-schema-ref-resolver', 'dequal', 'rfdc',
  '@fastify.(?:merge-json-schemas|fast-json-stringify-compiler)'
].join('|')}))[\\/](?!.*node_modules)(.+\.js)$`)

export class Package {
  /** Those that have loaded, by their path inside it. */
  readonly modules = new Map<string, NodeJS.Module>()
  #digest = ''
  #covered = 0

  constructor (readonly name: string, private readonly folder: string) {}

  /** Names this copy and the reason, unless its major version is one of these. */
  whyUntested (majors: number[]): string | undefined {
    let major = NaN
    try {
      major = parseInt(nameAndVersionIn(this.folder).version!)
    } catch {
      // It is then no version that is known.
    }
    if (majors.includes(major)) return undefined
    return `${this.name} ${major || 'without a version'}, which the cache has not been tested with`
  }

  /** Of the content of those files, so that a patched or reinstalled compiler misses. */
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

/** Files a module under its package. `undefined` if it is of no interest, or known already. */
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

/** Admits those that loaded before the cache, or past it, as they do under Yarn PnP's loader of ES modules. */
export function admitUnseen (): Loaded[] {
  // Under that loader, this module's own `require` has no cache.
  return Object.values(createRequire(process.execPath).cache).flatMap((module) => (
    (module?.loaded && admit(module)) || []
  ))
}

export function packagesNamed (name: RegExp): Package[] {
  return [...byFolder.values()].filter((each) => name.test(each.name))
}

/** Of every copy of those packages, where it is not known which copy another package uses. */
export function digestOfAll (name: RegExp): string {
  return digest([...new Set(packagesNamed(name).map((each) => each.digest))].sort().join())
}
