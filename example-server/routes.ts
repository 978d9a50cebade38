import { createHmac } from 'node:crypto'
import type { FastifyInstance } from 'fastify'
import { bestSellers } from './components/best-sellers.js'
import { db, type Product } from './components/database.js'
import { searchIndex } from './components/search-index.js'
import { swatches } from './components/swatches.js'
import signingKey from './plugins/signing-key.js'

const RESULTS = 10
const search = {
  querystring: { type: 'object', required: ['q'], properties: { q: { type: 'string', maxLength: 200 } } }
}
const byId = { params: { type: 'object', properties: { id: { type: 'integer', minimum: 1, maximum: 2 ** 31 - 1 } } } }

export async function routes (app: FastifyInstance): Promise<void> {
  const { get } = app.asyncInit
  const pool = get(db)

  async function findProduct (id: number): Promise<Product> {
    const product
      = get(bestSellers).get(id) ?? (await pool.query<Product>('select * from products where id = $1', [id])).rows[0]
    if (!product) throw app.httpErrors.notFound(`There is no product ${id}`)
    return product
  }

  app.get<{ Querystring: { q: string } }>('/search', { schema: search }, async ({ query }) => {
    const hits = get(searchIndex).search(query.q, { combineWith: 'AND', prefix: true })
    const ids = hits.slice(0, RESULTS).map((hit) => hit.id as number)
    const { rows } = await pool.query<Product>(
      'select * from products where id = any($1) order by array_position($1, id)',
      [ids]
    )
    return { total: hits.length, products: rows }
  })

  app.get('/best-sellers', async () => [...get(bestSellers).values()].slice(0, RESULTS))

  app.get<{ Params: { id: number } }>('/products/:id', { schema: byId }, async ({ params }) => findProduct(params.id))

  app.get<{ Params: { material: string } }>('/swatches/:material', async ({ params }, reply) => {
    const picture = get(swatches).get(params.material)
    if (!picture) throw app.httpErrors.notFound('There is no such material')
    return reply.type('image/png').send(picture)
  })

  app.post<{ Params: { id: number } }>('/products/:id/orders', { schema: byId }, async ({ params }, reply) => {
    const { id } = await findProduct(params.id)
    const { rows } = await pool.query('insert into orders (product_id) values ($1) returning id', [id])
    return reply.code(202).send(rows[0])
  })

  app.post<{ Params: { id: number } }>('/products/:id/quote', { schema: byId }, async ({ params }) => {
    const { id, cents } = await findProduct(params.id)
    const quote = { id, cents, expires: new Date(Date.now() + 3_600_000).toISOString() }
    return { quote, signature: createHmac('sha256', get(signingKey)).update(JSON.stringify(quote)).digest('base64url') }
  })
}
