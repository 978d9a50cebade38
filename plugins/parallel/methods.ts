// Classifies Fastify's methods, and says what effects each has. A method that is on no list, such as one from a later
// Fastify, is recorded like a registering one. If in the replay it returns anything but the instance, the boot fails.
// Terms: see group.ts.
import type { FastifyInstance } from 'fastify'
import { findSpec } from '../../src/hosting.js'
import { decorates } from '../components.js'
import { isPlugin, metaOf, unwrap } from '../private/plugin-shape.js'

export type Key = string | symbol
export type Method = (this: unknown, ...args: unknown[]) => unknown

/** The kinds of effect that a member can provide or ask about. 'routes' means any route, and 'other' all the rest. */
export type Kind = 'decorator' | 'request decorator' | 'reply decorator' | 'plugin' | 'schema'
  | 'content-type parser' | 'constraint strategy' | 'route' | 'routes' | 'method' | 'hook' | 'other'

/** Something that a call provides. The value of a decorator is its property descriptor, where that is known. */
export type Effect = [kind: Kind, key: Key, value?: unknown]

const REGISTERING = new Set<Key>([
  'decorate', 'decorateRequest', 'decorateReply', 'register', 'after', 'onClose', 'addHook', 'route', 'all',
  'addSchema', 'addHttpMethod', 'addContentTypeParser', 'removeContentTypeParser', 'removeAllContentTypeParsers',
  'addConstraintStrategy', 'setNotFoundHandler', 'setErrorHandler', 'setValidatorCompiler', 'setSerializerCompiler',
  'setSchemaController', 'setReplySerializer', 'setSchemaErrorFormatter', 'setChildLoggerFactory', 'setGenReqId',
  // From @fastify/middie and @fastify/express: the order of middleware matters as that of hooks does.
  'use'
])

/** The registering methods that return nothing. All others return the instance. */
export const RETURNING_NOTHING = new Set<Key>([
  'addConstraintStrategy', 'removeContentTypeParser', 'removeAllContentTypeParsers'
])

/** The methods that end plugin loading, or wait for its end. They are recorded, and return a promise. */
export const STARTING = new Set<Key>(['ready', 'listen', 'inject'])

/** Functions that need no recording: they depend on no plugin, or reach the instance only through `this`. */
export const PLAIN = new Set<Key>([
  'getDecorator', 'withTypeProvider', 'getDefaultJsonParser', 'defaultTextParser', 'routing', 'close'
])

/** The query methods, each with the kind of effect that it asks about. */
export const ASKING = new Map<Key, Kind>([
  ['hasDecorator', 'decorator'], ['hasRequestDecorator', 'request decorator'], ['hasReplyDecorator', 'reply decorator'],
  ['hasPlugin', 'plugin'], ['hasContentTypeParser', 'content-type parser'], ['getSchema', 'schema'],
  ['hasConstraintStrategy', 'constraint strategy'], ['hasRoute', 'route'], ['findRoute', 'routes'],
  ['printRoutes', 'routes'], ['getSchemas', 'other'], ['printPlugins', 'other'], ['addresses', 'other']
])

/** For each setter: the property that exposes its argument, and whether that is the very same function. */
const SETTERS = new Map<Key, [property: string, unchanged: boolean]>([
  ['setValidatorCompiler', ['validatorCompiler', true]], ['setSerializerCompiler', ['serializerCompiler', true]],
  ['setChildLoggerFactory', ['childLoggerFactory', true]], ['setErrorHandler', ['errorHandler', false]],
  ['setGenReqId', ['genReqId', false]]
])

/** Knows which methods of one app are registering ones. That varies, since `addHttpMethod` adds shorthands. */
export class Methods {
  /** The app's route shorthands: its HTTP methods in lower case, such as 'get'. */
  readonly #shorthands: Set<Key>
  readonly #exposesHead: boolean

  constructor (root: FastifyInstance) {
    this.#exposesHead = (root.initialConfig as { exposeHeadRoutes?: boolean }).exposeHeadRoutes !== false
    this.#shorthands = new Set(root.supportedMethods.map((method) => method.toLowerCase()))
  }

  addsRoute (method: Key): boolean {
    return method === 'route' || method === 'all' || this.#shorthands.has(method)
  }

  registers (method: Key): boolean {
    return REGISTERING.has(method) || this.#shorthands.has(method)
  }

  /** The effects of a call. For one that adds a route it says only that, and `routesOf` has the details. */
  effectsOf (method: Key, [first, second]: unknown[]): Effect[] {
    if (this.addsRoute(method)) return [['routes', '']]
    const setter = SETTERS.get(method)
    if (setter) return [['decorator', setter[0], setter[1] ? dataProperty(first) : undefined]]
    switch (method) {
      case 'decorate': return [['decorator', first as Key, decoratorProperty(second)]]
      case 'decorateRequest': return [['request decorator', first as Key]]
      case 'decorateReply': return [['reply decorator', first as Key]]
      case 'addHook': return [['hook', first as Key]]
      case 'addSchema': return [['schema', (Object(first) as { $id: string }).$id, first]]
      case 'addContentTypeParser': return [first].flat().map((type) => ['content-type parser', String(type)])
      case 'addConstraintStrategy': return [['constraint strategy', (Object(first) as { name: string }).name]]
      case 'addHttpMethod':
        this.#shorthands.add(String(first).toLowerCase())
        return [['method', String(first).toLowerCase()]]
      case 'register': {
        const plugin = unwrap(first)
        const name = isPlugin(plugin) && metaOf(plugin).name
        return name ? [['plugin', name], ...decoratorsOf(plugin)] : decoratorsOf(plugin)
      }
    }
    return []
  }

  /** Each pair of a method and a URL that a call adds to the router. */
  routesOf (prefix: string, method: Key, [first, second]: unknown[]): Effect[] {
    const options = Object(method === 'route' ? first : second) as RouteQuery & { path?: string }
    const path = String(method === 'route' ? options.url ?? options.path : first)
    const names = method === 'route' ? [options.method].flat() : method === 'all' ? this.#shorthands : [method]
    const joined = prefix.endsWith('/') ? joinPath(prefix, path) : prefix + path
    const urls = path === '/' && prefix ? [prefix, `${prefix}/`] : [joined]
    const effects: Effect[] = []
    for (const url of urls) {
      for (const name of names) {
        const key = routeKey({ method: name, url, constraints: options.constraints })
        effects.push(['route', key])
        if (key.startsWith('GET ') && this.#exposesHead) effects.push(['route', `HEAD ${key.slice(4)}`])
      }
    }
    return effects
  }
}

/** If `plugin` is a component: the decorators that it and its dependencies add, with values that are not known. */
export function decoratorsOf (plugin: unknown): Effect[] {
  const root = findSpec(plugin)
  if (!root) return []
  const specs = new Set([root])
  for (const { deps } of specs) for (const dep of deps) specs.add(dep)
  return [...specs].filter(decorates).map((spec) => ['decorator', spec.name])
}

/** Tells whether the forecast knows every way in which this call changes the answers of an instance. */
export function isPredictable (method: Key, [first]: unknown[]): boolean {
  if (method === 'addHook') return first !== 'onRoute' && first !== 'onRegister'
  return isDecorating(method) || method === 'onClose'
}

export function isDecorating (method: Key): boolean {
  return method === 'decorate' || method === 'decorateRequest' || method === 'decorateReply'
}

export interface RouteQuery { method?: unknown, url?: unknown, constraints?: object }

export function routeKey ({ method, url, constraints }: RouteQuery): string {
  const limits = constraints ? Object.entries(constraints).map((entry) => ` ${entry.map(String).join('=')}`).sort() : []
  // To the router, a parameter's name does not tell routes apart, and "*" is "/*".
  const pattern = url === '*' ? '/*' : String(url).replace(/:\w+/g, ':param')
  return `${String(method).toUpperCase()} ${pattern}${limits.join('')}`
}

export function joinPath (prefix: string, path = ''): string {
  return path ? `${prefix.replace(/\/$/, '')}/${path.replace(/^\//, '')}` : prefix
}

export function dataProperty (value: unknown): PropertyDescriptor {
  return { value, writable: true, enumerable: true, configurable: true }
}

function decoratorProperty (value: unknown): PropertyDescriptor {
  const { getter, setter } = Object(value) as { getter?: () => unknown, setter?: (value: unknown) => void }
  if (typeof getter !== 'function' && typeof setter !== 'function') return dataProperty(value)
  return { get: getter, set: setter, enumerable: false, configurable: false }
}
