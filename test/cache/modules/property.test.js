// Generates trees of modules from a few names, so that they shadow each other, and changes them between boots.
// Each boot asks for every name from every folder. SEED and RUNS choose other and more trees.
import { lstatSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import t from 'tap'
import { link, Project } from '../project.js'

const seed = Number(process.env.SEED ?? 1)
const TREES = Number(process.env.RUNS ?? 12)
const BOOTS = 6

const ASKING = ['.', 'lib', 'node_modules/q']
const FOLDERS = [...ASKING, 'a', 'real', 'node_modules/p', 'lib/node_modules/p']
const NAMES = ['./a', './a.js', './a/', '../a', './b.mjs', '.', 'p', 'p/a', 'p/a.js', 'q', '#a']
const FILES = ['a', 'a.js', 'a.json', 'b.js', 'b.cjs', 'b.mjs', 'index.js', 'index.json']

const target = fc.constantFrom('./a.js', './b.js', './b.cjs', './b.mjs', './index.js', './a/index.js')
const conditional = fc.oneof(target, fc.record({ import: target, require: target }))
const manifest = fc.record({
  name: fc.constantFrom('p', 'q'),
  type: fc.constantFrom('module', 'commonjs'),
  main: fc.constantFrom('a', 'a.js', 'b', 'b.cjs', 'index.js'),
  exports: fc.oneof(conditional, fc.record({ '.': conditional, './a': conditional, './*': fc.constant('./*') })),
  imports: fc.record({ '#a': conditional })
}, { requiredKeys: [] })

/** All values are of one length, since that is all that V8 checks of a source. */
const value = fc.integer({ min: 100, max: 999 })
const at = (...names) => fc.tuple(fc.constantFrom(...FOLDERS), fc.constantFrom(...names)).map((path) => join(...path))
const source = fc.tuple(at(...FILES), value, fc.nat(5)).map(([path, value, odd]) => {
  if (path.endsWith('.json')) return [path, `{ "value": ${value} }`]
  if (path.endsWith('.mjs') || odd === 0) return [path, `export const value = ${value} + import.meta.url`]
  return [path, `exports.value = ${value} + __filename`]
})
const change = fc.oneof(
  { weight: 8, arbitrary: source },
  { weight: 3, arbitrary: fc.tuple(at('package.json'), manifest) },
  { weight: 3, arbitrary: fc.tuple(at(...FILES, 'package.json'), fc.constant(null)) },
  { weight: 1, arbitrary: fc.tuple(at('a.js'), fc.constantFrom('b.js', 'b.cjs', '../b.js').map(link)) },
  fc.tuple(fc.constant('node_modules/p'), fc.constantFrom(null, link('../real'), link('../a')))
)
const changes = (count) => fc.array(change, { minLength: count, maxLength: count })
const trees = fc.sample(fc.tuple(changes(50), ...Array(BOOTS - 1).fill(changes(8))), { seed, numRuns: TREES })

const askers = trees.flatMap((_, i) => ASKING.map((folder) => join(`tree${i}`, folder)))
const ASKERS = {
  ...Object.fromEntries(askers.flatMap((folder) => [
    [`${folder}/ask.cjs`, 'exports.ask = async (name) => require(name)'],
    [`${folder}/ask.mjs`, 'export const ask = (name) => import(name)']
  ])),
  'main.mjs': `
    for (const folder of ${JSON.stringify(askers)}) {
      for (const file of ['ask.cjs', 'ask.mjs']) {
        const { ask } = await import('./' + folder + '/' + file)
        for (const name of ${JSON.stringify(NAMES)}) {
          const answer = await ask(name).then(({ value }) => 'gave ' + value, (error) => error.code ?? error.name)
          console.log(folder, file, name, answer)
        }
      }
    }`
}

/** A file takes the place of a folder, and the other way round. */
function apply (project, tree, [name, content]) {
  const path = join(tree, name)
  const folder = join(path, '..')
  const stats = lstatSync(join(project.dir, folder), { throwIfNoEntry: false })
  if (stats && !stats.isDirectory()) project.write({ [folder]: null })
  project.write({ [path]: null })
  project.write({ [path]: content })
}

t.test('generated trees of modules load as they do without the cache', async (t) => {
  const project = new Project(t, ASKERS)
  const options = { entry: 'main.mjs', flags: ['--no-warnings'] }
  let before
  for (let boot = 0; boot < BOOTS; boot++) {
    for (const [i, tree] of trees.entries()) for (const each of tree[boot]) apply(project, `tree${i}`, each)
    const { stdout, hits, app } = await project.agrees(`boot ${boot} of seed ${seed} does as Node does`, options)
    t.equal(app.code, 0)
    t.ok(stdout.match(/ gave \d/g).length > 5 * TREES, 'many requests find a module')
    if (before) t.ok(stdout !== before && hits.resolutions > 0 && hits.modules > 0, 'answers change, and entries hit')
    before = stdout
  }
})
