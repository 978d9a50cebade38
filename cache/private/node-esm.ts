// The ways into Node's ES module loader that it does not document. `obstacleToLinking` checks what they rest on.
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

/** A global `const`, which no test can replace and no list of globals shows. */
export const RUNTIME = 'fastifyAsyncInit$linked'

let runtime: object | undefined

/** Lets the code that the cache has written into modules call these. */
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

/** A new path in the file's folder, for a module that exists only in memory. */
export const helperBeside = (file: string): string => join(dirname(file), `${helpers++}${HELPER}`)

export const isHelper = (url: string): boolean => url.endsWith(HELPER)

/** One that `importNow` has made. Its URL is final, so it gets no tracer's wrapper. */
export const isImportOfCache = (url: string): boolean => isHelper(url) && dirname(toPath(url)) === __dirname

/** Node's namespace for a URL, which it loads and evaluates if it has not. */
export function importNow (url: string, isJson = false): Namespace {
  const source = `export*as it from${stringify(url)}${isJson ? 'with{type:"json"}' : ''}`
  return requireSource(source, helperBeside(__filename)).it as Namespace
}

/** The same for a specifier, as that importer would get it. */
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

export function tryImport (url: string, isJson = false): Namespace | undefined {
  return unlessLoading(() => importNow(url, isJson))
}

/** The `import.meta` of a module beside the file, which resolves as the file's own would. */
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
        // A tracer wraps no import of a module by itself.
        return resolved === wrapperUrl(url) ? url : resolved
      } catch (error) {
        if (error instanceof Error) error.message = error.message.replace(helper, () => file)
        throw error
      }
    }
  })
}

/** Node does not tell whether a loader was there first. But the stack of a refused request shows who handled it. */
export function onlyNodeAnswers (refused: () => unknown): boolean {
  return filesInStack(refused).find((file) => !file.startsWith('node:')) === __filename
}

/**
 * Node 20 has no hooks, but its lib/internal/modules/esm/load.js looks `readFile` up anew for each module.
 * That line of Node gets no more releases.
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
 * For require() of an ES module, the same file takes `readFileSync` once, as it loads. So this has it load while the
 * tap is in that place. Returns false if it was too late, as under --import.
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

/** Node's lib/internal/bootstrap/realm.js keeps the list. */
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
  // Node would keep such a module, and a linked one that imports it would make a second instance.
  return cameFirst ? undefined : 'an ES module or a loader may have loaded before the cache'
}

/** Nothing that ran before the cache can have loaded an ES module, or added a hook that Node would not tell of. */
export const cameFirst = (!hasLoaded('module_job') || module.isPreloading || isFirstImport())
  && !Object.keys(require.cache ?? {}).some((file) => (
    !file.startsWith(dirname(__dirname)) && /\.[cm]?[jt]s$/.test(file) && existsSync(file)
    && /\bimport\s*\(|\bexport\s*\{|^\s*(?:import|export)\b|registerHooks/m.test(readFileSync(file, 'utf8'))
  ))

function isFirstImport (): boolean {
  const names = valuesOf('--import')
  // Those of NODE_OPTIONS run first, and are last here.
  const inVariable = (process.env.NODE_OPTIONS ?? '').split('--import').length - 1
  return /fastify-async-init\/cache$|cache[/\\]index\.js$/.test(names.at(inVariable > 0 ? -inVariable : 0) ?? '')
}
