// Real tools that take part in loading modules.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { CACHE, installed, Project } from '../project.js'
import { node } from '../../support/process.js'

t.test('tsx, before or after the cache', async (t) => {
  const lib = (value) => `enum E { A = ${value} }\nexport const fail = (): never => { throw new Error(String(E.A)) }`
  for (const [type, order] of [['module', 'before'], ['module', 'flags'], ['commonjs', 'flags']]) {
    const project = new Project(t, {
      ...installed('tsx', 'fastify-plugin'),
      'package.json': { type },
      'lib.ts': lib(1),
      'main.ts': `import 'fastify-plugin'
        import { fail } from './lib.js'
        try { fail() } catch (error) { console.log((error as Error).stack!.split('\\n', 2).join()) }`
    })
    const options = { entry: 'main.ts', [order]: ['--import', 'tsx'] }
    const { stdout, hits } = await project.agreesTwice(options)
    t.match(stdout, /^Error: 1,.*lib\.ts:2:42/)
    if (order === 'flags') t.ok(hits.modules > 0, 'packages still come from the store')
    project.write({ 'lib.ts': lib(2) })
    t.match((await project.run(options)).stdout, /^Error: 2,/)
  }
})

t.test('OpenTelemetry patches CommonJS and ES modules, before or after the cache', async (t) => {
  const project = new Project(t, {
    ...installed('@opentelemetry'),
    'tracing.cjs': readFileSync(join(import.meta.dirname, '../tracing.cjs'), 'utf8'),
    'node_modules/old/package.json': { name: 'old', version: '1.0.0' },
    'node_modules/old/index.js': 'exports.query = () => "old"',
    'node_modules/modern/package.json': { name: 'modern', version: '1.0.0', type: 'module', main: 'index.js' },
    'node_modules/modern/index.js': 'export function query () { return "modern" }',
    'required.cjs': 'module.exports = require("old").query()',
    'main.mjs': 'import { query } from "modern"\nimport old from "./required.cjs"\nconsole.log(old, query())'
  })
  await project.run({ entry: 'main.mjs' })
  for (const order of ['before', 'flags']) {
    const flags = ['--no-warnings', '--import', './tracing.cjs']
    const { stdout } = await project.agreesTwice({ entry: 'main.mjs', [order]: flags })
    t.equal(stdout, 'traced old traced modern', order)
  }
})

t.test('node --watch restarts on an edit to a module that came from the store', async (t) => {
  const project = new Project(t, {
    'a.cjs': 'module.exports = "a1"',
    'b.mjs': 'export default "b1"',
    'main.mjs': 'import a from "./via.cjs"\nimport b from "./b.mjs"\nconsole.log(a, b)',
    'via.cjs': 'module.exports = String(require("./a.cjs"))'
  })
  await project.run({ entry: 'main.mjs' })
  const watcher = node(t, ['--watch', '--import', CACHE, 'main.mjs'], { cwd: project.dir })
  await watcher.says(/a1 b1[^]*Completed/)
  project.write({ 'a.cjs': 'module.exports = "a2"' })
  await watcher.says(/a2 b1[^]*Completed/)
  project.write({ 'b.mjs': 'export default "b2"' })
  t.ok(await watcher.says(/a2 b2[^]*Completed/))
})
