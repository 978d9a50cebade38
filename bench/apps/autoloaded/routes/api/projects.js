import { Type } from '@fastify/type-provider-typebox'
import { Id, Name, resource } from '../../lib/resource.js'
import { projects } from '../../lib/tables.js'

const Project = Type.Object({
  name: Name,
  slug: Type.String({ pattern: '^[a-z0-9-]+$' }),
  ownerId: Id,
  archived: Type.Boolean()
})

export default async function (app) {
  resource(app, projects, Project, ['ownerId', 'archived'])
}
