import { Type } from '@fastify/type-provider-typebox'
import { Failure, Id } from '../lib/resource.js'

const answers = (schema) => ({ schema: { response: { 200: schema, 401: Failure } } })

export default async function (app) {
  app.addHook('onRequest', (request) => request.jwtVerify())

  app.get('/account', answers(Type.Object({ id: Id })), async (request) => request.user)

  app.post('/account/token', answers(Type.Object({ token: Type.String() })), async (request, reply) => {
    const token = await reply.jwtSign({ id: request.user.id }, { expiresIn: '1h' })
    reply.setCookie('token', token, { path: '/', httpOnly: true, sameSite: 'strict' })
    return { token }
  })
}
