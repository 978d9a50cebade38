// The only file that uses the private parts of Node's CommonJS loader, which has no hook for compiled code and
// whose public hooks cost more than the cache saves. A part that is not as expected is left alone.
import Module, { isBuiltin } from 'node:module'
import { dirname, isAbsolute } from 'node:path'
import { conditions } from '../flags.js'
import { limit } from '../tally.js'
import { ImportHook } from './import-hook.js'
import { announce } from './loaded.js'
import type { Resolutions } from './resolutions.js'
import type { Scripts } from './scripts.js'
import { isPath, type Request } from './search.js'

type Compile = (this: Module, source: string, filename: string, format?: string) => unknown

const loader = Module as unknown as {
  _resolveFilename (name: string, parent?: Module, isMain?: boolean, options?: Record<string, unknown>): string
  _findPath: unknown
  _resolveLookupPaths: unknown
  _nodeModulePaths (folder: string): string[]
  _extensions: object
  wrap: unknown
  wrapper: string[]
  prototype: { _compile: Compile }
}

/** Tells Node's own function from what a tool has put in its place, by a name that only Node's can know. */
const isNodes = (candidate: unknown, mark: string): boolean => String(candidate).includes(mark)

export function hookIntoNode (resolutions: Resolutions, scripts: Scripts | undefined): void {
  hookResolution(resolutions)
  const { _resolveFilename } = loader
  // With a hook's answer, Node skips a tool's handler for an extension, and its resolver.
  const imports = new ImportHook(resolutions, () => (
    Object.keys(loader._extensions).length === 3 && loader._resolveFilename === _resolveFilename
  ))
  hookCompilation(scripts, imports)
}

function hookResolution (resolutions: Resolutions): void {
  const { _resolveFilename, _findPath, _resolveLookupPaths, _nodeModulePaths } = loader
  const untouched = isNodes(_resolveFilename, 'trySelfParentPath(') && isNodes(_findPath, 'resolveExports(')
    && isNodes(_resolveLookupPaths, 'modulePaths') && isNodes(_nodeModulePaths, 'nmChars')
  if (!untouched) return limit('no resolutions for require(), which another tool has changed')

  const usualPaths = new Map<string, string[]>()
  function requestOf (name: string, parent: Module | undefined): Request | undefined {
    if (typeof name !== 'string' || !parent?.id || !parent.filename || !isAbsolute(parent.filename)) return undefined
    if (loader._findPath !== _findPath || loader._resolveLookupPaths !== _resolveLookupPaths) return undefined
    const from = dirname(parent.filename)
    if (!isPath(name)) {
      if (name.startsWith('#') || isBuiltin(name)) return undefined
      if (!usualPaths.has(from)) usualPaths.set(from, _nodeModulePaths.call(loader, from))
      if (!usualPaths.get(from)!.every((path, i) => parent.paths?.[i] === path)) return undefined
    }
    return { kind: 'require', from, name, extensions: Object.keys(loader._extensions) }
  }

  loader._resolveFilename = function (name, parent, isMain, options) {
    const usual = !isMain && options?.paths === undefined && usualConditions(options?.conditions)
    const request = usual ? requestOf(name, parent) : undefined
    const stored = request && resolutions.find(request)
    if (stored) return stored.file
    const file = _resolveFilename.call(this, name, parent, isMain, options)
    if (request) resolutions.add(request, { file })
    return file
  }
}

const USUAL_CONDITIONS = [...new Set(['require', 'node', 'node-addons', 'module-sync', ...conditions])]

/** Node passes the conditions when hooks are in use, since a hook may change them. */
function usualConditions (given: unknown): boolean {
  const set = given as Set<unknown> | undefined
  return !set || (set.size === USUAL_CONDITIONS.length && USUAL_CONDITIONS.every((name) => set.has(name)))
}

/**
 * Node's `_compile` makes the module's `require` and notes that it is running, which nothing else can do.
 * So it is still called, but with this source, which hands over to the function that the cache has made.
 * It uses no global, since a test may have replaced any.
 */
const HAND_OVER = 'return module._bootCache.run(require)'

function hookCompilation (scripts: Scripts | undefined, imports: ImportHook): void {
  const { _compile } = loader.prototype
  const { wrap, wrapper } = loader
  const [usualStart] = wrapper
  const untouched = isNodes(_compile, 'makeRequireFunction(this') && isNodes(wrap, 'Module.wrapper[0]')
    && usualStart === '(function (exports, require, module, __filename, __dirname) { '
  if (scripts && !untouched) limit('no compiled code for CommonJS, whose loader another tool has changed')
  const next = { run: (_require: unknown): unknown => undefined }
  Object.defineProperty(loader.prototype, '_bootCache', { value: next })

  loader.prototype._compile = function (source, filename, format) {
    const usual = untouched && (format === undefined || format === 'commonjs') && typeof source === 'string'
      && '_bootCache' in this && filename === this.filename && isAbsolute(filename)
      && loader.wrap === wrap && loader.wrapper[0] === usualStart
    const made = usual ? scripts?.functionOf(source, filename) : undefined
    const wasOn = imports.turn(format === 'module')
    try {
      if (made) next.run = (require) => made.call(this.exports, this.exports, require, this, filename, dirname(filename))
      const result = made
        ? _compile.call(this, HAND_OVER, 'fastify-async-init/cache', 'commonjs')
        : _compile.call(this, source, filename, format)
      if (typeof filename === 'string') announce(this, filename)
      return result
    } finally {
      imports.turn(wasOn)
    }
  }
}
