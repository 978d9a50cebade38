import { Type } from '@fastify/type-provider-typebox'
import { Id, Name, resource } from '../../lib/resource.js'
import { tickets } from '../../lib/tables.js'

const Ticket = Type.Object({
  projectId: Id,
  title: Name,
  body: Type.String({ maxLength: 65_536 }),
  state: Type.Enum(['open', 'started', 'closed']),
  priority: Type.Integer({ minimum: 1, maximum: 5 }),
  tags: Type.Array(Name, { maxItems: 10 })
})

export default async function (app) {
  resource(app, tickets, Ticket, ['projectId', 'state', 'priority'])
}
