// SEED and RUNS choose other and more packages.
import fc from 'fast-check'
import t from 'tap'
import { aPackage, filesOf, mainOf } from './generated-modules.js'
import { Project } from '../project.js'

const seed = Number(process.env.SEED ?? 1)
const PACKAGES = Number(process.env.RUNS ?? 60)

t.test('generated ES modules run linked as they do in Node, also after some have changed', async (t) => {
  const packages = fc.sample(aPackage, { seed, numRuns: PACKAGES })
  const project = new Project(t, { ...filesOf(packages), 'main.mjs': mainOf(packages) })
  const options = { entry: 'main.mjs', preload: '--require', flags: ['--no-warnings'] }
  await project.link(options)
  for (const edited of [false, true]) {
    project.write(filesOf(packages, edited))
    const [plain, linked] = await Promise.all([project.run({ ...options, cached: false }), project.run(options)])
    t.strictSame(linked.stdout.split('\n'), plain.stdout.split('\n'), `seed ${seed}, edited: ${edited}`)
    t.ok(linked.hits.linked > 0, 'modules are linked')
    t.match(plain.stdout, / ReferenceError/, 'some are read in their dead zone')
    t.equal(linked.misses.some((miss) => miss.includes('has changed')), edited)
  }
})
