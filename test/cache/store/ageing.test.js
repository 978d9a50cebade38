// What stays in a store, and what goes.
import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { cachesImports, Project } from '../project.js'
import { APP, filesIn, fill, stateOf } from '../stored.js'

const BY_ROLE = `require(\`./\${process.env.ROLE}\`)${APP}`
const as = (role) => ({ env: { ROLE: role } })
const needsCompileCache = { skip: !cachesImports }

/** ES modules with names that begin so, and a main.mjs that imports them. */
function esModules (prefix, count) {
  const names = Array.from({ length: count }, (_, i) => `${prefix}${i}.mjs`)
  return {
    ...Object.fromEntries(names.map((name) => [name, 'export default 1'])),
    'main.mjs': names.map((name) => `import './${name}'\n`).join('') + APP
  }
}

t.jobs = 2
t.setTimeout(120_000)

t.test('entries that are no longer used do not pile up, but those of the command stay', async (t) => {
  const project = new Project(t, { 'main.js': BY_ROLE, 'other.js': '', 'filled.js': '' })
  await fill(project, as('filled'))
  await project.run({ entry: 'other.js' })
  const before = statSync(project.packs[0]).size
  const sizes = []
  for (let i = 0; i < 10; i++) {
    project.write({ [`v${i}.js`]: `module.exports = '${'x'.repeat(20_000)}'` })
    await project.run(as(`v${i}`))
    sizes.push(Math.round((statSync(project.packs[0]).size - before) / 20_000))
  }
  t.strictSame(sizes, [1, 2, 3, 4, 5, 6, 7, 8, 8, 8])
  t.strictSame((await project.run({ entry: 'other.js' })).misses, [], 'another script\'s entries stay')
  t.strictSame((await project.run(as('filled'))).misses, [])
})

t.test('one entry runs in three roles in turn', async (t) => {
  const project = new Project(t, { 'main.js': BY_ROLE, 'web.js': '', 'jobs.js': '', 'cron.js': '' })
  const roles = ['web', 'jobs', 'cron']
  for (const role of roles) await project.run(as(role))
  const before = stateOf(project.store)
  for (const role of roles) t.strictSame((await project.run(as(role))).misses, [], role)
  t.strictSame(stateOf(project.store), before)
})

t.test('the command drops what none of its scripts uses any more', async (t) => {
  const project = new Project(t, { 'main.js': BY_ROLE, 'second.js': BY_ROLE, 'old.js': '', 'new.js': '' })
  const has = (name) => readFileSync(project.packs[0]).includes(name)
  await fill(project, { ...as('old'), entry: 'second.js' })
  await fill(project, as('old'))
  await fill(project, as('new'))
  t.ok(has('old.js'), 'another script still uses it')
  await fill(project, { ...as('new'), entry: 'second.js' })
  t.notOk(has('old.js'))
  project.write({ 'second.js': null, 'new.js': '\n' })
  await project.run(as('new'))
  t.notOk(has('second.js'), 'a boot drops what was stored for a script that is gone')
})

t.test('one folder serves release after release', needsCompileCache, async (t) => {
  const project = new Project(t, {})
  const counts = []
  for (let i = 0; i < 5; i++) {
    const files = Object.entries({ ...esModules('m', 5), 'package.json': {} })
    project.write(Object.fromEntries(files.map(([name, content]) => [`releases/${i}/${name}`, content])))
    await project.run({ entry: `releases/${i}/main.mjs`, env: { ASYNC_INIT_CACHE: 'shared' } })
    counts.push(filesIn(join(project.dir, 'shared')).length)
  }
  t.strictSame(counts.slice(2), [counts[1], counts[1], counts[1]])
})

t.test('the code of ES modules that each build names anew does not pile up', needsCompileCache, async (t) => {
  const project = new Project(t, {})
  for (let i = 0; i < 6; i++) {
    project.write(esModules(`build${i}-`, 40))
    await project.run({ entry: 'main.mjs' })
    t.ok(filesIn(project.store).length < 130)
  }
})

t.test('the code of ES modules stays when another loader resolves them', needsCompileCache, async (t) => {
  const project = new Project(t, {
    ...esModules('m', 100),
    'loader.cjs': 'require("node:module").registerHooks({ resolve: (name, context, next) => next(name, context) })',
    'other.js': ''
  })
  const options = { entry: 'main.mjs', flags: ['-r', './loader.cjs'] }
  await fill(project, options)
  t.ok(filesIn(project.store).length > 100)
  await project.run(options)
  await project.run({ entry: 'other.js' })
  t.ok(filesIn(project.store).length > 100, 'also after boots that write')
})

t.test('a script that always fails does not pile up entries, nor push out those of a boot that served', async (t) => {
  const project = new Project(t, {
    'main.js': `${BY_ROLE}\nprocess.exit(Number(process.env.ROLE !== 'web'))`, 'web.js': ''
  })
  await project.run(as('web'))
  const before = statSync(project.packs[0]).size
  const sizes = []
  for (let i = 0; i < 10; i++) {
    project.write({ [`v${i}.js`]: `module.exports = '${'x'.repeat(20_000)}'` })
    t.equal((await project.run(as(`v${i}`))).app.code, 1)
    sizes.push(Math.round((statSync(project.packs[0]).size - before) / 20_000))
  }
  t.strictSame(sizes, [1, 2, 3, 4, 5, 6, 7, 8, 8, 8])
  t.strictSame((await project.run(as('web'))).misses, [])
})
