import cookie from '@fastify/cookie'
import cors from '@fastify/cors'
import helmet from '@fastify/helmet'
import jwt from '@fastify/jwt'
import rateLimit from '@fastify/rate-limit'
import fp from 'fastify-plugin'

export default fp(async (app) => {
  await app.register(helmet)
  await app.register(cors, { origin: 'http://127.0.0.1:5173', credentials: true })
  await app.register(rateLimit, { max: app.config.REQUESTS_PER_MINUTE })
  await app.register(cookie)
  await app.register(jwt, { secret: app.config.JWT_SECRET, cookie: { cookieName: 'token' } })
}, { name: 'security', dependencies: ['config'] })
