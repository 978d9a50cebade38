// Installs the package as users do, in a folder outside this project, and loads it with their tools.
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { filesOf } from '../../support/docs.js'
import { launch, ROOT } from '../../support/process.js'

const read = (file) => readFileSync(join(ROOT, file), 'utf8')
const { version, devDependencies } = JSON.parse(read('package.json'))
const base = mkdtempSync(join(tmpdir(), 'async-init-package-'))
t.teardown(() => rmSync(base, { recursive: true }))
const folder = () => mkdtempSync(join(base, 'in-'))
const tool = (name) => join(ROOT, 'node_modules/.bin', name)
const tarball = join(base, `fastify-async-init-${version}.tgz`)
const FASTIFY = `fastify@${devDependencies.fastify}`
const NODE_TYPES = `@types/node@${devDependencies['@types/node']}`

async function run (t, cwd, command, ...args) {
  const { code, stdout, stderr, output } = await launch(t, command, args, { cwd, env: { NO_COLOR: '1' } }).exited
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} ended with ${code}:\n${output}`)
  return command === 'node' ? stdout + stderr : stdout
}

/** The files that a commit of the working tree would hold. */
async function copyOfProject (t) {
  const dir = folder()
  const files = await run(t, ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard')
  for (const file of files.split('\0').filter(Boolean)) cpSync(join(ROOT, file), join(dir, file))
  return dir
}

// It uses all that loads late: piscina, the worker, under-pressure and the bundle of groups.
const MAIN = `
async function main () {
  const double = defineComponent({
    name: 'double',
    init: ({ runInThread }) => runInThread/*<number>*/(process.cwd() + '/double.mjs', 21)
  })
  const probes = { host: '127.0.0.1', port: 0 }
  const app = Fastify()
  app.register(asyncInit, { components: [double], pressure: { maxEventLoopDelay: 60000 }, probes })
  app.register(parallel(async (app) => void app.get('/', async () => app.asyncInit.get(double).toFixed())))
  const url = await app.listen({ host: '127.0.0.1', port: 0 })
  const answer = await (await fetch(url)).text() + ' ' + (await fetch(app.asyncInit.probeAddress + '/ready')).status
  await app.close()
  return answer
}
`
const IMPORTS = `import Fastify from 'fastify'
import asyncInit, { defineComponent, parallel } from 'fastify-async-init'
`
const REQUIRES = `const Fastify = require('fastify')
const asyncInit = require('fastify-async-init')
const { defineComponent, parallel } = asyncInit
`
const PRINT = 'main().then(console.log, (error) => console.log(error.message))\n'
const TEST = 'test(\'boots\', async () => expect(await main()).toBe(\'42 200\'), 60000)\n'
const TYPED = `import 'fastify-async-init/cache'
${IMPORTS}${MAIN.replace('/*<number>*/', '<number>')}${PRINT}
// @ts-expect-error
export const misuse = () => Fastify().asyncInit.get('db')
`
const withThread = (file) => MAIN.replace('double.mjs', file)

const FILES = {
  ...filesOf('docs/api.md'),
  'package.json': '{ "private": true }',
  'double.mjs': 'export default (n) => 2 * n',
  // No version of Node runs an enum just by stripping types.
  'double.ts': 'enum Times { Two = 2 }\nexport default (n: number) => Times.Two * n',
  'app.mjs': IMPORTS + MAIN + PRINT,
  'app.cjs': REQUIRES + MAIN + PRINT,
  'cached.cjs': `${REQUIRES}const app = Fastify({ logger: true }).register(asyncInit)
app.get('/', { schema: { querystring: { type: 'object' } } }, async () => 'ok').ready()`,
  'typed.ts': TYPED,
  'typed.mts': TYPED,
  'typed.cts': TYPED,
  'plugin.mjs': 'export default async function (app) { app.register(async function routes () {}) }',
  'jest.test.js': REQUIRES + MAIN + TEST,
  'vitest.spec.mjs': IMPORTS + MAIN + TEST,
  'vitest-recipe.spec.mjs': IMPORTS + withThread('double-with-tsx.mjs') + TEST,
  'vitest-remedy.spec.mjs': `${IMPORTS}${withThread('double.ts')}
test('says what to do', () => expect(main()).rejects.toThrow(/tsImport/), 60000)`,
  'tsx-recipe.mts': IMPORTS + withThread('double-with-tsx.mjs') + PRINT,
  'names-source.mjs': IMPORTS + withThread('double.ts') + PRINT,
  'names-output.mjs': IMPORTS + withThread('double.js') + PRINT,
  'names-nothing.mjs': IMPORTS + withThread('missing.js') + PRINT,
  'recipe.cjs': `${REQUIRES}const { answer } = require('./threads.cjs')
const app = Fastify().register(asyncInit, { components: [answer] })
app.ready().then(() => console.log(app.asyncInit.get(answer)))`
}

async function install (t, ...packages) {
  const dir = folder()
  for (const [name, text] of Object.entries(FILES)) writeFileSync(join(dir, name), text)
  await run(t, dir, 'npm', 'install', '--prefer-offline', '--no-audit', ...packages)
  return dir
}

async function tryBasics (t, dir) {
  for (const file of ['app.mjs', 'app.cjs']) t.equal(await run(t, dir, 'node', file), '42 200\n', file)
  const bin = 'node_modules/.bin/fastify-async-init'
  t.equal(await run(t, dir, bin, '--version'), `${version}\n`)
  t.match(await run(t, dir, bin, 'profile', 'plugin.mjs'), /was ready in[^]*routes/)
}

async function tryTypes (t, dir, module, sources, outputs) {
  const flags = ['--strict', '--esModuleInterop', '--types', 'node', '--target', 'es2022', '--outDir', module]
  await run(t, dir, tool('tsc'), ...flags, '--module', module, ...sources)
  for (const file of outputs) t.equal(await run(t, dir, 'node', join(module, file)), '42 200\n', `${module}: ${file}`)
}

t.test('publint and attw accept the tarball', async (t) => {
  // Packing rebuilds dist/, which other test files are reading.
  const source = await copyOfProject(t)
  symlinkSync(join(ROOT, 'node_modules'), join(source, 'node_modules'))
  await run(t, source, 'npm', 'pack', '--pack-destination', base)
  t.match(await run(t, ROOT, tool('publint'), '--strict', tarball), /All good/)
  t.match(await run(t, ROOT, tool('attw'), tarball), /No problems found/)
})

t.test('from the tarball', async (t) => {
  const dir = await install(t, tarball, FASTIFY, NODE_TYPES, 'jest@30', 'vitest@4', 'tsx@4')
  t.test('with Node', (t) => tryBasics(t, dir))

  t.test('where require() cannot load an ES module', async (t) => {
    t.equal(await run(t, dir, 'node', '--no-experimental-require-module', 'app.cjs'), '42 200\n')
  })

  t.test('with the boot cache, which the command fills and either flag loads', async (t) => {
    await run(t, dir, 'node_modules/.bin/fastify-async-init', 'cache', 'cached.cjs')
    for (const flag of ['--import', '--require']) {
      const withCache = (file) => run(t, dir, 'node', flag, 'fastify-async-init/cache', file)
      t.match(await withCache('cached.cjs'), /[1-9]\d* of \d+ modules, 1 of 1 schemas/, flag)
      t.equal(await withCache('app.mjs'), '42 200\n', flag)
    }
  })

  t.test('with tsc, which checks the declarations too', async (t) => {
    await tryTypes(t, dir, 'commonjs', ['typed.ts'], ['typed.js'])
    for (const module of ['node16', 'nodenext']) {
      await tryTypes(t, dir, module, ['typed.mts', 'typed.cts'], ['typed.mjs', 'typed.cjs'])
    }
  })

  t.test('with Jest as it comes', async (t) => {
    const result = await run(t, dir, 'node_modules/.bin/jest', '--json', 'jest.test.js')
    t.match(JSON.parse(result), { success: true, numPassedTests: 1 })
  })

  t.test('with Vitest, where a TypeScript thread needs the recipe', async (t) => {
    t.match(await run(t, dir, 'node_modules/.bin/vitest', 'run', '--globals', 'spec.mjs'), /Tests +3 passed \(3\)/)
  })

  t.test('the recipes for a thread in CommonJS and under tsx', async (t) => {
    t.equal(await run(t, dir, 'node', 'recipe.cjs'), '42\n')
    t.equal(await run(t, dir, 'node_modules/.bin/tsx', 'tsx-recipe.mts'), '42 200\n')
  })

  t.test('a thread that cannot load TypeScript says what to do', async (t) => {
    const remedy = /could not be loaded.*Pass the compiled JavaScript file/s
    for (const file of ['names-source.mjs', 'names-output.mjs']) t.match(await run(t, dir, 'node', file), remedy, file)
    const missing = await run(t, dir, 'node', 'names-nothing.mjs')
    t.match(missing, /could not be loaded/)
    t.notMatch(missing, remedy)
  })

  t.test('a thread in a bundle says what to do, and that works', async (t) => {
    const bundle = async (outfile, ...flags) => {
      await run(t, dir, tool('esbuild'), 'app.mjs', '--bundle', '--platform=node', `--outfile=${outfile}`, ...flags)
      return run(t, dir, 'node', outfile)
    }
    const remedy = /Mark "fastify-async-init" as external/
    const banner = 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);'
    t.match(await bundle('out/whole.cjs'), remedy)
    t.match(await bundle('out/whole.mjs', '--format=esm', `--banner:js=${banner}`), remedy)
    t.equal(await bundle('out/external.cjs', '--external:fastify-async-init'), '42 200\n')
  })
})

t.test('on Fastify 5.0.0, the oldest that it accepts', async (t) => {
  const dir = await install(t, tarball, 'fastify@5.0.0')
  t.equal(await run(t, dir, 'node', '-p', 'require("fastify")().version'), '5.0.0\n')
  await tryBasics(t, dir)
})

t.test('from a git URL', async (t) => {
  const source = await copyOfProject(t)
  const commit = 'git -c user.name=test -c user.email=test@localhost commit -qm test'
  await run(t, source, 'sh', '-c', `git init -q && git add -A && ${commit}`)
  const dir = await install(t, `git+${pathToFileURL(source)}`, FASTIFY, NODE_TYPES)
  await tryBasics(t, dir)
  await tryTypes(t, dir, 'nodenext', ['typed.mts'], ['typed.mjs'])
})
