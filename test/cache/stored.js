// Looks into a project's store, and fills it as the command does.
import { readdirSync, renameSync, statSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { build } from 'esbuild'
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

/** Changes the body of each entry as text, and gives it a checksum that fits. Resolves with how many have changed. */
export async function rewriteStore (project, change) {
  const outfile = join(project.dir, 'pack.cjs')
  await build({ entryPoints: [join(ROOT, 'cache/store/pack.ts')], outfile, bundle: true, platform: 'node' })
  const { Index, PackWriter } = createRequire(outfile)(outfile)
  const [path] = project.packs
  const index = Index.open(path)
  const writer = new PackWriter(`${path}.new`)
  let changed = 0
  for (const entry of index.keys.map((key) => index.entry(key))) {
    const text = entry.length > 0 ? index.pack.read(entry.offset, entry.length, entry.checksum).toString('latin1') : ''
    const planted = /^(c\0|self$)/.test(entry.key) ? text : change(text)
    if (planted !== text) changed++
    writer.add(entry, entry.length > 0 ? Buffer.from(planted, 'latin1') : undefined)
  }
  writer.end(index.mode)
  for (const { pack } of [index, writer]) pack.close()
  renameSync(`${path}.new`, path)
  return changed
}
