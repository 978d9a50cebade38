// Installs the package as users do, in a folder outside this project.
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { launch, ROOT } from '../support/process.js'

const { version, devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json')))
const base = mkdtempSync(join(tmpdir(), 'async-init-package-'))
t.teardown(() => rmSync(base, { recursive: true }))
const folder = () => mkdtempSync(join(base, 'in-'))

async function run (t, cwd, command, ...args) {
  const { code, stdout, stderr, output } = await launch(t, command, args, { cwd }).exited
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

const PROGRAM = `
async function main () {
  const double = defineComponent({ name: 'double', init: ({ runInThread }) => runInThread/*<number>*/(process.cwd() + '/double.mjs', 21) })
  const app = Fastify()
  app.register(asyncInit, { components: [double], pressure: { maxEventLoopDelay: 60000 } })
  app.register(parallel(async (app) => void app.get('/', async () => app.asyncInit.get(double).toFixed())))
  console.log((await app.inject('/')).body, (await app.inject('/ready')).statusCode)
  await app.close()
}
void main()
`
const IMPORTS = 'import Fastify from \'fastify\'\nimport asyncInit, { defineComponent, parallel } from \'fastify-async-init\'\n'
const TYPED = `${IMPORTS}${PROGRAM.replace('/*<number>*/', '<number>')}// @ts-expect-error\nexport const misuse = () => Fastify().asyncInit.get('db')\n`
const FILES = {
  'package.json': '{ "private": true }',
  'double.mjs': 'export default (n) => 2 * n',
  'app.mjs': IMPORTS + PROGRAM,
  'app.cjs': `const Fastify = require('fastify')\nconst asyncInit = require('fastify-async-init')\nconst { defineComponent, parallel } = asyncInit\n${PROGRAM}`,
  'typed.mts': TYPED,
  'typed.cts': TYPED,
  'plugin.mjs': 'export default async function (app) { app.register(async function routes () {}) }'
}

async function tryInstalled (t, source) {
  const dir = folder()
  for (const [name, text] of Object.entries(FILES)) writeFileSync(join(dir, name), text)
  await run(t, dir, 'npm', 'install', '--prefer-offline', '--no-audit', source, ...['fastify', '@types/node'].map((name) => `${name}@${devDependencies[name]}`))
  await run(t, dir, join(ROOT, 'node_modules/.bin/tsc'), '--strict', '--module', 'nodenext', '--target', 'es2022', 'typed.mts', 'typed.cts')
  for (const file of ['app.mjs', 'app.cjs', 'typed.mjs', 'typed.cjs']) t.equal(await run(t, dir, 'node', file), '42 200\n', file)
  const bin = join(dir, 'node_modules/.bin/fastify-async-init')
  t.equal(await run(t, dir, bin, '--version'), `${version}\n`)
  t.match(await run(t, dir, bin, 'profile', 'plugin.mjs'), /was ready in[^]*routes/)
}

t.test('from a tarball, which publint and attw accept', async (t) => {
  const tarball = join(base, `fastify-async-init-${version}.tgz`)
  await run(t, ROOT, 'npm', 'pack', '--pack-destination', base)
  t.match(await run(t, ROOT, 'node_modules/.bin/publint', '--strict', tarball), /All good/)
  t.match(await run(t, ROOT, 'node_modules/.bin/attw', tarball), /No problems found/)
  await tryInstalled(t, tarball)
})

t.test('from a git URL', async (t) => {
  const dir = await copyOfProject(t)
  await run(t, dir, 'sh', '-c', 'git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm test')
  await tryInstalled(t, `git+${pathToFileURL(dir)}`)
})
