// Tells a tracer's loader from any other. Each function throws for a loader that the cache does not know, with the
// reason why nothing is linked under it.
import { createRequire } from 'node:module'
import { basename, dirname, join, sep } from 'node:path'
import { readFileSync } from '../fs.js'
import type { Hooks } from '../modules/hook-switch.js'
import { isFileUrl, toPath } from '../modules/urls.js'
import { ImportInTheMiddle } from '../private/import-in-the-middle.js'
import { SynchronousTracer } from './synchronous.js'
import { isKnownData, type Register, ThreadedTracer } from './threaded.js'

export const UNKNOWN_LOADER = 'another loader handles them'
const HOOK = 'import-in-the-middle/hook.mjs'

/** Before these, a hook of the cache and a loader's thread cannot load CommonJS together (nodejs/node#59929). */
function checkNode (): void {
  const [major, minor, patch] = process.versions.node.split('.').map(Number) as [number, number, number]
  const [leastMinor, leastPatch] = { 22: [22, 3], 24: [11, 1], 25: [1, 0] }[major] ?? [major > 25 ? 0 : Infinity, 0]
  if ((minor - leastMinor! || patch - leastPatch!) >= 0) return
  throw new Error('a tracer\'s loader handles them. Linking under that needs Node 22.22.3, 24.11.1 or later')
}

function fileOf (specifier: string, from: string): string {
  try {
    return createRequire(from).resolve(isFileUrl(specifier) ? toPath(specifier) : specifier)
  } catch {
    throw new Error(UNKNOWN_LOADER)
  }
}

/** Whether a module has nothing but import-in-the-middle's hooks, as `@opentelemetry/instrumentation/hook.mjs`. */
function passesHooksOn (source: string): boolean {
  const words: string[] = source.replace(/\/\*[^]*?\*\/|^\s*\/\/.*/gm, '').match(/[^\s,;{}'"]+/g) ?? []
  const hooks = ['initialize', 'load', 'resolve']
  const exported = words.slice(words.indexOf('export'))
  return words.includes(HOOK) && words.every((word) => [...hooks, 'import', 'export', '*', 'from', HOOK].includes(word))
    && (exported.includes('*') || hooks.every((name) => exported.includes(name)))
}

function copyBehind (specifier: string, from: string): ImportInTheMiddle {
  const named = fileOf(specifier, from)
  const file = passesHooksOn(readFileSync(named, 'utf8')) ? fileOf(HOOK, named) : named
  if (basename(file) !== 'hook.mjs') throw new Error(UNKNOWN_LOADER)
  return copyIn(dirname(file))
}

function copyIn (folder: string): ImportInTheMiddle {
  const copy = new ImportInTheMiddle(folder)
  checkNode()
  return copy
}

/** For `--experimental-loader=@opentelemetry/instrumentation/hook.mjs`. */
export function tracerOfFlag (specifier: string): ThreadedTracer {
  return new ThreadedTracer(copyBehind(specifier, join(process.cwd(), sep)))
}

/** For the arguments of `module.register()`. `register` is Node's own. */
export function tracerOfRegister (args: unknown[], register: (...args: unknown[]) => unknown): ThreadedTracer {
  const [specifier, second, third] = args
  const isOptions = typeof second === 'object' && second !== null && !(second instanceof URL)
  const { data, parentURL } = Object(isOptions ? second : { ...Object(third), parentURL: second })
  // Without a parent, Node takes only a whole URL.
  const from = String(parentURL ?? specifier)
  if (!from.startsWith('file:')) throw new Error(UNKNOWN_LOADER)
  const copy = copyBehind(String(specifier), from)
  if (!isKnownData(data)) throw new Error('import-in-the-middle handles them, with options that the cache does not know')
  const later: Register = (options) => void register(specifier, parentURL, options)
  return new ThreadedTracer(copy, data ?? undefined, later)
}

/** For `module.registerHooks()`. `caller` is the path of the file that has called it. */
export function tracerOfHooks (hooks: Hooks | undefined, caller = ''): SynchronousTracer {
  const path = caller.replaceAll(sep, '/')
  const { resolve, load } = hooks ?? {}
  if (!resolve || !load) throw new Error(UNKNOWN_LOADER)
  if (path.endsWith('/register-hooks.mjs')) return new SynchronousTracer(copyIn(dirname(caller)), { resolve, load })
  if (path.endsWith('/node_modules/dd-trace/loader-hook.mjs')) {
    checkMajor(dirname(caller), [5, 6])
    return new SynchronousTracer(copyIn(dirname(fileOf(HOOK, caller))), { resolve, load })
  }
  const sentry = /^(.*\/node_modules\/@sentry\/server-runtime-injection)\/build\/[\w-]+\/register\.js$/.exec(path)
  if (!sentry) throw new Error(UNKNOWN_LOADER)
  checkMajor(sentry[1]!, [11])
  checkNode()
  return new SynchronousTracer(undefined, { resolve, load })
}

function checkMajor (folder: string, known: number[]): void {
  const { name, version } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')) as Record<string, string>
  if (known.includes(parseInt(version!))) return
  throw new Error(`${name} ${version} handles them, and the cache knows only ${known.join(' and ')}`)
}
