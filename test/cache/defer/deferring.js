// An app that is filled with --defer.
import { installed, Project } from '../project.js'

export const OPTIONS = { preload: '--require', entry: 'main.mjs' }

/** `later` runs once the app listens, which it never does under the command. */
export const mainOf = (head, later = '') => `${head}
  import Fastify from 'fastify'
  const app = Fastify()
  await app.listen({ host: '127.0.0.1', port: 0 })
  await app.close()
  const attempt = async (run) => { try { return await run() } catch (e) { return e.code + ' ' + e.message } }
  ${later}`

/** Resolves with the project, which has the command's `account` and the names of the `deferred` packages. */
export async function deferring (t, files, args = [], more = {}) {
  const project = new Project(t, { ...installed('fastify'), ...files })
  // Fastify's own use of it could wait too.
  project.account = await project.link({ ...OPTIONS, args: ['--defer', '--eager', 'semver', ...args], ...more })
  const [, listed = ''] = /with the time saved:\n((?: +[\d.]+ ms .*\n)*)/.exec(project.account) ?? []
  project.deferred = [...listed.matchAll(/ms (.*)/g)].map((match) => match[1]).sort()
  return project
}
