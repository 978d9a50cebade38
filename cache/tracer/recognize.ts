// Tells a known tracer's loader from any other, and finds the copy of import-in-the-middle behind it. For a loader that
// the cache does not know, these functions throw. The message is the reason why no ES module is linked, and "them" in
// it means those modules.
import { createRequire } from 'node:module'
import { basename, dirname, join, sep } from 'node:path'
import { types } from 'node:util'
import type { MessagePort } from 'node:worker_threads'
import { existsSync, readFileSync } from '../fs.js'
import { nameAndVersionIn } from '../manifest.js'
import { isFileUrl, toPath } from '../modules/urls.js'
import { type InstalledCopy, copyIn } from '../private/import-in-the-middle.js'

export type Pattern = string | RegExp

/** The `data` of `module.register()`. Each `new Hook(['pg'])` sends its names through the port, to be included too. */
export interface Data { include?: Pattern[], exclude?: Pattern[], addHookMessagePort?: MessagePort }

export const UNKNOWN_LOADER = 'another loader handles them'
const HOOK = 'import-in-the-middle/hook.mjs'

/**
 * Throws on a Node where synchronous hooks, such as the cache's, fail on CommonJS from a loader's thread:
 * https://github.com/nodejs/node/issues/57327, fixed by https://github.com/nodejs/node/pull/59929
 */
function checkNode (): void {
  const [major, minor, patch] = process.versions.node.split('.').map(Number) as [number, number, number]
  const [leastMinor, leastPatch] = { 22: [22, 3], 24: [11, 1], 25: [1, 0] }[major] ?? [major > 25 ? 0 : Infinity, 0]
  if ((minor - leastMinor! || patch - leastPatch!) >= 0) return
  throw new Error('a tracer\'s loader handles them. Linking under that needs Node 22.22.3, 24.11.1 or later')
}

/** Whether import-in-the-middle accepts this in `include` or `exclude`. It refuses a path, and most kinds of URL. */
export function isPattern (each: unknown): boolean {
  if (types.isRegExp(each)) return !each.global && !each.sticky
  return typeof each === 'string' && !/^[./]/.test(each) && (/^(file|node):/.test(each) || !URL.canParse(each))
}

function isKnownData (data: unknown): data is Data | undefined {
  return Object.entries(data ?? {}).every(([key, value]) => (
    value === undefined || key === 'addHookMessagePort'
    || ((key === 'include' || key === 'exclude') && Array.isArray(value) && value.every(isPattern))
  ))
}

function fileOf (specifier: string, from: string): string {
  try {
    return createRequire(from).resolve(isFileUrl(specifier) ? toPath(specifier) : specifier)
  } catch {
    throw new Error(UNKNOWN_LOADER)
  }
}

/** Whether a module only re-exports import-in-the-middle's hooks, as `@opentelemetry/instrumentation/hook.mjs` does. */
function passesHooksOn (source: string): boolean {
  const words: string[] = source.replace(/\/\*[^]*?\*\/|^\s*\/\/.*/gm, '').match(/[^\s,;{}'"]+/g) ?? []
  const hooks = ['initialize', 'load', 'resolve']
  // Up to 0.212, OpenTelemetry's file also passes on two hooks of Node 14, which today's Node never calls.
  const allowed = [...hooks, 'getFormat', 'getSource', 'import', 'export', '*', 'from', HOOK]
  const exported = words.slice(words.indexOf('export'))
  return words.includes(HOOK) && words.every((word) => allowed.includes(word))
    && (exported.includes('*') || hooks.every((name) => exported.includes(name)))
}

function knownCopyIn (folder: string): InstalledCopy {
  const copy = existsSync(join(folder, 'package.json')) && copyIn(folder)
  if (!copy) throw new Error(UNKNOWN_LOADER)
  checkNode()
  return copy
}

/** The copy behind a loader's specifier, such as `@opentelemetry/instrumentation/hook.mjs`. */
export function copyBehind (specifier: string, from = join(process.cwd(), sep)): InstalledCopy {
  const named = fileOf(specifier, from)
  const file = passesHooksOn(readFileSync(named, 'utf8')) ? fileOf(HOOK, named) : named
  if (basename(file) !== 'hook.mjs') throw new Error(UNKNOWN_LOADER)
  return knownCopyIn(dirname(file))
}

/** Reads the arguments of `module.register()`: the copy behind the loader, and the options that it is given. */
export function readRegistration (args: unknown[]): { copy: InstalledCopy, data?: Data, parentURL: unknown } {
  const [specifier, second, third] = args
  const isOptions = typeof second === 'object' && second !== null && !(second instanceof URL)
  const { data, parentURL } = Object(isOptions ? second : { ...Object(third), parentURL: second })
  // Without a parent, Node takes only a whole URL.
  const from = String(parentURL ?? specifier)
  if (!from.startsWith('file:')) throw new Error(UNKNOWN_LOADER)
  const copy = copyBehind(String(specifier), from)
  if (!isKnownData(data)) throw new Error('import-in-the-middle handles them, with options that are not known')
  return { copy, data: data ?? undefined, parentURL }
}

/** The copy behind the file that has called `module.registerHooks()`. Sentry 11 wraps nothing, and has none. */
export function copyBehindHooks (caller = ''): InstalledCopy | undefined {
  const path = caller.replaceAll(sep, '/')
  if (path.endsWith('/register-hooks.mjs')) return knownCopyIn(dirname(caller))
  if (path.endsWith('/node_modules/dd-trace/loader-hook.mjs')) {
    checkMajor(dirname(caller), 6)
    return knownCopyIn(dirname(fileOf(HOOK, caller)))
  }
  const sentry = /^(.*\/node_modules\/@sentry\/server-runtime-injection)\/build\/[\w-]+\/register\.js$/.exec(path)
  if (!sentry) throw new Error(UNKNOWN_LOADER)
  checkMajor(sentry[1]!, 11)
  checkNode()
  return undefined
}

function checkMajor (folder: string, newest: number): void {
  const { name, version } = nameAndVersionIn(folder)
  if (parseInt(version!) <= newest) return
  throw new Error(`${name} ${version} handles them, and the cache knows no version after ${newest}`)
}
