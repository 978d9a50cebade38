import Fastify from 'fastify'

const app = Fastify()
app.get('/health', async () => ({ status: 'ok' }))
app.get('/hello/:name', async (request) => ({ hello: request.params.name }))
await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT) })
