// The cache against each version of the compilers that it claims: the oldest and the newest of every major.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { agreesOnSchemas } from '../../cache/schemas/compilers.js'
import { Project } from '../../cache/project.js'
import { launch } from '../../support/process.js'

t.jobs = 2
t.setTimeout(900_000)

const NEWEST_AJV = '8.20.0'
const VERSIONS = [
  // 7.1.1 is the last whose standalone mode refuses a Date under anyOf.
  ...['6.0.0', '6.4.0', '7.0.0', '7.1.1', '7.4.2', '8.0.0'].map((stringify) => [stringify, NEWEST_AJV]),
  ['7.4.2', '8.0.0']
]

async function projectOn (t, stringify, ajv) {
  const project = new Project(t, { 'package.json': { dependencies: { 'fast-json-stringify': stringify, ajv } } })
  const args = ['install', '--ignore-scripts', '--no-audit', '--no-fund', '--prefer-offline']
  const { code, output } = await launch(t, 'npm', args, { cwd: project.dir }).exited
  t.equal(code, 0, 'they are installed', { output })
  return project
}

for (const [stringify, ajv] of VERSIONS) {
  t.test(`fast-json-stringify ${stringify} and Ajv ${ajv}`, async (t) => {
    const { said } = await agreesOnSchemas(t, await projectOn(t, stringify, ajv), 150)
    t.notMatch(said, /no (validators|serializers) from|cannot be repeated/)
  })
}

t.test('a major version that is not tried here is left out, with that reason', async (t) => {
  const project = await projectOn(t, '7.4.2', NEWEST_AJV)
  for (const name of ['ajv', 'fast-json-stringify']) {
    const file = `node_modules/${name}/package.json`
    project.write({ [file]: { ...JSON.parse(readFileSync(join(project.dir, file))), version: '9.0.0' } })
  }
  project.write({
    'main.js': `const schema = { type: 'integer' }
      console.log(require('fast-json-stringify')(schema)(1.5), new (require('ajv'))().validate(schema, 1.5))`
  })
  const { stdout, hits, said } = await project.agreesTwice()
  t.strictSame([stdout, hits.schemas], ['1 false', 0])
  t.match(said, 'no validators from ajv 9, which the cache has not been tested with')
  t.match(said, 'no serializers from fast-json-stringify 9, which the cache has not been tested with')
})
