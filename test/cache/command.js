import { join } from 'node:path'
import { node, ROOT } from '../support/process.js'
import { installed } from './project.js'

export const COMMAND = join(ROOT, 'dist/cli/main.js')
export const PACKAGES = installed('fastify', 'fastify-async-init', 'tsx')
export const ROUTE = 'app.get("/", { schema: { querystring: { type: "object" } } }, async () => "ok")'

/** Runs the cache command in a project, or another that is named. `flags` are Node's. */
export function fill (project, entry = 'main.js', { command = 'cache', flags = [], args = [], env } = {}) {
  const options = { cwd: project.dir, env: { ASYNC_INIT_CACHE: '', ...env } }
  return node(project.t, [...flags, COMMAND, command, entry, ...args], options).exited
}
