// Small projects for the profiler, and ways to read its output.
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { launch, ROOT } from './process.js'

export const COMMAND = join(ROOT, 'dist/cli/main.js')

/** The start of an entry. `burn` counts CPU time, so it does the same work on a busy machine. */
export const HEAD = `import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import fp from 'fastify-plugin'
import burn from 'burn'
`
export const LISTEN = 'await app.listen({ host: \'127.0.0.1\', port: 0 })\n'

const BURN = `module.exports = function burn (ms) {
  const used = () => Object.values((process.threadCpuUsage ?? process.cpuUsage)()).reduce((a, b) => a + b) / 1000
  let sum = 0
  for (const end = used() + ms; used() < end;) for (let i = 0; i < 1e4; i++) sum += Math.sqrt(i)
  return sum
}`

export function write (dir, files) {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, path)), { recursive: true })
    writeFileSync(join(dir, path), text)
  }
}

/** A folder with these files, in which this package is installed. Other packages come from the repository's. */
export function project (t, files) {
  const dir = t.testdir()
  write(dir, { 'package.json': '{ "type": "module" }', 'node_modules/burn/index.js': BURN, ...files })
  symlinkSync(ROOT, join(dir, 'node_modules/fastify-async-init'))
  return dir
}

/** Profiles a project, and expects success. `before` is what stands in front of the command's file. */
export async function profile (t, dir, { entry = 'server.js', before = [process.execPath], env } = {}) {
  const args = [...before.slice(1), COMMAND, 'profile', entry, '--json', 'profile.json', '--html', 'profile.html']
  const { code, stdout, stderr } = await launch(t, before[0], args, { cwd: dir, env }).exited
  if (code !== 0) throw new Error(`The profiler ended with ${code}: ${stderr}`)
  const saved = JSON.parse(readFileSync(join(dir, 'profile.json')))
  return {
    ...saved,
    stdout,
    stderr,
    html: readFileSync(join(dir, 'profile.html'), 'utf8'),
    kinds: saved.advice.map(({ kind }) => kind),
    step: (name) => saved.steps.find((step) => step.name === name),
    /** The lines to paste of the first advice of a kind. */
    code: (kind) => saved.advice.find((each) => each.kind === kind).text.split('\n').slice(1)
  }
}

/** The name of the longest phase. */
export const longest = (phases) => Object.entries(phases).sort(([, a], [, b]) => b - a)[0][0]

/** Source for `count` routes on `app`, each with large schemas of its own. */
export const routesWithSchemas = (count) => `for (let i = 0; i < ${count}; i++) {
  const fields = Array.from({ length: i === 7 ? 600 : 15 }, (_, j) => [\`f\${i}_\${j}\`, { type: 'string' }])
  const schema = () => ({ type: 'object', properties: Object.fromEntries(fields) })
  app.post('/things/' + i, { schema: { body: schema(), response: { 200: schema() } } }, async () => ({}))
}
`
