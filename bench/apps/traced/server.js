import cors from '@fastify/cors'
import helmet from '@fastify/helmet'
import sensible from '@fastify/sensible'
import Fastify from 'fastify'
import pg from 'pg'
import { tracers } from './tracing.js'

const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL })
const app = Fastify({ logger: { level: 'warn' } })
await app.register(helmet)
await app.register(cors, { origin: false })
await app.register(sensible)

const object = (properties, required = []) => ({ type: 'object', properties, required })
const fields = { name: { type: 'string', maxLength: 80 }, stock: { type: 'integer', minimum: 0 } }
const item = object({ id: { type: 'integer' }, ...fields })
const params = object({ id: { type: 'integer', minimum: 1 } }, ['id'])

app.get('/health', async () => ({ status: 'ok' }))

app.get('/items', {
  schema: {
    querystring: object({ limit: { type: 'integer', minimum: 1, maximum: 100, default: 20 } }),
    response: {
      200: object({ items: { type: 'array', items: item }, tracers: { type: 'array', items: { type: 'string' } } })
    }
  }
}, async (request) => {
  const { rows } = await pool.query('select * from items order by id limit $1', [request.query.limit])
  return { items: rows, tracers: [...tracers] }
})

app.get('/items/:id', { schema: { params, response: { 200: item } } }, async (request, reply) => {
  const { rows } = await pool.query('select * from items where id = $1', [request.params.id])
  return rows[0] ?? reply.notFound()
})

app.post('/items', {
  schema: { body: object(fields, ['name', 'stock']), response: { 200: item } }
}, async (request) => {
  const { name, stock } = request.body
  return (await pool.query('insert into items (name, stock) values ($1, $2) returning *', [name, stock])).rows[0]
})

await app.listen({ host: '127.0.0.1', port: Number(process.env.PORT) })
