// Finds the packages of the compilers that an app's copy of Fastify uses.
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { sep } from 'node:path'
import { digest } from '../digest.js'
import type { Store } from '../store/store.js'
import { Functions } from './functions.js'

export interface CompilerPackage {
  /** Of the content of every file that it runs, so that a patched or reinstalled compiler misses. */
  digest: string
  require: NodeJS.Require
  functions: Functions
}

export interface Packages { validator: CompilerPackage, serializer: CompilerPackage }

const copies = new Map<symbol, Packages>()

/** `key` is one of that copy's own symbols. Throws for a copy that is not in files of its own, as in a bundle. */
export function packagesOf (key: symbol, store: Store): Packages {
  const known = copies.get(key)
  if (known) return known
  const { cache } = require
  const file = Object.keys(cache).find((each) => (
    each.endsWith(`${sep}lib${sep}symbols.js`) && cache[each]?.exports.kSchemaController === key
  ))
  if (!file) throw new Error('Fastify is part of a bundle')
  const fastify = createRequire(file)

  function describe (main: string, loadedLate: string[], helperIds: string[]): CompilerPackage {
    const require = createRequire(main)
    // Stored code is evaluated during a request, when a test may have mocked the file system.
    const helpers = new Map(helperIds.map((id) => [id, require(id) as unknown]))
    const files = new Set([main, ...[...loadedLate, ...helperIds].map((id) => require.resolve(id))])
    for (const each of files) require(each)
    for (const each of files) for (const child of cache[each]!.children) files.add(child.filename)
    const digests = [...files].map((each) => digest(readFileSync(each, 'utf8'))).sort()
    const functions = new Functions(store, (id) => helpers.get(id) ?? require(id))
    return { digest: digest(digests.join()), require, functions }
  }
  const validator = fastify.resolve('@fastify/ajv-compiler')
  const serializer = fastify.resolve('@fastify/fast-json-stringify-compiler')
  const packages = {
    validator: describe(validator, ['ajv-formats', 'ajv/dist/standalone'], [
      'ajv-formats/dist/formats', 'ajv/dist/runtime/equal', 'ajv/dist/runtime/ucs2length'
    ]),
    serializer: describe(serializer, ['fast-json-stringify/lib/standalone'], [
      'fast-json-stringify/lib/serializer', 'fast-json-stringify/lib/validator'
    ])
  }
  copies.set(key, packages)
  return packages
}
