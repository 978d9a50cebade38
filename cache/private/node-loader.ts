// Puts the cache into `require`, by replacing private parts of Node's CommonJS loader: `_resolveFilename`,
// `_extensions` and `_compile`. The loader has no hook for a code cache, and its public hooks cost more than the cache
// saves. A part that is not as expected is left alone. See
// https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/cjs/loader.js
import { isBuiltin, Module } from 'node:module'
import { dirname, isAbsolute, resolve } from 'node:path'
import { deferral } from '../defer/active.js'
import { firstUse } from '../defer/first-use.js'
import { conditions } from '../flags.js'
import type { LoaderBridge } from '../link/loader-bridge.js'
import { switchHook } from '../modules/hook-switch.js'
import { announce } from '../modules/loaded.js'
import type { Resolutions } from '../modules/resolutions.js'
import type { Scripts } from '../modules/scripts.js'
import { isPath, type Request, type Resolution, UNTYPED } from '../modules/search.js'
import { toUrl } from '../modules/urls.js'
import { seal } from '../seal/active.js'
import { explain, limit } from '../tally.js'
import { executing, imported, noteLoaded } from './node-commonjs.js'
import { cameFirst, canRequireModules, helperBeside, isRace, tryImport } from './node-esm.js'

const fs = process.getBuiltinModule('node:fs')

type Compile = (this: Module, source: string, filename: string, format?: string) => unknown

const loader = Module as unknown as {
  _resolveFilename (name: string, parent?: Module, isMain?: boolean, options?: Record<string, unknown>): string
  _findPath: unknown
  _resolveLookupPaths: unknown
  _nodeModulePaths (folder: string): string[]
  _extensions: Record<string, (module: Module, filename: string) => unknown>
  wrap: unknown
  wrapper: string[]
  prototype: { _compile: Compile }
}

/** Tells Node's own function from a tool's replacement, by an internal name in its source text. */
const isNodes = (candidate: unknown, mark: string): boolean => String(candidate).includes(mark)

/**
 * Installs the replacements. The function that it returns says whether the `import` hook may answer for a CommonJS
 * file. It may not once a tool has added a resolver or an extension, which Node would skip after such an answer.
 */
export function hookIntoNode (
  resolutions: Resolutions, scripts: Scripts | undefined, bridge: LoaderBridge
): () => boolean {
  hookResolution(resolutions)
  hookReading()
  if (seal) hookJson()
  hookCompilation(scripts, bridge)
  const { _resolveFilename } = loader
  return () => Object.keys(loader._extensions).length === 3 && loader._resolveFilename === _resolveFilename
}

function hookResolution (resolutions: Resolutions): void {
  const { _resolveFilename, _findPath, _resolveLookupPaths, _nodeModulePaths } = loader
  const untouched = isNodes(_resolveFilename, 'trySelfParentPath(') && isNodes(_findPath, 'resolveExports(')
    && isNodes(_resolveLookupPaths, 'modulePaths') && isNodes(_nodeModulePaths, 'nmChars')
  if (!untouched) limit('no resolutions for require(), which another tool has changed')

  const usualPaths = new Map<string, string[]>()
  function requestOf (name: string, parent: Module | undefined, paths: unknown): Request | undefined {
    if (typeof name !== 'string' || !parent?.id || !parent.filename || !isAbsolute(parent.filename)) return undefined
    if (loader._findPath !== _findPath || loader._resolveLookupPaths !== _resolveLookupPaths) return undefined
    const from = dirname(parent.filename)
    const extensions = Object.keys(loader._extensions)
    if (paths !== undefined) {
      const [within, more] = Array.isArray(paths) ? paths as unknown[] : []
      const isUsual = typeof within === 'string' && more === undefined && within === resolve(within)
        && !isPath(name) && !isBuiltin(name) && loader._nodeModulePaths === _nodeModulePaths
      return isUsual ? { kind: 'require', from, name, within, extensions } : undefined
    }
    if (!isPath(name)) {
      if (isBuiltin(name)) return undefined
      if (!usualPaths.has(from)) usualPaths.set(from, _nodeModulePaths.call(loader, from))
      if (!usualPaths.get(from)!.every((path, i) => parent.paths?.[i] === path)) return undefined
    }
    return { kind: 'require', from, name, extensions }
  }

  loader._resolveFilename = function (name, parent, isMain, options) {
    if (untouched && !parent && name === imported) return name
    const usual = untouched && !isMain && usualConditions(options?.conditions)
    const request = usual ? requestOf(name, parent, options?.paths) : undefined
    const stored = request && resolutions.find(request)
    const file = stored?.file ?? _resolveFilename.call(this, name, parent, isMain, options)
    if (stored) shortcut.last = stored
    else if (request) resolutions.add(request, { file })
    // This has to come before Node looks in require.cache, and is needed under another tool's resolver too.
    deferral?.beforeLoading(file)
    return file
  }
}

/**
 * The shortcut is `hookReading`'s way past Node's reader, and `last` is the latest stored resolution. It is closed once
 * a tool may have a hook that loads files, since it would bypass that hook.
 */
export const shortcut = { isOpen: cameFirst, last: undefined as Resolution | undefined }

/**
 * Skips Node's search for the package.json above each .js file, which gives the file's format. A stored resolution has
 * the format already, and a seal has the source too.
 */
function hookReading (): void {
  const read = loader._extensions['.js']!
  if (!isNodes(read, 'loadSource(module, filename, format)')) {
    // That is so on Node 20, or under a tool that compiles .js files. Every entry still hits.
    return explain('the format of each .js file is looked up by Node, whose reader is not as expected')
  }
  loader._extensions['.js'] = function (module, filename) {
    const { _compile } = module as unknown as typeof loader.prototype
    const sealed = shortcut.isOpen ? seal?.open(filename) : undefined
    if (sealed && sealed.format !== 'json' && (sealed.format !== 'module' || canRequireModules)) {
      return void _compile.call(module, sealed.source, filename, sealed.format === UNTYPED ? undefined : sealed.format)
    }
    const format = shortcut.isOpen && shortcut.last?.file === filename ? shortcut.last.format : undefined
    if (format !== 'commonjs' && format !== UNTYPED) return read.call(this, module, filename)
    _compile.call(module, fs.readFileSync(filename, 'utf8'), filename, format === UNTYPED ? undefined : format)
  }
}

/** Reads JSON files from the seal. That has only JSON which parses, so Node's wording of the error is not needed. */
function hookJson (): void {
  const read = loader._extensions['.json']!
  const { parse } = JSON
  if (!isNodes(read, 'JSONParse(stripBOM(content))')) return explain('JSON is read by Node, whose reader is another')
  loader._extensions['.json'] = function (module, filename) {
    const sealed = shortcut.isOpen ? seal?.open(filename) : undefined
    if (sealed?.format !== 'json') return read.call(this, module, filename)
    module.exports = parse(sealed.source.replace(/^\uFEFF/, ''))
  }
}

const USUAL_CONDITIONS = [...new Set(['require', 'node', 'node-addons', 'module-sync', ...conditions])]

/** Node passes the conditions when hooks are in use, since a hook may change them. */
function usualConditions (given: unknown): boolean {
  const set = given as Set<unknown> | undefined
  return !set || (set.size === USUAL_CONDITIONS.length && USUAL_CONDITIONS.every((name) => set.has(name)))
}

/**
 * The source that Node's `_compile` is given in place of a module's. It calls the function that the cache has compiled.
 * `_compile` is still needed, since only it can make the module's `require` and mark the module as running. The source
 * uses no global, since a test may have replaced any.
 */
const HAND_OVER = 'return module._bootCache.run(require)'

const USUAL_START = '(function (exports, require, module, __filename, __dirname) { '

export function canCompile (): boolean {
  const untouched = isNodes(loader.prototype._compile, 'makeRequireFunction(this')
    && isNodes(loader.wrap, 'Module.wrapper[0]') && loader.wrapper[0] === USUAL_START
  if (!untouched) limit('no compiled code for CommonJS, whose loader another tool has changed')
  return untouched
}

function hookCompilation (scripts: Scripts | undefined, bridge: LoaderBridge): void {
  const { _compile } = loader.prototype
  const { wrap } = loader
  const next = { run: (_require: unknown): unknown => undefined }
  Object.defineProperty(loader.prototype, '_bootCache', { value: next })

  /**
   * Requires an ES module for the first use of a deferred package. Node refuses that while an import() is loading the
   * module, a race that only deferring has made possible, so this gets around it.
   */
  function requireLate (module: Module, source: string, filename: string, format: string | undefined): unknown {
    try {
      return _compile.call(module, source, filename, format)
    } catch (error) {
      if (!isRace(error)) throw error
      const twin = bridge.linker?.twinOf(filename)
      if (twin) return _compile.call(module, twin, helperBeside(filename), 'module')
      // On versions of Node where a static import may join the pending load, such an import finishes it.
      if (!tryImport(toUrl(filename))) throw error
      return _compile.call(module, source, filename, format)
    }
  }

  loader.prototype._compile = function (source, filename, format) {
    const isFile = typeof source === 'string' && typeof filename === 'string' && isAbsolute(filename)
    const usual = isFile && (format === undefined || format === 'commonjs') && '_bootCache' in this
      && filename === this.filename && loader.wrap === wrap && loader.wrapper[0] === USUAL_START
    const made = usual ? scripts?.functionOf(source, filename) : undefined
    const mayBeModule = !made && format !== 'commonjs'
    const isMain = this.id === '.'
    if (isFile && mayBeModule && isMain) bridge.linker?.leaveMain(filename)
    const facade = isFile && mayBeModule && !isMain
      ? bridge.required(filename, source, format, executing.at(-1))
      : undefined
    const wasOn = switchHook(mayBeModule)
    const { requiring } = bridge
    bridge.requiring = mayBeModule && !isMain
    if (!mayBeModule) executing.push(filename)
    try {
      if (firstUse.depth > 0 && isFile && (format === 'module' || facade !== undefined)) {
        return requireLate(this, facade ?? source, filename, facade === undefined ? format : 'module')
      }
      if (facade !== undefined) return _compile.call(this, facade, filename, 'module')
      next.run = (require) => made!.call(this.exports, this.exports, require, this, filename, dirname(filename))
      const result = made
        ? _compile.call(this, HAND_OVER, 'fastify-async-init/cache', 'commonjs')
        : _compile.call(this, source, filename, format)
      noteLoaded(this)
      if (isFile) announce(this, filename)
      return result
    } finally {
      if (!mayBeModule) executing.pop()
      bridge.requiring = requiring
      switchHook(wasOn)
    }
  }
}
