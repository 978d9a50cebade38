// The private state of a Fastify instance. The files named are Fastify's, whose lib/symbols.js lists the keys.
import type { FastifyInstance } from 'fastify'
import { unsupported, warnUnsupported } from './unsupported.js'

/** `app`, then each context around it, up to the root. lib/plugin-override.js makes each inherit from the next. */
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

/** By root instance: two copies of Fastify in a process have different symbols. */
const symbolsOf = new WeakMap<object, Map<string | undefined, symbol>>()

function symbolFor (app: FastifyInstance, name: string): symbol | undefined {
  const root = lineage(app).at(-1)!
  if (!symbolsOf.has(root)) {
    symbolsOf.set(root, new Map(Object.getOwnPropertySymbols(root).map((key) => [key.description, key])))
  }
  return symbolsOf.get(root)!.get(`fastify.${name}`)
}

/** What Fastify keeps under the symbol `fastify.<name>`. The caller checks it. */
export function stateOf (app: FastifyInstance, name: string): unknown {
  const key = symbolFor(app, name)
  return key && (app as unknown as Private)[key]
}

const GROUP_AT_RISK = 'a parallel group could differ from serial loading'

/** The live list of a context's hooks (lib/hooks.js), which no public method shows. */
export function hooksOf (app: FastifyInstance, name: 'onReady' | 'onRegister' | 'onRoute' | 'preClose'): unknown[] {
  const hooks = (stateOf(app, 'hooks') as Record<string, unknown> | undefined)?.[name]
  if (Array.isArray(hooks)) return hooks
  const part = `its ${name} hooks`
  if (name === 'onRegister' || name === 'onRoute') throw unsupported(app, part, GROUP_AT_RISK)
  warnUnsupported(app, part, 'those added before this plugin run ahead of its own')
  return []
}

/** Moves the `count` hooks that were added last to the front. `addHook` in fastify.js can only append. */
export function moveHooksFirst (root: FastifyInstance, name: 'onReady' | 'preClose', count = 1): void {
  const hooks = hooksOf(root, name)
  hooks.unshift(...hooks.splice(-count))
}

/**
 * Calls `onRead` with a context's live list of `onRoute` hooks whenever it is read, as lib/route.js does for each new
 * route. So a group sees a route that is added through a method bound beforehand. Returns what ends that.
 */
export function watchRouteHooks (app: FastifyInstance, onRead: (hooks: unknown[]) => void): () => void {
  // A group reads these later, where a throw would be put down to a member.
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

/** The live list behind `pluginName` (lib/plugin-override.js), from which our own wrappers are taken out. */
export function loadedPluginNames (app: FastifyInstance): string[] {
  const names = stateOf(app, 'pluginNameChain')
  if (Array.isArray(names)) return names
  warnUnsupported(app, 'the names of its plugins', 'names in diagnostics are less exact')
  return []
}

/** The names that Fastify itself defines. avvio's lib/thenify.js adds `then` last, before any plugin can decorate. */
export function builtInKeys (root: FastifyInstance): Set<string | symbol> {
  const names = Object.getOwnPropertyNames(root)
  const builtIn = new Set<string | symbol>(names.slice(0, names.indexOf('then') + 1))
  if (!builtIn.has('register')) throw unsupported(root, 'its own properties', GROUP_AT_RISK)
  return builtIn
}

export interface LogOptions { logLevel?: unknown, logSerializers?: unknown }

/**
 * Gives a context the log options of a `register` call, which lib/plugin-override.js applies only to a new context.
 * Returns what undoes that, or `undefined` if it cannot be done, which the caller has to refuse.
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
