// Every use of Fastify's private state. Each function says what is lost if a later Fastify keeps it elsewhere.
import type { FastifyInstance } from 'fastify'

/** `app`, then each context around it, up to the root. */
export function lineage (app: FastifyInstance): FastifyInstance[] {
  const contexts = []
  for (let context = app; context && Object.getPrototypeOf(context); context = Object.getPrototypeOf(context)) {
    if (Object.hasOwn(context, 'ready')) contexts.push(context)
  }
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

function read (app: FastifyInstance, name: string): unknown {
  const key = symbolFor(app, name)
  return key && (app as unknown as Private)[key]
}

/** The live list of a context's hooks. Without it, a group only finds out on a member's turn what a hook changed. */
export function hooksOf (app: FastifyInstance, name: 'onReady' | 'onRegister' | 'preClose'): unknown[] {
  return (read(app, 'hooks') as Record<string, unknown[]> | undefined)?.[name] ?? []
}

/**
 * Calls `onRead` with a context's live list of `onRoute` hooks whenever it is read, as it is for each new route.
 * Returns what ends that. Without it, a group misses a route that is added through a method bound beforehand.
 */
export function watchRouteHooks (app: FastifyInstance, onRead: (hooks: unknown[]) => void): () => void {
  const hooks = (read(app, 'hooks') ?? {}) as { onRoute?: unknown[] }
  let list = hooks.onRoute ?? []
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

/** The live list behind `pluginName`. Without it, names in diagnostics are less exact. */
export function loadedPluginNames (app: FastifyInstance): string[] {
  return read(app, 'pluginNameChain') as string[] | undefined ?? []
}

/** The names that Fastify itself defines. It adds `then` last, before any plugin can decorate. */
export function builtInKeys (root: FastifyInstance): Set<string | symbol> {
  const names = Object.getOwnPropertyNames(root)
  return new Set(names.slice(0, names.indexOf('then') + 1))
}

export interface LogOptions { logLevel?: unknown, logSerializers?: unknown }

/**
 * Gives a context the log options of a `register` call, which Fastify applies only to a new context.
 * Returns what undoes that, or `undefined` if it cannot be done.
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

/** What Fastify keeps for a route. It reads `onRequest` anew for each request. */
export interface RouteContext { onRequest: unknown[] | null, config: object }

/**
 * Calls `visit` with the route's context for each request, before its hooks run. Returns what ends that.
 * Without it, a request that arrives while plugins load reaches its handler, as it does in plain Fastify.
 */
export function visitRequestedContexts (root: FastifyInstance, visit: (context: RouteContext) => void): () => void {
  const prototype = (read(root, 'Request') as { prototype?: object } | undefined)?.prototype ?? {}
  // The constructor of a request stores the context, and then `raw`.
  Object.defineProperty(prototype, 'raw', {
    configurable: true,
    set (this: Private, value: unknown) {
      Object.defineProperty(this, 'raw', { value, writable: true, enumerable: true, configurable: true })
      const key = Object.getOwnPropertySymbols(this).find((each) => each.description === 'fastify.context')
      if (key && this[key]) visit(this[key] as RouteContext)
    }
  })
  return () => void Reflect.deleteProperty(prototype, 'raw')
}

interface NotFoundRouting {
  setContext: (instance: unknown, context: RouteContext) => void
  router: { routes: { store: RouteContext }[] }
}

/**
 * Calls `visit` with the context of each route and not-found handler, once Fastify has put its hooks together.
 * Returns false if it cannot, and the gate then adds an `onRequest` hook that stays.
 */
export function visitRouteContexts (root: FastifyInstance, visit: (context: RouteContext) => void): boolean {
  const notFound = read(root, '404') as Partial<NotFoundRouting> | undefined
  const { setContext, router } = notFound ?? {}
  if (typeof setContext !== 'function' || !Array.isArray(router?.routes)) return false
  let first = true
  // Fastify calls this for every route, in one synchronous pass at the end of loading.
  notFound!.setContext = (instance, context) => {
    setContext(instance, context)
    visit(context)
    if (first) queueMicrotask(() => new Set(router.routes.map((route) => route.store)).forEach((each) => visit(each)))
    first = false
  }
  return true
}
