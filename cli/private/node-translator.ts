// Asks the running Node which names an import of a CommonJS file has. Node finds them with a lexer that differs between
// versions, so no copy of one would do. See `createCJSModuleWrap` in
// https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/esm/translators.js
import Module, { isBuiltin } from 'node:module'
import { dirname } from 'node:path'
import { pathToFileURL } from 'node:url'

export interface Translation {
  /** The export names that stand for the whole `module.exports`, with `default` first. */
  wholes: string[]
  /** The names that are read from `module.exports`, in the order in which Node reads them. */
  properties: string[]
  /** Each `module.exports = require(request)` or the like that Node followed. */
  reexports: { request: string, parent: string }[]
}

const loader = Module as unknown as {
  _cache: Record<string, Module>
  _resolveFilename (request: string, parent: Module | undefined, ...rest: unknown[]): string
  _nodeModulePaths (folder: string): string[]
}

/**
 * Finds a CommonJS file's export names without running it. Node imports the file under another URL and lexes its text,
 * but finds a stand-in in `require.cache` that has loaded already. The result is `undefined` if Node does not behave
 * so.
 */
export function importOfCommonJs (
  file: string,
  importNow: (url: string) => Record<string, unknown>
): Translation | undefined {
  const properties: string[] = []
  const reexports: Translation['reexports'] = []
  const resolved = new Set([file])
  const exports = new Proxy({}, { getOwnPropertyDescriptor: (_, name) => void properties.push(name as string) })
  const standIn = Object.assign(new Module(file), {
    filename: file, paths: loader._nodeModulePaths(dirname(file)), loaded: true, exports
  })
  const { _cache, _resolveFilename } = loader
  // With an otherwise empty cache, Node also follows again the re-exports that it has followed for the app.
  const cache = loader._cache = Object.assign(Object.create(null), { [file]: standIn })
  loader._resolveFilename = function (request, parent, ...rest) {
    if (!isBuiltin(request)) reexports.push({ request, parent: parent?.filename ?? file })
    const found = _resolveFilename.call(this, request, parent, ...rest)
    resolved.add(found)
    return found
  }
  try {
    const namespace = importNow(`${pathToFileURL(file).href}?names`)
    const others = Object.keys(namespace).filter((name) => name !== 'default' && namespace[name] === exports)
    const wholes = ['default', ...others]
    const read = properties.filter((name) => !wholes.includes(name))
    const isAsExpected = namespace.default === exports && Object.keys(cache).every((each) => resolved.has(each))
      && wholes.length + read.length === Object.keys(namespace).length
    return isAsExpected ? { wholes, properties: read, reexports } : undefined
  } catch {
    return undefined
  } finally {
    Object.assign(loader, { _cache, _resolveFilename })
  }
}
