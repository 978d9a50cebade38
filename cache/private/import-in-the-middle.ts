// What the cache knows of the inside of import-in-the-middle, the loader with which tracers see ES modules. It gives
// an importer of `file:///app/db.js` a wrapper, `file:///app/db.js?iitm=true`, which copies the module's exports and
// hands them to the tracer's hooks. Read in create-hook.mjs and lib/register.js of
// https://github.com/nodejs/import-in-the-middle, at 2.0.6 and 3.7.2. Tests also run 3.0.2 and 3.3.3.
import { join, sep } from 'node:path'
import { nameAndVersionIn } from '../manifest.js'
import { loadCommonJs } from './node-commonjs.js'

const QUERY = '?iitm=true'

export const wrapperUrl = (url: string): string => url + QUERY
export const wrappedUrl = (url: string): string => url.endsWith(QUERY) ? url.slice(0, -QUERY.length) : url
export const isWrapperUrl = (url: string): boolean => url.includes('iitm=') && /[?&]iitm=/.test(url)

type Call = [url: string, exports: object, specifier: string, format?: string]

interface Registry {
  importHooks: ((...call: Call) => void)[]
  /** Every call so far, for a hook that is added later. */
  toHook: Call[]
  specifiers: Map<string, string>
}

const REGISTRY = join('lib', 'register.js')

function isRegistry (value: unknown): value is Registry {
  const { importHooks, toHook, specifiers } = Object(value) as Partial<Registry>
  return Array.isArray(importHooks) && Array.isArray(toHook) && specifiers instanceof Map
}

/** One installed copy. An app may have several, each with hooks of its own. */
export interface InstalledCopy {
  folder: string
  /** From 3.0.2, it wraps nothing that a wrapped CommonJS module imports, however indirectly. */
  stopsAtCommonJs: boolean
  /** From 3.0.2 too, a hook finds a built-in under `module.exports` where Node's import of CommonJS has that name. */
  namesWhole: boolean
  /** From 3.3, a wrapper has a name that two `export *` take from one module. Before, it lacks that name. */
  mergesStars: boolean
  /** From 3.6, a hook gets the module's format too. */
  passesFormat: boolean
}

/** `undefined` if the folder has another package. It throws, with the reason, for a version that is not known. */
export function copyIn (folder: string): InstalledCopy | undefined {
  const { name, version = '' } = nameAndVersionIn(folder)
  if (name !== 'import-in-the-middle') return undefined
  const [major = 0, minor = 0, patch = 0] = /^(\d+)\.(\d+)\.(\d+)$/.exec(version)?.slice(1).map(Number) ?? []
  const isFrom = (a: number, b: number, c = 0): boolean => (major - a || minor - b || patch - c) >= 0
  if (!isFrom(2, 0, 6) || isFrom(3, 8)) {
    throw new Error(`${name} ${version} handles them, and the cache knows only 2.0.6 to 3.7`)
  }
  return {
    folder,
    stopsAtCommonJs: isFrom(3, 0, 2),
    namesWhole: isFrom(3, 0, 2) && parseInt(process.versions.node) >= 23,
    mergesStars: isFrom(3, 3),
    passesFormat: isFrom(3, 6)
  }
}

export class ImportInTheMiddle {
  readonly #registry: Registry

  /** Throws, with the reason, for a copy that is not as expected. */
  constructor (readonly copy: InstalledCopy) {
    const registry = loadCommonJs(join(copy.folder, REGISTRY))
    if (!isRegistry(registry)) throw new Error('import-in-the-middle handles them, and is not as the cache expects')
    this.#registry = { ...registry }
  }

  /** Calls the tracer's hooks, as the last line of a wrapper does. */
  tell (url: string, exports: object, specifier: string, format: string): void {
    const { importHooks, toHook, specifiers } = this.#registry
    const call: Call = this.copy.passesFormat ? [url, exports, specifier, format] : [url, exports, specifier]
    specifiers.set(url, specifier)
    importHooks.forEach((hook) => hook(...call))
    toHook.push(call)
  }
}

/** What a module exports, if it is the registry of some copy. */
export function registryIn (file: string, exports: unknown): Registry | undefined {
  return file.endsWith(sep + REGISTRY) && isRegistry(exports) ? exports : undefined
}

const registries = (): Registry[] => (
  Object.entries(require.cache).flatMap(([file, module]) => registryIn(file, module?.exports) ?? [])
)

/** For the commands: whether this process has loaded some copy. */
export const hasRegistry = (): boolean => registries().length > 0

/** And each call of the tracers' hooks so far, by a real wrapper or by the linker. */
export const callsSoFar = (): Call[] => registries().flatMap(({ toHook }) => toHook)
