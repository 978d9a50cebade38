// An app of Fastify's official plugins, and all that can be observed of it.
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import fp from 'fastify-plugin'
import { build } from '../../support/app.js'

export const secret = 'a secret of at least thirty-two characters'
export const OPTIONS = {
  env: { schema: { type: 'object', properties: { GREETING: { type: 'string', default: 'hello' } } } },
  'circuit-breaker': {},
  swagger: { openapi: { info: { title: 'Test', version: '1' } } },
  'swagger-ui': { routePrefix: '/docs' },
  cors: { origin: 'https://shop.example' },
  helmet: {},
  cookie: { secret },
  session: { secret, cookie: { secure: false }, saveUninitialized: false },
  'csrf-protection': {},
  sensible: { sharedSchemaId: 'HttpError' },
  jwt: { secret, sign: { noTimestamp: true } },
  auth: {},
  'basic-auth': { validate: async (user) => (user === 'ada' ? undefined : new Error('unknown')), authenticate: true },
  'bearer-auth': { keys: new Set(['key']), addHook: false },
  'rate-limit': { max: 100, timeWindow: 3_600_000, addHeadersOnExceeding: { 'x-ratelimit-reset': false } },
  formbody: {},
  multipart: {},
  compress: { threshold: 100 },
  etag: {},
  accepts: {},
  static: { root: fileURLToPath(new URL('../../fixtures/autoload/routes', import.meta.url)), prefix: '/files/' },
  'request-context': { defaultStoreValues: { tenant: 'none' } },
  'url-data': {},
  caching: { privacy: 'private', expiresIn: 60 },
  websocket: {},
  'response-validation': {},
  middie: {}
}
export const plugins = await Promise.all(
  Object.entries(OPTIONS).map(async ([name, options]) => [(await import(`@fastify/${name}`)).default, options])
)

/** With `slow`, a slow member after every few makes the others finish out of order. */
export const body = (slow) =>
  async function infrastructure (app) {
    for (const [i, [plugin, options]] of plugins.entries()) {
      if (slow && i % 6 === 0) {
        app.register(
          fp(
            async (app) => {
              await sleep(60 - 2 * i)
              app.addHook('onSend', async function stamp (_request, reply) {
                reply.header('x-order', `${reply.getHeader('x-order') ?? ''} ${i}`)
              })
            },
            { name: `slow-${i}` }
          )
        )
      }
      app.register(plugin, { ...options })
    }
  }

async function routes (app) {
  app.use('/middle', (_request, response) => response.end('middleware'))
  app.get('/middle', async () => 'handler')
  app.get(
    '/config',
    { schema: { response: { 200: { type: 'object', properties: { GREETING: { type: 'string' } } } } } },
    async () => app.config
  )
  app.get('/big', async () => 'x'.repeat(5000))
  app.get('/token', async (_request, reply) => reply.setCookie('a', 'b', { signed: true }).jwtSign({ id: 1 }))
  app.get('/either', { onRequest: app.auth([app.basicAuth, app.verifyBearerAuth]) }, async () => 'in')
  app.get('/gone', async () => {
    throw app.httpErrors.gone()
  })
  app.get('/about', { preHandler: app.circuitBreaker() }, async (request) => [
    request.urlData().path,
    request.type(['json', 'html']),
    request.requestContext.get('tenant'),
    typeof request.session.regenerate
  ])
  app.post('/form', async (request) =>
    request.isMultipart() ? String(await (await request.file()).toBuffer()) : request.body
  )
  app.post('/guarded', { onRequest: app.csrfProtection }, async () => 'in')
  app.get('/limited', { config: { rateLimit: { max: 1, timeWindow: 3_600_000 } } }, async () => 'once')
  app.get('/socket', { websocket: true }, (socket) =>
    socket.on('message', (message) => socket.send(`echo ${message}`))
  )
}

const post = (type, payload) => ({ method: 'POST', url: '/form', headers: { 'content-type': type }, payload })
const REQUESTS = [
  '/config',
  '/token',
  '/either',
  '/gone',
  '/about',
  '/limited',
  '/limited',
  '/middle',
  '/files/root.js',
  '/docs/json',
  '/docs',
  '/nowhere',
  '/ready',
  { url: '/big', headers: { 'accept-encoding': 'gzip' } },
  { url: '/either', headers: { authorization: 'Bearer key' } },
  { url: '/either', headers: { authorization: `Basic ${btoa('ada:x')}` } },
  {
    method: 'OPTIONS',
    url: '/form',
    headers: { origin: 'https://shop.example', 'access-control-request-method': 'POST' }
  },
  { method: 'POST', url: '/guarded' },
  post('application/x-www-form-urlencoded', 'a=1'),
  post(
    'multipart/form-data; boundary=b',
    '--b\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\nfile\r\n--b--\r\n'
  )
]

export function keysOf (object) {
  const keys = []
  for (const key in object) keys.push(key)
  return keys.sort()
}

export async function observe (t, plugin) {
  const app = build(t).register(plugin).register(routes)
  app.get('/decorators', async (request, reply) => [keysOf(request), keysOf(reply)])
  await app.ready()
  const responses = []
  for (const request of [...REQUESTS, '/decorators']) {
    const {
      statusCode,
      headers: { date, 'retry-after': retry, 'x-ratelimit-reset': reset, ...headers },
      body
    } = await app.inject(request)
    responses.push({ request, statusCode, headers: Object.entries(headers), body })
  }
  const socket = await app.injectWS('/socket', { socket: { remoteAddress: '127.0.0.1' } })
  const echo = await new Promise((resolve) => socket.on('message', resolve).send('hi'))
  socket.terminate()
  return {
    routesAndHooks: app.printRoutes({ includeHooks: true }),
    decorators: keysOf(app),
    schemas: app.getSchemas(),
    openapi: app.swagger(),
    responses,
    echo: String(echo)
  }
}
