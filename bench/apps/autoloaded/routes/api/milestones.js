import { Type } from '@fastify/type-provider-typebox'
import { Id, Name, resource } from '../../lib/resource.js'
import { milestones } from '../../lib/tables.js'

const Milestone = Type.Object({
  projectId: Id,
  title: Name,
  dueOn: Type.Union([Type.String({ format: 'date' }), Type.Null()])
})

export default async function (app) {
  resource(app, milestones, Milestone, ['projectId'])
}
