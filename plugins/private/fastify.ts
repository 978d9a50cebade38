// Reads and changes the private state of a Fastify instance, which it keeps under the symbols in
// https://github.com/fastify/fastify/blob/v5.12.10/lib/symbols.js
import type { FastifyInstance } from 'fastify'
import { unsupported, warnUnsupported } from './unsupported.js'

/**
 * `app`, then each context around it, up to the root. Each inherits from the next, and has its own `ready`.
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/plugin-override.js
 */
export function lineage (app: FastifyInstance): FastifyInstance[] {
  const contexts = []
  for (let context = app; context && Object.getPrototypeOf(context); context = Object.getPrototypeOf(context)) {
    if (Object.hasOwn(context, 'ready')) contexts.push(context)
  }
  if (contexts.length === 0) throw unsupported(app, 'its contexts', 'the root of the app cannot be found')
  return contexts
}

/** Tells whether Fastify or its loader, avvio, keeps state of its own under this key. */
export function isPrivateKey (key: string | symbol): boolean {
  return typeof key === 'symbol' && /^(fastify\.|avvio\.|registered-plugin$)/.test(key.description ?? '')
    && key.description !== 'fastify.display-name'
}

type Private = Record<symbol, unknown>

/** Fastify's symbols by description, for each root instance: two copies of Fastify in a process have different ones. */
const symbolsOf = new WeakMap<object, Map<string | undefined, symbol>>()

function symbolFor (app: FastifyInstance, name: string): symbol | undefined {
  const root = lineage(app).at(-1)!
  if (!symbolsOf.has(root)) {
    symbolsOf.set(root, new Map(Object.getOwnPropertySymbols(root).map((key) => [key.description, key])))
  }
  return symbolsOf.get(root)!.get(`fastify.${name}`)
}

/** The value that Fastify keeps under the symbol `fastify.<name>`. The caller has to check its shape. */
export function stateOf (app: FastifyInstance, name: string): unknown {
  const key = symbolFor(app, name)
  return key && (app as unknown as Private)[key]
}

const GROUP_AT_RISK = 'a parallel group could differ from serial loading'

/**
 * The live list of a context's hooks, which no public method shows.
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/hooks.js
 */
export function hooksOf (app: FastifyInstance, name: 'onReady' | 'onRegister' | 'onRoute' | 'preClose'): unknown[] {
  const hooks = (stateOf(app, 'hooks') as Record<string, unknown> | undefined)?.[name]
  if (Array.isArray(hooks)) return hooks
  const part = `its ${name} hooks`
  if (name === 'onRegister' || name === 'onRoute') throw unsupported(app, part, GROUP_AT_RISK)
  warnUnsupported(app, part, 'those added before this plugin run ahead of its own')
  return []
}

/** Moves the `count` hooks that were added last to the front, since `addHook` can only append. */
export function moveHooksFirst (root: FastifyInstance, name: 'onReady' | 'preClose', count = 1): void {
  const hooks = hooksOf(root, name)
  hooks.unshift(...hooks.splice(-count))
}

/**
 * Calls `onRead` whenever a context's list of `onRoute` hooks is read, as Fastify does for each new route. So a group
 * sees even a route that is added through a method bound beforehand. Returns a function that stops watching.
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/route.js
 */
export function watchRouteHooks (app: FastifyInstance, onRead: (hooks: unknown[]) => void): () => void {
  // Check now that this list can be read. A group reads it later, where a throw would be blamed on a member.
  hooksOf(app, 'onRegister')
  let list = hooksOf(app, 'onRoute')
  const hooks = stateOf(app, 'hooks') as object
  Object.defineProperty(hooks, 'onRoute', {
    configurable: true,
    get () {
      onRead(list)
      return list
    },
    set (value: unknown[]) {
      list = value
    }
  })
  return () => void Object.defineProperty(hooks, 'onRoute', { value: list, writable: true })
}

/**
 * The live list behind `pluginName`, so that the names of our own wrappers can be removed from it.
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/plugin-override.js
 */
export function loadedPluginNames (app: FastifyInstance): string[] {
  const names = stateOf(app, 'pluginNameChain')
  if (Array.isArray(names)) return names
  warnUnsupported(app, 'the names of its plugins', 'names in diagnostics are less exact')
  return []
}

/**
 * The property names that Fastify itself defines: all up to `then`, which avvio adds before any plugin can decorate.
 * https://github.com/fastify/avvio/blob/v9.3.1/index.js
 */
export function builtInKeys (root: FastifyInstance): Set<string | symbol> {
  const names = Object.getOwnPropertyNames(root)
  const builtIn = new Set<string | symbol>(names.slice(0, names.indexOf('then') + 1))
  if (!builtIn.has('register')) throw unsupported(root, 'its own properties', GROUP_AT_RISK)
  return builtIn
}

export interface LogOptions { logLevel?: unknown, logSerializers?: unknown }

/**
 * Gives an existing context the log options of a `register` call, which Fastify applies only to a new context. Returns
 * a function that undoes that, or `undefined` if it cannot be done, and the caller must then throw.
 * https://github.com/fastify/fastify/blob/v5.12.10/lib/plugin-override.js
 */
export function lendLogOptions (app: FastifyInstance, options: LogOptions): (() => void) | undefined {
  const level = symbolFor(app, 'logLevel')
  const serializers = symbolFor(app, 'logSerializers')
  if (!level || !serializers) return undefined
  const state = app as unknown as Private
  const before = { [level]: state[level], [serializers]: state[serializers] }
  if (options.logLevel) state[level] = options.logLevel
  if (options.logSerializers) {
    state[serializers] = Object.assign(Object.create(state[serializers] as object | null), options.logSerializers)
  }
  return () => void Object.assign(state, before)
}
