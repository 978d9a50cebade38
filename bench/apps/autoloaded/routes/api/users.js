import { Type } from '@fastify/type-provider-typebox'
import { Name, resource } from '../../lib/resource.js'
import { users } from '../../lib/tables.js'

const User = Type.Object({
  name: Name,
  email: Type.String({ format: 'email' }),
  role: Type.Enum(['admin', 'member', 'guest'])
})

export default async function (app) {
  resource(app, users, User, ['role'])
}
