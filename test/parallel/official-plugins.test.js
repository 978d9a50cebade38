import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import cors from '@fastify/cors'
import env from '@fastify/env'
import express from '@fastify/express'
import httpProxy from '@fastify/http-proxy'
import jwt from '@fastify/jwt'
import oauth2 from '@fastify/oauth2'
import redis from '@fastify/redis'
import view from '@fastify/view'
import ejs from 'ejs'
import Fastify from 'fastify'
import { parallel } from 'fastify-async-init'
import fp from 'fastify-plugin'
import mercurius from 'mercurius'
import t from 'tap'
import { build, latch, loopback } from '../support/app.js'

const secret = 'a secret of at least thirty-two characters'
const OPTIONS = {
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
  static: { root: fileURLToPath(new URL('../fixtures/autoload/routes', import.meta.url)), prefix: '/files/' },
  'request-context': { defaultStoreValues: { tenant: 'none' } },
  'url-data': {},
  caching: { privacy: 'private', expiresIn: 60 },
  websocket: {},
  'response-validation': {},
  middie: {}
}
const plugins = await Promise.all(
  Object.entries(OPTIONS).map(async ([name, options]) => [(await import(`@fastify/${name}`)).default, options])
)

/** With `slow`, a slow member after every few makes the others finish out of order. */
const body = (slow) =>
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

function keysOf (object) {
  const keys = []
  for (const key in object) keys.push(key)
  return keys.sort()
}

async function observe (t, plugin) {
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

for (const slow of [false, true]) {
  t.test(
    `${plugins.length} official plugins give the same app in a group${slow ? ', among slow members' : ''}`,
    async (t) => {
      const serial = await observe(t, fp(body(slow)))
      const grouped = await observe(t, parallel(body(slow)))
      for (const key in serial) t.strictSame(grouped[key], serial[key], key)
      t.same(
        serial.responses.map((each) => each.statusCode),
        [200, 200, 401, 410, 200, 200, 429, 200, 200, 200, 200, 404, 200, 200, 200, 200, 204, 403, 200, 200, 200]
      )
    }
  )
}

t.test('JWT namespaces and named Redis clients overlap with a slow member, and share their decorators', async (t) => {
  const lastStarted = latch()
  const client = { status: 'ready', on: () => client, off: () => client, ping: async () => 'PONG' }
  const app = build(t).register(parallel(async (app) => {
    app.register(fp(() => lastStarted.promise, { name: 'slow' }))
    for (const namespace of ['a', 'b']) app.register(jwt, { secret, namespace }).register(redis, { client, namespace })
    app.register(fp(async (app) => lastStarted.resolve(Object.keys(app.jwt)), {
      dependencies: ['@fastify/jwt', '@fastify/redis']
    }))
  }))
  await app.ready()
  t.same([await lastStarted.promise, Object.keys(app.jwt), Object.keys(app.redis)], Array(3).fill(['a', 'b']))
})

const upstream = Fastify().get('/thing', async () => 'from upstream')
const upstreamUrl = await upstream.listen(loopback())
t.teardown(() => upstream.close())

const templates = t.testdir({ 'page.ejs': 'Hello <%= name %>' })
const login = (name) => ({
  name,
  credentials: { client: { id: name, secret }, auth: { tokenHost: upstreamUrl } },
  startRedirectPath: `/login/${name}`,
  callbackUri: `${upstreamUrl}/back`,
  generateStateFunction: () => 'state',
  checkStateFunction: () => true
})

async function others (app) {
  app.register(fp(() => sleep(20), { name: 'slow' }))
  app.register(fp(async (app) => void (await app.register(env, OPTIONS.env)), { name: 'config' }))
  app.register(fp(async (app) => void app.decorate('greeting', app.config.GREETING), { name: 'greeter' }))
  app.register(cors, OPTIONS.cors)
  app.register(httpProxy, { upstream: upstreamUrl })
  for (const name of ['first', 'second']) {
    app.register(oauth2, login(name))
    app.register(view, { engine: { ejs }, root: templates, propertyName: name + 'View' })
  }
  app.register(express)
  app.register(fp(async (app) => void app.use('/express', (_request, response) => response.end('middleware'))))
  app.register(mercurius, {
    schema: 'type Query { greeting: String }',
    resolvers: { Query: { greeting: () => 'hi' } }
  })
  app.register(async (app) => {
    app.get('/page', (_request, reply) => reply.secondView('page.ejs', { name: app.greeting }))
  })
}

async function observeOthers (t, plugin) {
  const app = build(t).register(plugin)
  const responses = []
  for (const url of ['/thing', '/login/first', '/login/second', '/express', '/graphql?query={greeting}', '/page']) {
    const {
      statusCode,
      headers: { date, ...headers },
      body
    } = await app.inject(url)
    responses.push({ statusCode, headers, body })
  }
  return { responses, routesAndHooks: app.printRoutes({ includeHooks: true }), decorators: keysOf(app) }
}

t.test('mercurius, express, oauth2, view, http-proxy and a wrapped env give the same app in a group', async (t) => {
  const serial = await observeOthers(
    t,
    fp((app) => others(app))
  )
  t.same(
    serial.responses.map((each) => each.statusCode),
    [200, 302, 302, 200, 200, 200]
  )
  await t.rejects(observeOthers(t, parallel(others)), { message: /after: \{ greeter: \['config'\] \}/ })
  for (const options of [{ after: { greeter: ['config'] } }, { only: ['slow'] }]) {
    t.strictSame(await observeOthers(t, parallel(others, options)), serial, Object.keys(options)[0])
  }
})
