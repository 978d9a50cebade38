// Which of Fastify's methods register something, and which ask about it.
import type { FastifyInstance } from 'fastify'
import type { Key, Kind } from './ledger.js'
import { isPlugin, metaOf, unwrap } from './plugin-shape.js'

export type Fact = [kind: Kind, key: Key, value?: unknown]

const DECORATES = new Map<Key, Kind>([['decorate', 'decorator'], ['decorateRequest', 'request decorator'], ['decorateReply', 'reply decorator']])

const REGISTERS = new Set<Key>([
  ...DECORATES.keys(), 'register', 'after', 'ready', 'onClose', 'addHook', 'route', 'all', 'addSchema', 'addHttpMethod',
  'addContentTypeParser', 'removeContentTypeParser', 'removeAllContentTypeParsers', 'addConstraintStrategy',
  'setNotFoundHandler', 'setErrorHandler', 'setValidatorCompiler', 'setSerializerCompiler', 'setSchemaController',
  'setReplySerializer', 'setSchemaErrorFormatter', 'setChildLoggerFactory', 'setGenReqId',
  // From @fastify/middie and @fastify/express: the order of middleware matters as that of hooks does.
  'use'
])

export const ASKS = new Map<Key, Kind>([
  ['hasDecorator', 'decorator'], ['hasRequestDecorator', 'request decorator'], ['hasReplyDecorator', 'reply decorator'],
  ['hasPlugin', 'plugin'], ['hasContentTypeParser', 'content-type parser']
])

export function addsRoute (app: FastifyInstance, method: Key): boolean {
  return method === 'route' || method === 'all' || app.supportedMethods.some((each) => each.toLowerCase() === method)
}

export function registers (app: FastifyInstance, method: Key): boolean {
  return REGISTERS.has(method) || addsRoute(app, method)
}

export function joinPath (prefix: string, path = ''): string {
  return path ? `${prefix.replace(/\/$/, '')}/${path.replace(/^\//, '')}` : prefix
}

export function routeKey (method: unknown, url: unknown): string {
  return `${String(method).toUpperCase()} ${String(url)}`
}

/** What a call provides, for those that will ask. */
export function factsOf (app: FastifyInstance, prefix: string, method: Key, [first, second]: unknown[]): Fact[] {
  const kind = DECORATES.get(method)
  if (kind) return [[kind, first as Key, second]]
  const given = Object(first) as { $id?: string, method?: string | string[], url?: string, path?: string }
  if (method === 'addSchema') return given.$id ? [['schema', given.$id, first]] : []
  if (method === 'addContentTypeParser') return [first].flat().map((type) => ['content-type parser', String(type)])
  if (method === 'register') {
    const plugin = unwrap(first)
    const name = isPlugin(plugin) && metaOf(plugin).name
    return name ? [['plugin', name]] : []
  }
  if (!addsRoute(app, method)) return []
  const methods = method === 'route' ? [given.method].flat() : method === 'all' ? app.supportedMethods : [method]
  const url = joinPath(prefix, String(method === 'route' ? given.url ?? given.path : first))
  return methods.map((each) => ['route', routeKey(each, url)])
}
