// Each route answers with the example from GitHub's document. Some examples do not fit their schema, and give a 500.
// ROUTES limits the number of routes.
import { readFileSync } from 'node:fs'
import Fastify from 'fastify'

const routes = JSON.parse(readFileSync('routes.json')).slice(0, Number(process.env.ROUTES ?? Infinity))
const app = Fastify({ ajv: { customOptions: { strictTypes: false } } })

app.get('/health', async () => ({ status: 'ok' }))
for (const { status, example, ...route } of routes) {
  app.route({ ...route, handler: (_request, reply) => reply.code(status).send(example) })
}
await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT) })
