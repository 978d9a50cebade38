// Undocumented ways into Node's ES module loader. `obstacleToLinking` checks the assumptions that they make.
//
// Most rest on `Module.prototype._compile` with the format 'module', which evaluates a source synchronously, as
// require() of an ES module does. A helper is a module made that way, which exists only in memory. See `loadESMFromCJS`
// in
// https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/cjs/loader.js
import { Module } from 'node:module'
import { dirname, join } from 'node:path'
import { Script } from 'node:vm'
import { valuesOf, words } from '../flags.js'
import { existsSync, readFileSync } from '../fs.js'
import { registerHooks, withHook } from '../modules/hook-switch.js'
import { isFileUrl, toPath, toUrl } from '../modules/urls.js'
import { filesInStack } from '../stack.js'
import { wrapperUrl } from './import-in-the-middle.js'
import { originalCompile } from './node-commonjs.js'

const fs = process.getBuiltinModule('node:fs')

type Namespace = Record<string, unknown>

const { stringify } = JSON

/** Without hooks, as on Node 20, the cache sees only the files that Node reads for `import()` and for the entry. */
export const seesEveryImport = Boolean(registerHooks)

export const canRequireModules = Boolean((process.features as { require_module?: boolean }).require_module)

/**
 * The name of the object through which generated code calls the cache. It is a global `const`, and no property of
 * `globalThis`, so no test can replace it and no check for leaked globals finds it.
 */
export const RUNTIME = 'fastifyAsyncInit$linked'

let runtime: object | undefined

/** Adds methods to that object, for facades, probes and deferred imports to call. */
export function offerToModules (methods: object): void {
  Object.assign(runtime ??= new Script(`const ${RUNTIME} = {}; ${RUNTIME}`).runInThisContext() as object, methods)
}

/** Evaluates a source as the ES module of that path, at once, as require() does. The file need not exist. */
export function requireSource (source: string, file: string): Namespace {
  const module = new Module(file)
  withHook(true, () => originalCompile.call(module, source, file, 'module'))
  return module.exports
}

const HELPER = '.fastify-async-init-helper.mjs'
let helpers = 0

/** A new path for a helper. It is in the file's folder, so that specifiers resolve as they do for that file. */
export const helperBeside = (file: string): string => join(dirname(file), `${helpers++}${HELPER}`)

export const isHelper = (url: string): boolean => url.endsWith(HELPER)

/** Whether a URL is of a helper that `importNow` has made. What it imports is resolved already, and gets no wrapper. */
export const isImportOfCache = (url: string): boolean => isHelper(url) && dirname(toPath(url)) === __dirname

/** Imports a URL synchronously, and returns Node's module namespace object for it. */
export function importNow (url: string, isJson = false): Namespace {
  const source = `export*as it from${stringify(url)}${isJson ? 'with{type:"json"}' : ''}`
  return requireSource(source, helperBeside(__filename)).it as Namespace
}

/** Like `importNow`, but resolves a specifier as `importer` would, through any loader. */
export function importAs (specifier: string, importer: string): Namespace {
  return requireSource(`export*as it from${stringify(specifier)}`, helperBeside(importer)).it as Namespace
}

/** Whether require() has refused a module, or one that imports it, because an import() is still loading it. */
export function isRace (error: unknown): boolean {
  const { code, message } = Object(error)
  return code === 'ERR_INTERNAL_ASSERTION' || code === 'ERR_REQUIRE_ESM_RACE_CONDITION'
    || /of undefined \(reading 'getStatus'\)/.test(message)
}

export function unlessLoading (load: () => Namespace): Namespace | undefined {
  try {
    return load()
  } catch (error) {
    if (!isRace(error)) throw error
    return undefined
  }
}

/** Like `importNow`, but returns `undefined` if an import() is still loading the module. */
export function tryImport (url: string, isJson = false): Namespace | undefined {
  return unlessLoading(() => importNow(url, isJson))
}

/** Makes the `import.meta` of a linked module from that of a helper in its folder, whose `resolve` works the same. */
export function importMetaOf (file: string, url = toUrl(file)): ImportMeta {
  const helper = helperBeside(file)
  const meta = requireSource('export const it=import.meta', helper).it as ImportMeta
  const resolveBeside = meta.resolve
  return Object.assign(meta, {
    filename: file,
    url,
    resolve (specifier: string, parent?: string) {
      try {
        const resolved = resolveBeside(specifier, parent)
        // A tracer does not wrap a module's import of itself, but takes the helper for another module.
        return resolved === wrapperUrl(url) ? url : resolved
      } catch (error) {
        if (error instanceof Error) error.message = error.message.replace(helper, () => file)
        throw error
      }
    }
  })
}

/**
 * Whether no other loader's hook is behind the cache's. Node does not tell, so `refused` makes a request that fails,
 * and the error's stack trace shows who handled it.
 */
export function onlyNodeAnswers (refused: () => unknown): boolean {
  return filesInStack(refused).find((file) => !file.startsWith('node:')) === __filename
}

/**
 * Lets `replacement` supply the source of each ES module on Node 20, which has no synchronous hooks. Its loader looks
 * `fs.promises.readFile` up anew for each module, and Node 20 gets no more releases that could change that. See
 * https://github.com/nodejs/node/blob/v20.20.2/lib/internal/modules/esm/load.js
 */
export function tapReads (replacement: (file: string) => Promise<string | undefined>): void {
  const readFile = fs.promises.readFile as (...args: unknown[]) => Promise<unknown>
  Reflect.set(fs.promises, 'readFile', Object.defineProperty(function (this: unknown, ...args: unknown[]) {
    const [url] = args
    const isLoader = args.length === 1 && url instanceof URL && isFileUrl(url.href)
      && filesInStack(() => { throw new Error() }).includes('node:internal/modules/esm/load')
    if (!isLoader) return readFile.apply(this, args)
    return replacement(toPath(url.href)).then((source) => source ?? readFile.apply(this, args))
  }, 'name', { value: 'readFile' }))
}

/**
 * Like `tapReads`, for the modules that require() loads. Node's load.js takes `fs.readFileSync` once, as it loads
 * itself, so this makes it load while the replacement is in place. Returns false if it had loaded already, as under
 * --import.
 */
export function tapSyncReads (replacement: (file: string) => string | undefined): boolean {
  if (hasLoaded('load')) return false
  const { readFileSync } = fs
  fs.readFileSync = function (url: URL, ...rest: []) {
    const isLoader = rest.length === 0 && url instanceof URL && isFileUrl(url.href)
    return (isLoader ? replacement(toPath(url.href)) : undefined) ?? readFileSync(url, ...rest)
  } as typeof readFileSync
  try {
    importNow(`data:text/javascript,//${HELPER}`)
  } finally {
    fs.readFileSync = readFileSync
  }
  return hasLoaded('load')
}

/**
 * Whether Node has loaded this file of its own ES module loader. `process.moduleLoadList` is kept by
 * https://github.com/nodejs/node/blob/v24.16.0/lib/internal/bootstrap/realm.js
 */
const hasLoaded = (name: string): boolean => (
  (process as { moduleLoadList?: string[] }).moduleLoadList
    ?.includes(`NativeModule internal/modules/esm/${name}`) ?? true
)

/** Why this process cannot use linked modules. It has to be asked before the app loads. */
export function obstacleToLinking (): string | undefined {
  if (!seesEveryImport && !process.version.startsWith('v20.')) return 'they need Node 20, or 22.15 or later'
  if (!canRequireModules) return 'require() of an ES module is off'
  if (process.env.WATCH_REPORT_DEPENDENCIES) return '--watch has to see each file'
  const flag = words.find((word) => /^--(no-)?(experimental-)?(default-type|detect-module|trace-req)/.test(word))
  if (flag) return `Node runs with ${flag.split('=')[0]}`
  if (!('moduleLoadList' in process)) return 'this Node does not tell which loaders it has set up'
  if (hasLoaded('hooks')) return 'another loader handles them'
  // Node would keep an ES module that it has loaded already, and a linked importer would make a second instance.
  return cameFirst ? undefined : 'an ES module or a loader may have loaded before the cache'
}

/** True if nothing that ran before the cache can have loaded an ES module, or registered a hook unnoticed. */
export const cameFirst = (!hasLoaded('module_job') || module.isPreloading || isFirstImport())
  && !Object.keys(require.cache ?? {}).some((file) => (
    !file.startsWith(dirname(__dirname)) && /\.[cm]?[jt]s$/.test(file) && existsSync(file)
    && /\bimport\s*\(|\bexport\s*\{|^\s*(?:import|export)\b|registerHooks/m.test(readFileSync(file, 'utf8'))
  ))

function isFirstImport (): boolean {
  const names = valuesOf('--import')
  // The --import flags of NODE_OPTIONS run first, but come last in this list.
  const inVariable = (process.env.NODE_OPTIONS ?? '').split('--import').length - 1
  return /fastify-async-init\/cache$|cache[/\\]index\.js$/.test(names.at(inVariable > 0 ? -inVariable : 0) ?? '')
}
