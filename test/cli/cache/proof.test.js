// The command compares its linked boot with a plain one, and no run of it leaves a store that stops a working app.
import { readdirSync } from 'node:fs'
import t from 'tap'
import { launch, node } from '../../support/process.js'
import { COMMAND, fill } from '../../cache/command.js'
import { packageOf, Project } from '../../cache/project.js'
import { APP, rewriteStore } from '../../cache/stored.js'

t.jobs = 2
t.setTimeout(300_000)

const OPTIONS = { entry: 'main.mjs', preload: '--require' }
/** A function's text shows that its module is linked. */
const IS_LINKED = 'const isLinked = !String(() => import.meta.url).includes("import.meta")\n'
const LISTENS = `${APP.replace('fastify: {', 'fastify: globalThis.app = {')}\napp.listen?.()`
const esm = (name, source) => packageOf(name, source, 'module')
const projectOf = (t, main, files) => new Project(t, { 'main.mjs': `${main};${LISTENS}`, ...files })
const strictly = (project, entry = 'main.mjs', args = []) => fill(project, entry, { args: ['--strict', ...args] })

t.test('a module whose exports differ is left to Node, and the others stay linked', async (t) => {
  const project = projectOf(t, 'import { value } from "odd"\nimport "script"\nimport "usual"\nconsole.log(value)', {
    ...esm('odd', `${IS_LINKED}export const value = isLinked ? 1 : 'one'`),
    ...esm('usual', 'export const value = 1'),
    ...esm('script', 'import "./flag.js"; import "./reads.cjs"'),
    'node_modules/script/flag.js': `${IS_LINKED}globalThis.flag = isLinked`,
    'node_modules/script/reads.cjs': 'exports.value = globalThis.flag ? 1 : "one"'
  })
  const { code, stdout } = await strictly(project)
  t.equal(code, 0)
  t.match(stdout, / 2 linked ES modules[^]*Node gives "value: string", and linking "value: number" \(.*odd.index.js\)/)
  t.match(stdout, /imports a module that is left to Node \(.*script.index.js\)/)
  t.has(await project.agrees('it does as in Node', OPTIONS), { stdout: 'one', hits: { linked: 2 } })
})

t.test('so is one that runs out of order', async (t) => {
  const project = projectOf(t, 'import "p"', {
    ...esm('p', 'import "./first.js"; import "./a.js"; import "./b.js"'),
    'node_modules/p/first.js': `import { createRequire } from 'node:module'
      ${IS_LINKED}if (isLinked) createRequire(import.meta.url)('./b.js')`,
    'node_modules/p/a.js': 'console.log("a")',
    'node_modules/p/b.js': 'console.log("b")'
  })
  t.match(await strictly(project), { code: 0, stdout: 'does not run in the order that Node has' })
  t.equal((await project.agrees('it does as in Node', OPTIONS)).stdout, 'a\nb')
})

t.test('and one that throws, though the app catches that', async (t) => {
  const project = projectOf(t, 'console.log(await import("p").then(() => "found", () => "absent"))', {
    ...esm('p', `${IS_LINKED}if (isLinked) throw new Error()`)
  })
  t.match(await strictly(project), { code: 0, stdout: 'it throws only when it is linked' })
  t.equal((await project.agrees('it does as in Node', OPTIONS)).stdout, 'found')
})

t.test('the links go if only the plain boot listens', async (t) => {
  const project = new Project(t, {
    ...esm('p', `${IS_LINKED}export default isLinked`),
    'main.mjs': `import isLinked from 'p';${LISTENS.replace('app.listen?.()', 'if (!isLinked) app.listen()')}`
  })
  t.match(await fill(project, 'main.mjs'), { code: 0, stdout: /Nothing is linked.*without calling listen/ })
})

t.test('imports that are under way at once may end in any order', async (t) => {
  const chain = Array.from({ length: 20 }, (_, i) => [`deep${i}.mjs`, `import './${i ? `deep${i - 1}` : 'y'}.mjs'`])
  const project = projectOf(t, 'await Promise.all(["a", "b", "x"].map((name) => import(`./${name}.mjs`)))', {
    ...Object.fromEntries(chain),
    'a.mjs': 'import "./x.mjs"; import "./deep19.mjs"',
    'b.mjs': 'import "./y.mjs"; import "./x.mjs"',
    'x.mjs': '',
    'y.mjs': ''
  })
  t.match(await strictly(project), { code: 0, stdout: ' 24 linked ES modules' })
})

for (const [how, code, why] of [
  ['throws', 'throw new Error("not as in Node")', 'not as in Node'],
  ['exits', 'process.exit(0)', 'the app exited with code 0'],
  ['is killed', 'process.kill(process.pid, "SIGKILL")', 'the app\'s process ended with SIGKILL']
]) {
  t.test(`the links go if the linked boot ${how}`, async (t) => {
    const project = projectOf(t, 'import "p"\nconsole.log("boots")', esm('p', `${IS_LINKED}if (isLinked) ${code}`))
    const said = `Nothing is linked, since the linked boot stopped where the plain one did not: ${why}`
    t.match(await strictly(project), { code: 1, stdout: / 0 linked ES modules/, stderr: said })
    t.match(await fill(project, 'main.mjs', { args: ['--defer'] }), { code: 0, stdout: said })
    t.equal((await project.agrees('it does as in Node', OPTIONS)).stdout, 'boots')
  })
}

t.test('they also go if the plain boot stops early, and the linked one for another reason', async (t) => {
  const project = projectOf(t, 'import "p"\nif (!process.env.SECRET) throw new Error("no secret in " + process.pid)', {
    ...esm('p', `${IS_LINKED}if (isLinked && !process.env.FINE) throw new Error('not as in Node')`)
  })
  t.match(await fill(project, 'main.mjs', { env: { FINE: '1' } }), { code: 0, stdout: / 1 linked ES modules/ })
  t.match(await fill(project, 'main.mjs'), { code: 0, stdout: /no secret[^]*Nothing is linked/ })
  t.equal((await project.run({ ...OPTIONS, env: { SECRET: '1' } })).app.code, 0)
})

t.test('the command for another entry does not bring them back, nor link what it has not run', async (t) => {
  const breaks = `${IS_LINKED}if (isLinked && process.argv[1].endsWith('main.mjs')) throw new Error()`
  const project = projectOf(t, 'import "shared"', {
    ...esm('shared', breaks), ...esm('own', ''), 'other.mjs': `import 'shared'\nimport 'own';${LISTENS}`
  })
  await fill(project, 'main.mjs')
  t.match(await strictly(project, 'other.mjs'), { code: 0, stdout: / 1 linked ES modules/ })
  t.equal((await project.run(OPTIONS)).app.code, 0)
  project.write(esm('own', `${IS_LINKED}if (isLinked) throw new Error()`))
  await fill(project, 'main.mjs')
  t.equal((await project.run({ ...OPTIONS, entry: 'other.mjs' })).app.code, 0)
})

t.test('a command that is stopped between its boots leaves links that no boot uses', async (t) => {
  const project = projectOf(t, 'import "p"', esm('p', `${IS_LINKED}if (isLinked) { console.log('spins'); for (;;); }`))
  const running = node(t, [COMMAND, 'cache', 'main.mjs'], { cwd: project.dir, env: { ASYNC_INIT_CACHE: '' } })
  await running.says(/spins/)
  running.child.kill('SIGTERM')
  t.match(await running.exited, { code: 1, stderr: 'interrupted' })
  t.strictSame((await project.run(OPTIONS)).app, { code: 0, signal: null, stdout: '', stderr: '' })
})

t.test('nothing is kept if a boot from the cache fails without links too', async (t) => {
  const project = projectOf(t, 'import "./a.cjs"', {
    'a.cjs': 'if (new Error().stack.includes("fastify-async-init/cache:")) throw new Error("not compiled by Node")'
  })
  t.match(await strictly(project), { code: 1, stdout: /Nothing is stored[^]*Nothing is kept.*not compiled by Node/ })
  t.strictSame(project.packs, [])
})

t.test('the account counts the modules that a boot with these flags gets linked', async (t) => {
  const project = projectOf(t, 'import "p"\nimport "q"', {
    ...esm('p', 'import "./mapped.js"'), ...esm('q', ''), 'node_modules/p/mapped.js': '1 //# sourceMappingURL=m.map'
  })
  const { stdout } = await strictly(project, 'main.mjs', ['--node-option=--enable-source-maps'])
  t.match(stdout, / 1 linked ES modules[^]*1 linked ES modules: source maps are on/)
  t.equal((await project.run({ ...OPTIONS, flags: ['--enable-source-maps'] })).hits.linked, 1)
})

t.test('a cycle and a chain of 4,000 modules are linked', async (t) => {
  const files = Array.from({ length: 4000 }, (_, i) => [`m${i}.mjs`, `
    import { step as next } from './m${(i + 1) % 4000}.mjs'
    export function step () { return ${i} }\nglobalThis.sum = (globalThis.sum ?? 0) + next()`])
  const project = projectOf(t, 'import "./m0.mjs"\nconsole.log(sum)', Object.fromEntries(files))
  for (const last of [{}, { 'm3999.mjs': 'export const step = () => 3999' }]) {
    project.write(last)
    t.match(await strictly(project), { code: 0, stdout: ' 4000 linked ES modules' })
    t.has(await project.run(OPTIONS), { stdout: '7998000', hits: { linked: 4000 } })
  }
})

t.test('a full disk gives a message, no leftovers, and an app that boots', async (t) => {
  const project = projectOf(t, 'import "p"\nconsole.log("boots")', esm('p', `export default '${'x'.repeat(500_000)}'`))
  // A limit on the size of files fails a write as a full disk does, and needs no root. Node ignores its signal.
  const script = `ulimit -f 400; exec '${process.execPath}' '${COMMAND}' cache main.mjs`
  const run = await launch(t, 'sh', ['-c', script], { cwd: project.dir, env: { ASYNC_INIT_CACHE: '' } }).exited
  t.match(run, { code: 1, stderr: /Cannot write the cache: EFBIG/ })
  t.strictSame(readdirSync(project.store).filter((name) => name.endsWith('.tmp')), [])
  const { stdout, hits } = await project.agrees('it does as in Node', OPTIONS)
  t.strictSame([stdout, hits.linked], ['boots', undefined])
})

t.test('the first boot takes nothing from the store, so the command mends a wrong entry', async (t) => {
  const project = projectOf(t, 'import * as p from "p"\nconsole.log(Object.keys(p))', esm('p', 'export let a, b'))
  await strictly(project)
  await rewriteStore(project, (text) => text.replace('["b",', '["c",'))
  t.equal((await project.run(OPTIONS)).stdout, '[ \'a\', \'c\' ]')
  t.match(await strictly(project), { code: 0, stdout: ' 1 linked ES modules' })
  await project.agrees('it does as in Node again', OPTIONS)
})
