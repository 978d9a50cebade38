// Reads an app's routes, hooks and decorators from the private state of Fastify and its router, for `verify`. A part
// that is not as expected throws, since two apps of which nothing is seen would look the same. See
// https://github.com/fastify/fastify/blob/v5.12.10/lib/context.js
// https://github.com/fastify/fastify/blob/v5.12.10/lib/plugin-override.js
// https://github.com/fastify/fastify/blob/v5.12.10/lib/validation.js
// and hooks.js, decorate.js, error-handler.js and content-type-parser.js beside them.
import type { FastifyInstance } from 'fastify'
import { isPrivateKey } from '../../plugins/private/fastify.js'
import { notFoundRouterOf, routerOf } from '../../plugins/private/router.js'

type Key = string | symbol
type Fields = Record<Key, unknown>

export interface Route {
  method: string
  url: string
  constraints: object
  owner: FastifyInstance
  schema: unknown
  handler: object
  /** The route's hooks by name, with those of its context, in the order in which they will run. */
  hooks: Record<string, object[]>
  errorHandlers: object[]
  options: Fields
  compilers: Fields
  compiled: Compiled[]
}

/** A validator or a serializer. */
export interface Compiled {
  /** As "body validator" or "200 text/html serializer". */
  name: string
  isSerializer: boolean
  schema: unknown
  run (value: unknown, context?: object): unknown
}

/** An encapsulation context: the root instance, or that of a plugin. */
export interface Context {
  name: string
  children: FastifyInstance[]
  hooks: Record<string, object[]>
  errorHandlers: object[]
  /** The keys that plugins have added to the instance, or given another value. */
  decorators: Key[]
  request: Decorated
  reply: Decorated
  parsers: Fields
  compilers: Fields
}

/**
 * The decorators of requests or replies. Functions and accessors are on the prototype, and `values` are copied to each.
 */
export interface Decorated { prototype: object, keys: Key[], values: Fields }

interface Router { routes: { method: string, path: string, opts: { constraints?: object }, store: Fields }[] }
/** Fastify's constructor of requests or of replies, for one context. */
interface Maker { prototype: object, props: { key: Key, value: unknown }[] }

const REQUEST_HOOKS = [
  'onRequest', 'preParsing', 'preValidation', 'preHandler', 'preSerialization', 'onSend', 'onResponse', 'onError',
  'onTimeout', 'onRequestAbort'
]
const VALIDATED = ['params', 'querystring', 'headers', 'body']
const ROUTE_OPTIONS = [
  'config', 'attachValidation', 'logLevel', 'logSerializers', 'exposeHeadRoute', 'prefixTrailingSlash',
  'handlerTimeout', 'schemaErrorFormatter', 'childLoggerFactory'
]
/** Fastify's lib/plugin-override.js sets these on each context, so they are no plugin's decorators. */
const OF_EVERY_CONTEXT: Key[] = ['ready', 'getSchema', 'getSchemas']

const isObject = (value: unknown): boolean => Object(value) === value
const isFunction = (value: unknown): boolean => typeof value === 'function'
const areFunctions = (value: unknown): boolean => Array.isArray(value) && value.every(isFunction)
const pick = (from: Fields, keys: string[]): Fields => Object.fromEntries(keys.map((key) => [key, from[key]]))

/**
 * Create this with the app, before any plugin has changed it. It adds no hook, which a parallel() group would notice.
 */
export class Insides {
  readonly closeHooks: object[] = []
  readonly #original = new Map<object, Map<Key, PropertyDescriptor>>()
  readonly #hasRoute: FastifyInstance['hasRoute']

  constructor (readonly root: FastifyInstance) {
    this.#hasRoute = root.hasRoute
    // `addHook` hands `onClose` hooks to avvio, whose queue is out of reach, so they are recorded on the way.
    const onClose = this.#expect<(hook: object) => unknown>('onClose', Reflect.get(root, 'onClose'), isFunction)
    const { closeHooks } = this
    Reflect.set(root, 'onClose', function (this: unknown, hook: object) {
      closeHooks.push(hook)
      return onClose.call(this, hook)
    })
    for (const object of [root, this.#maker(root, 'Request').prototype, this.#maker(root, 'Reply').prototype]) {
      const keys = Reflect.ownKeys(object)
      this.#original.set(object, new Map(keys.map((key) => [key, Object.getOwnPropertyDescriptor(object, key)!])))
    }
  }

  routes (): Route[] {
    return this.#routesOf(routerOf(this.root, this.#hasRoute))
  }

  /**
   * The not-found handlers. Each is registered for every method, at its prefix and with a wildcard, but listed once.
   */
  notFoundRoutes (): Route[] {
    const routes = this.#routesOf(notFoundRouterOf(this.root))
      .filter(({ method, url }) => method === 'GET' && url.endsWith('*'))
    return this.#expect('not-found handlers', routes, () => routes.length > 0)
  }

  context (app: FastifyInstance): Context {
    const hooks = this.#read<Record<string, object[]>>(app, 'hooks', (value) => (
      [...REQUEST_HOOKS, 'onRoute', 'onReady'].every((name) => areFunctions(Object(value)[name]))
    ))
    const parser = this.#read<Fields>(app, 'contentTypeParser', (value) => Object(value).customParsers instanceof Map)
    const parsers = [...parser.customParsers as Map<string, object>].map(([type, each]) => [type, { ...each }])
    return {
      name: this.#read<string[]>(app, 'pluginNameChain', Array.isArray)[0] ?? '',
      children: this.#read(app, 'children', Array.isArray),
      hooks: { ...hooks },
      errorHandlers: this.#errorHandlers(this.#read(app, 'errorHandler', isObject)),
      decorators: this.#added(app).filter((key) => app === this.root || !OF_EVERY_CONTEXT.includes(key)),
      request: this.#decorated(this.#maker(app, 'Request')),
      reply: this.#decorated(this.#maker(app, 'Reply')),
      parsers: {
        ...Object.fromEntries(parsers),
        order: ['parserList', 'parserRegExpList'].flatMap((name) => this.#expect(name, parser[name], Array.isArray))
      },
      compilers: pick(app as unknown as Fields, ['validatorCompiler', 'serializerCompiler'])
    }
  }

  #routesOf (router: unknown): Route[] {
    const { routes } = this.#expect<Router>('routes', router, (value) => Array.isArray(Object(value).routes))
    return routes.map(({ method, path, opts, store }) => {
      this.#expect('route context', store, () => isFunction(store?.handler) && 'schema' in store && 'config' in store)
      const hooks = REQUEST_HOOKS.map((name) => (
        [name, this.#expect(`${name} hooks`, store[name], (value) => value === null || areFunctions(value)) ?? []]
      ))
      return {
        method,
        url: path,
        constraints: opts.constraints ?? {},
        owner: this.#expect('route\'s instance', store.server, isObject),
        schema: store.schema,
        handler: store.handler as object,
        hooks: Object.fromEntries(hooks),
        errorHandlers: this.#errorHandlers(store.errorHandler),
        options: {
          ...pick(store, ROUTE_OPTIONS),
          bodyLimit: this.#expect<Fields>('body limit', store._parserOptions, isObject).limit,
          replySerializer: store[this.#symbol('replySerializerDefault')]
        },
        compilers: pick(store, ['validatorCompiler', 'serializerCompiler']),
        compiled: this.#compiled(store)
      }
    })
  }

  /** A route's validators and serializers. Its context has one for each part or status, or for each content type. */
  #compiled (context: Fields): Compiled[] {
    const schemas = Object(context.schema) as Record<string, Fields | undefined>
    const symbols = Object.getOwnPropertySymbols(context)
    const functionsOf = (part: string): unknown => {
      const key = symbols.find(({ description }) => description === `${part}-schema`)
      return context[this.#expect<symbol>(`compiled ${part} schemas`, key, Boolean)]
    }
    const listed = (name: string, schema: unknown, made: unknown, isSerializer: boolean): Compiled[] => {
      const kind = isSerializer ? 'serializer' : 'validator'
      if (isFunction(made)) return [{ name: `${name} ${kind}`, isSerializer, schema, run: made as Compiled['run'] }]
      return Object.entries(Object(Object(schema).content)).flatMap(([type, each]) => (
        listed(`${name} ${type}`, Object(each).schema, Object(made)[type], isSerializer)
      ))
    }
    return [
      ...VALIDATED.flatMap((part) => schemas[part] ? listed(part, schemas[part], functionsOf(part), false) : []),
      ...Object.entries(schemas.response ?? {}).flatMap(([status, schema]) => (
        listed(status, schema, Object(functionsOf('response'))[status.toLowerCase()], true)
      ))
    ]
  }

  /** The chain of error handlers. An error that one throws goes to the next, which Fastify keeps as its prototype. */
  #errorHandlers (first: unknown): object[] {
    const handlers: unknown[] = []
    for (let link = first as Fields | undefined; link?.func; link = Object.getPrototypeOf(link)) {
      handlers.push(link.func)
    }
    return this.#expect('error handlers', handlers, () => handlers.length > 0 && areFunctions(handlers))
  }

  #maker (app: FastifyInstance, name: 'Request' | 'Reply'): Maker {
    return this.#read(app, name, (value) => Array.isArray(Object(value).props))
  }

  #decorated ({ prototype, props }: Maker): Decorated {
    const keys = this.#added(prototype).filter((key) => key !== 'constructor')
    return { prototype, keys, values: Object.fromEntries(props.map(({ key, value }) => [key, value])) }
  }

  #added (object: object): Key[] {
    return Reflect.ownKeys(object).filter((key) => {
      const was = this.#original.get(object)?.get(key)
      const now = Object.getOwnPropertyDescriptor(object, key)!
      return !isPrivateKey(key) && !(was && was.value === now.value && was.get === now.get)
    })
  }

  #symbol (name: string): symbol {
    const key = Object.getOwnPropertySymbols(this.root).find(({ description }) => description === `fastify.${name}`)
    return this.#expect(name, key, Boolean)
  }

  #read<T> (app: FastifyInstance, name: string, isExpected: (value: unknown) => boolean): T {
    return this.#expect(name, Reflect.get(app, this.#symbol(name)), isExpected)
  }

  #expect<T> (what: string, value: unknown, isExpected: (value: unknown) => boolean): T {
    if (isExpected(value)) return value as T
    throw new Error(`Fastify ${this.root.version} does not keep its ${what} where this command looks`)
  }
}
