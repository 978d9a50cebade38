import { Type } from '@fastify/type-provider-typebox'
import { Id, Name, resource } from '../../lib/resource.js'
import { labels } from '../../lib/tables.js'

const Label = Type.Object({
  projectId: Id,
  name: Name,
  colour: Type.String({ pattern: '^#[0-9a-f]{6}$' })
})

export default async function (app) {
  resource(app, labels, Label, ['projectId', 'name'])
}
