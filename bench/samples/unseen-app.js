// A GraphQL gateway with a job queue and an admin site. The profiler's estimates were not fitted to it: keep it so.
import compress from '@fastify/compress'
import cookie from '@fastify/cookie'
import proxy from '@fastify/http-proxy'
import oauth2 from '@fastify/oauth2'
import session from '@fastify/session'
import view from '@fastify/view'
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base'
import { Job } from 'bullmq'
import ejs from 'ejs'
import Fastify from 'fastify'
import mercurius from 'mercurius'
import { createPool } from 'mysql2/promise'
import { collectDefaultMetrics, register } from 'prom-client'

const KINDS = ['Author', 'Book', 'Chapter', 'Copy', 'Fine', 'Hold', 'Loan', 'Member', 'Review', 'Shelf']

collectDefaultMetrics()
const app = Fastify()
  .decorate('tracer', new BasicTracerProvider().getTracer('gateway'))
  .decorate('db', createPool({ host: '127.0.0.1' }))
  .decorate('Job', Job)
  .register(compress)
  .register(cookie)
  .register(session, { secret: 'only-for-the-benchmark-and-32-characters-long' })
  .register(view, { engine: { ejs } })
  .register(proxy, { upstream: 'http://127.0.0.1:1', prefix: '/legacy' })
  .register(oauth2, {
    name: 'login',
    credentials: { client: { id: 'id', secret: 'secret' }, auth: { tokenHost: 'http://127.0.0.1:1' } },
    callbackUri: 'http://127.0.0.1:1/callback'
  })
  .register(mercurius, {
    schema: `${KINDS.map((kind) => `type ${kind} { id: ID!, name: String }`).join('\n')}
      type Query { ${KINDS.map((kind) => `all${kind}s: [${kind}]`).join(', ')} }`
  })

app.get('/metrics', () => register.metrics())
for (const kind of KINDS) {
  const schema = () => ({
    type: 'object',
    required: ['name'],
    properties: { name: { type: 'string', maxLength: 80 }, [`${kind}Id`]: { type: 'integer' } }
  })
  app.put(`/admin/${kind}`, { schema: { body: schema(), response: { 200: schema() } } }, async ({ body }) => body)
}
await app.listen({ host: '127.0.0.1', port: 0 })
