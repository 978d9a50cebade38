// Looks into a project's store, and fills it as the command does.
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { node, ROOT } from '../support/process.js'

/** Every file below a folder. */
export function filesIn (folder) {
  return readdirSync(folder, { recursive: true }).map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile()).sort()
}

export const modesIn = (folder) => [...new Set(filesIn(folder).map((file) => statSync(file).mode & 0o777))]

/** Differs once any file has been written. */
export const stateOf = (folder) => filesIn(folder).map((file) => [file, statSync(file).ino, statSync(file).mtimeMs])

export async function fill (project, { entry = 'main.js', flags = [], env } = {}) {
  const command = [...flags, join(ROOT, 'dist/cli/main.js'), 'cache', entry, '--no-link']
  const options = { cwd: project.dir, env: { ASYNC_INIT_CACHE: '', NODE_V8_COVERAGE: '', ...env } }
  const { code, output } = await node(project.t, command, options).exited
  project.t.equal(code, 0, 'the command succeeds', { output })
}

/** An entry's last line. The command takes it for an app, and it loads much faster than Fastify. */
export const APP = `
  process.getBuiltinModule('node:diagnostics_channel').channel('fastify.initialization').publish({
    fastify: { addHook () {}, ready () {}, hasDecorator () {}, server: { once () {} } }
  })`
