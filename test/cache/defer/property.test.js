// Generates packages with and without effects at load, which load each other, and an app that uses them after its
// boot. SEED and RUNS choose other and more packages.
import fc from 'fast-check'
import t from 'tap'
import { installed, Project } from '../project.js'

const seed = Number(process.env.SEED ?? 1)
const PACKAGES = Number(process.env.RUNS ?? 30)

/** What a package does as it loads. `state` is the package `shared`, and `other` a later one that it may load. */
const AT_LOAD = {
  nothing: () => '',
  global: (i) => `globalThis.order = (globalThis.order ?? '') + ${i}`,
  registry: (i) => `state.registry.push(${i})`,
  map: (i) => `state.map.set(${i}, state.map.size)`,
  variable: (i) => `process.env.SET_${i} = 'set'`,
  listener: (i) => `process.on('ping', (heard) => heard.push(${i}))`,
  neighbour: (i) => `other?.notes.push(${i})`,
  'reads a variable': () => 'seen = process.env.PHASE',
  'reads a constant variable': () => 'seen = process.env.FIXED',
  'reads a global': () => 'seen = globalThis.phase',
  'reads an export': () => 'seen = state.phase'
}
const aPackage = fc.record({
  isModule: fc.boolean(),
  does: fc.oneof(fc.constant('nothing'), fc.constantFrom(...Object.keys(AT_LOAD))),
  loads: fc.option(fc.integer({ min: 1, max: 4 }), { freq: 2 }),
  importer: fc.constantFrom('main.mjs', 'linked.mjs', 'script.cjs'),
  usedAtBoot: fc.nat(7).map((n) => n === 0),
  turn: fc.nat(99)
})
const packages = fc.sample(aPackage, { seed, numRuns: PACKAGES })

function filesOf ({ isModule, does, loads }, i) {
  const other = loads && packages[i + loads] && `p${i + loads}`
  const head = isModule
    ? `import state from 'shared'\n${other ? `import * as other from '${other}'` : 'const other = null'}`
    : `const state = require('shared')\nconst other = ${other ? `require('${other}')` : 'null'}`
  const exported = isModule ? 'export const ' : 'exports.'
  return [
    [`node_modules/p${i}/package.json`, { type: isModule ? 'module' : 'commonjs', main: 'index.js' }],
    [`node_modules/p${i}/index.js`, `${head}\nlet seen\nconst own = []\n;${AT_LOAD[does](i)}
      ${exported}notes = own\n${exported}answer = () => [${i}, seen, own, other?.answer()]`]
  ]
}

function importerOf (name) {
  const own = [...packages.keys()].filter((i) => packages[i].importer === name)
  const line = (i) => name.endsWith('.cjs')
    ? `const { answer: of${i} } = require('p${i}')`
    : `import { answer as of${i} } from 'p${i}'`
  return `${own.map(line).join('\n')}\nconst uses = { ${own.map((i) => `${i}: () => of${i}()`)} }`
}

const inTurn = [...packages.keys()].sort((a, b) => packages[a].turn - packages[b].turn)
const FILES = {
  ...installed('fastify'),
  ...Object.fromEntries(packages.flatMap(filesOf)),
  'node_modules/shared/index.js': 'module.exports = { registry: [], map: new Map() }',
  'linked.mjs': `${importerOf('linked.mjs')}\nexport default uses`,
  'script.cjs': `${importerOf('script.cjs')}\nmodule.exports = uses`,
  'main.mjs': `import linked from './linked.mjs'
    import script from './script.cjs'
    ${importerOf('main.mjs')}
    import Fastify from 'fastify'
    import state from 'shared'
    const all = { ...linked, ...script, ...uses }
    process.env.PHASE = globalThis.phase = state.phase = 'booted'
    for (const i of [${inTurn.filter((i) => packages[i].usedAtBoot)}]) all[i]()
    const app = Fastify().get('/:i', async ({ params }) => {
      const heard = []
      process.emit('ping', heard)
      const variables = Object.keys(process.env).filter((name) => name.startsWith('SET_'))
      return [globalThis.order, state.registry, [...state.map], heard, variables, all[params.i]()]
    })
    await app.listen({ host: '127.0.0.1', port: 0 })
    for (const i of [${inTurn}]) console.log((await app.inject('/' + i)).body)
    await app.close()`
}

t.test('a boot that defers generated packages gives the answers of a plain one', async (t) => {
  const project = new Project(t, FILES)
  const options = { entry: 'main.mjs', preload: '--require', env: { FIXED: 'as tested' } }
  const account = await project.link({ ...options, args: ['--defer'] })
  t.match(account, /Deferred until[^]*Loaded during the boot[^]*it changes/, 'some are deferred, and some are not')
  for (const env of [options.env, { FIXED: 'otherwise' }]) {
    const { app, said } = await project.agrees(`seed ${seed}, with a variable ${env.FIXED}`, { ...options, env })
    t.equal(app.code, 0)
    t.match(said, 'first use: p')
  }
})
