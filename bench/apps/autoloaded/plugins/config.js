import env from '@fastify/env'
import fp from 'fastify-plugin'
import { Type } from 'typebox'

const schema = Type.Object({
  PORT: Type.Integer({ default: 3000 }),
  DATABASE_URL: Type.String(),
  JWT_SECRET: Type.String({ minLength: 16 }),
  REQUESTS_PER_MINUTE: Type.Integer({ default: 1_000_000 })
})

export default fp(async (app) => {
  await app.register(env, { schema })
}, { name: 'config' })
