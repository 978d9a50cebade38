import { setTimeout as sleep } from 'node:timers/promises'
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
import { build, latch, loopback } from '../../support/app.js'
import { body, keysOf, observe, OPTIONS, plugins, secret } from './official-app.js'

for (const slow of [false, true]) {
  t.test(
    `${plugins.length} official plugins give the same app in a group${slow ? ', among slow members' : ''}`,
    async (t) => {
      const serial = await observe(t, fp(body(slow)))
      const grouped = await observe(t, parallel(body(slow)))
      for (const key in serial) t.strictSame(grouped[key], serial[key], key)
      t.strictSame(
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
  t.strictSame([await lastStarted.promise, Object.keys(app.jwt), Object.keys(app.redis)], Array(3).fill(['a', 'b']))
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
  t.strictSame(
    serial.responses.map((each) => each.statusCode),
    [200, 302, 302, 200, 200, 200]
  )
  await t.rejects(observeOthers(t, parallel(others)), { message: /after: \{ greeter: \['config'\] \}/ })
  for (const options of [{ after: { greeter: ['config'] } }, { only: ['slow'] }]) {
    t.strictSame(await observeOthers(t, parallel(others, options)), serial, Object.keys(options)[0])
  }
})
