import { Type } from '@fastify/type-provider-typebox'
import { count, eq } from 'drizzle-orm'
import { ById } from '../../lib/resource.js'
import { tickets } from '../../lib/tables.js'

const Progress = Type.Array(Type.Object({ state: Type.String(), count: Type.Integer() }))

export default async function (app) {
  app.get('/projects/:id/progress', { schema: { params: ById, response: { 200: Progress } } }, async (request) => {
    return app.db.select({ state: tickets.state, count: count() })
      .from(tickets)
      .where(eq(tickets.projectId, request.params.id))
      .groupBy(tickets.state)
  })
}
