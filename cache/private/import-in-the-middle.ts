// The private parts of import-in-the-middle, the loader through which tracers see ES modules. It gives an importer of
// `file:///app/db.js` a wrapper, `file:///app/db.js?iitm=true`, which copies the module's exports and passes them to
// the tracer's hooks. link/wrapper.ts shows one. These files were read at 2.0.6 and 3.7.2, and tests also run 3.0.2 and
// 3.3.3:
// https://github.com/nodejs/import-in-the-middle/blob/import-in-the-middle-v3.7.2/create-hook.mjs
// https://github.com/nodejs/import-in-the-middle/blob/import-in-the-middle-v3.7.2/lib/register.js
import { join, sep } from 'node:path'
import { nameAndVersionIn } from '../manifest.js'
import { loadCommonJs } from './node-commonjs.js'

const QUERY = '?iitm=true'

export const wrapperUrl = (url: string): string => url + QUERY
export const wrappedUrl = (url: string): string => url.endsWith(QUERY) ? url.slice(0, -QUERY.length) : url
export const isWrapperUrl = (url: string): boolean => url.includes('iitm=') && /[?&]iitm=/.test(url)

/** The arguments with which a tracer's hook is told of a module. */
type Call = [url: string, exports: object, specifier: string, format?: string]

/** The exports of lib/register.js, where a copy keeps the tracers' hooks. */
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

/**
 * One installed copy of import-in-the-middle, and how its version behaves. An app may have several, each with its own
 * hooks.
 */
export interface InstalledCopy {
  folder: string
  /** From 3.0.2, it wraps nothing that a wrapped CommonJS module imports, however indirectly. */
  stopsAtCommonJs: boolean
  /** From 3.0.2 and on Node 23 or later, a hook also finds a built-in's exports under the name 'module.exports'. */
  namesWhole: boolean
  /** From 3.3, a wrapper exports a name that two `export *` take from the same module. Before, it omits that name. */
  mergesStars: boolean
  /** From 3.6, a hook gets the module's format too. */
  passesFormat: boolean
}

/**
 * The copy in a folder, or `undefined` if that has another package. It throws, with the reason, for an unknown version.
 */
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

/** Returns a module's exports if the module is the lib/register.js of some copy. */
export function registryIn (file: string, exports: unknown): Registry | undefined {
  return file.endsWith(sep + REGISTRY) && isRegistry(exports) ? exports : undefined
}

const registries = (): Registry[] => (
  Object.entries(require.cache).flatMap(([file, module]) => registryIn(file, module?.exports) ?? [])
)

/** For the commands: whether this process has loaded any copy of import-in-the-middle. */
export const hasRegistry = (): boolean => registries().length > 0

/** For the commands: each call of the tracers' hooks so far, by a real wrapper or by the cache's. */
export const callsSoFar = (): Call[] => registries().flatMap(({ toHook }) => toHook)
