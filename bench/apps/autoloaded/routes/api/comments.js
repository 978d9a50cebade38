import { Type } from '@fastify/type-provider-typebox'
import { Id, resource } from '../../lib/resource.js'
import { comments } from '../../lib/tables.js'

const Comment = Type.Object({
  ticketId: Id,
  authorId: Id,
  body: Type.String({ minLength: 1, maxLength: 65_536 })
})

export default async function (app) {
  resource(app, comments, Comment, ['ticketId', 'authorId'])
}
