import { boolean, date, integer, pgTable, serial, text, timestamp } from 'drizzle-orm/pg-core'

const table = (name, columns) => pgTable(name, { id: serial().primaryKey(), ...columns, createdAt: timestamp() })

export const users = table('users', { name: text(), email: text(), role: text() })
export const projects = table('projects', { name: text(), slug: text(), ownerId: integer(), archived: boolean() })
export const milestones = table('milestones', { projectId: integer(), title: text(), dueOn: date() })
export const labels = table('labels', { projectId: integer(), name: text(), colour: text() })
export const comments = table('comments', { ticketId: integer(), authorId: integer(), body: text() })
export const tickets = table('tickets', {
  projectId: integer(),
  title: text(),
  body: text(),
  state: text(),
  priority: integer(),
  tags: text().array()
})
