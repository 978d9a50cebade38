import { Type } from '@fastify/type-provider-typebox'
import { and, eq, getTableName } from 'drizzle-orm'

export const Id = Type.Integer({ minimum: 1 })
export const ById = Type.Object({ id: Id })
export const Name = Type.String({ minLength: 1, maxLength: 200 })
export const Failure = Type.Ref('HttpError')

const paging = {
  limit: Type.Integer({ minimum: 1, maximum: 100, default: 20 }),
  offset: Type.Integer({ minimum: 0, default: 0 })
}

/** Adds the five usual routes of a table. A list can be filtered by the fields named in `filters`. */
export function resource (app, table, Input, filters) {
  const { db } = app
  const path = `/${getTableName(table)}`
  const Row = Type.Object({ id: Id, ...Input.properties, createdAt: Type.String({ format: 'date-time' }) })
  const Query = Type.Object({ ...Type.Partial(Type.Pick(Input, filters)).properties, ...paging })
  const answers = (status, schema) => ({ [status]: schema, '4xx': Failure })
  const route = (method, url, schema, handler) => app.route({ method, url: path + url, schema, handler })
  const matching = (request) => eq(table.id, request.params.id)
  const one = ([row]) => row ?? app.httpErrors.notFound()

  route('GET', '', { querystring: Query, response: answers(200, Type.Array(Row)) }, async ({ query }) => {
    const conditions = filters.filter((name) => name in query).map((name) => eq(table[name], query[name]))
    return db.select().from(table).where(and(...conditions)).orderBy(table.id).limit(query.limit).offset(query.offset)
  })

  route('POST', '', { body: Input, response: answers(201, Row) }, async (request, reply) => {
    reply.code(201)
    return one(await db.insert(table).values(request.body).returning())
  })

  route('GET', '/:id', { params: ById, response: answers(200, Row) }, async (request) => {
    return one(await db.select().from(table).where(matching(request)))
  })

  route('PATCH', '/:id', { params: ById, body: Type.Partial(Input), response: answers(200, Row) }, async (request) => {
    return one(await db.update(table).set(request.body).where(matching(request)).returning())
  })

  route('DELETE', '/:id', { params: ById, response: answers(200, Row) }, async (request) => {
    return one(await db.delete(table).where(matching(request)).returning())
  })
}
