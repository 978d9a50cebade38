// Which way the profiler advises for packages that a boot never uses. Each is followed, and has to build and run.
import { join } from 'node:path'
import t from 'tap'
import ts from 'typescript'
import { node } from '../../support/process.js'
import { COMMAND, HEAD, LISTEN, profile, project, write } from '../../support/profile.js'

const NAMES = ['mail', 'pdf', 'cloud']
const SDKS = Object.fromEntries(NAMES.flatMap((name) => [
  [`node_modules/${name}/index.js`, 'require(\'burn\')(250)\nexports.Client = class Client { constructor () {} }'],
  [`node_modules/${name}/package.json`, '{ "main": "index.js" }'],
  [`node_modules/${name}/index.d.ts`, 'export class Client { private id }\nexport interface Options { id?: 1 }']
]))
const TSX = [process.execPath, '--import', 'tsx']
const DEFER = [
  'npx fastify-async-init cache server.js --defer',
  'node --require fastify-async-init/cache server.js'
]
const serverOf = (file) => `${HEAD}import './${file}'\nconst app = Fastify()\n${LISTEN}await app.close()`

t.test('more than a few imports are left to --defer, which then defers them', async (t) => {
  const dir = project(t, {
    ...SDKS,
    'clients.js': NAMES.map((name) => `import { Client as ${name} } from '${name}'
      export const ${name}Client = async () => new ${name}()`).join('\n'),
    'server.js': serverOf('clients.js')
  })
  const saved = await profile(t, dir)
  t.strictSame(saved.kinds, ['lazy', 'cache'])
  t.strictSame(saved.code('lazy'), DEFER)
  t.ok(Math.abs(saved.totalMs - saved.advice[0].savesMs - saved.estimateMs) < 1, 'the cache is counted once')

  const { stdout } = await node(t, [COMMAND, ...DEFER[0].split(' ').slice(2)], { cwd: dir }).exited
  t.strictSame(NAMES.filter((name) => new RegExp(`s ${name}$`, 'm').test(stdout)), NAMES)
  const after = await profile(t, dir, { before: [process.execPath, '--require', 'fastify-async-init/cache'] })
  t.strictSame([after.kinds, after.packages.filter(({ name }) => NAMES.includes(name))], [[], []])
})

t.test('--defer defers the imports that SWC has compiled, as the advice says', async (t) => {
  const dir = project(t, {
    ...SDKS,
    'clients.cjs': `Object.defineProperty(exports, '__esModule', { value: true })
      ${NAMES.map((name) => `const _${name} = /*#__PURE__*/ _interop_require_default(require('${name}'))`).join('\n')}
      function _interop_require_default (exports) { return { default: exports } }
      exports.open = () => [${NAMES.map((name) => `new _${name}.default.Client()`)}]`,
    'server.js': serverOf('clients.cjs')
  })
  t.strictSame((await profile(t, dir)).code('lazy'), DEFER)
  const { stdout } = await node(t, [COMMAND, ...DEFER[0].split(' ').slice(2)], { cwd: dir }).exited
  t.strictSame(NAMES.filter((name) => new RegExp(`s ${name}$`, 'm').test(stdout)), NAMES)
})

t.test('an ES module\'s synchronous function cannot await an import', async (t) => {
  const clients = 'import { Client } from \'mail\'\nexport const open = () => new Client()'
  const dir = project(t, {
    ...SDKS,
    'clients.js': clients,
    'clients.ts': clients,
    'server.js': serverOf('clients.js'),
    'typed.js': serverOf('clients.ts')
  })
  t.strictSame((await profile(t, dir)).code('lazy'), DEFER)
  t.strictSame((await profile(t, dir, { entry: 'typed.js', before: TSX })).kinds, ['cache'], 'nor is it deferred')
})

t.test('a compiler\'s CommonJS is left to --defer', async (t) => {
  const source = 'import { Client } from \'mail\'\nexport const open = () => new Client()'
  const { outputText } = ts.transpileModule(source, { compilerOptions: { module: 'commonjs', target: 'es2022' } })
  const dir = project(t, { ...SDKS, 'clients.cjs': outputText, 'server.js': serverOf('clients.cjs') })
  t.strictSame((await profile(t, dir)).code('lazy'), DEFER)
})

t.test('TypeScript that runs as CommonJS gets statements that build, in its own words', async (t) => {
  const clients = (top, mail, pdf) => `${top}
export function mail (options: Options) { ${mail}; return [new Mail(), options] }
export async function pdf () { ${pdf}; return new sdk.Client() }`
  const imports = 'import {\n  type Options, Client as Mail\n} from \'mail\'\nimport sdk from \'pdf\''
  const dir = project(t, { ...SDKS, 'clients.cts': clients(imports, '', ''), 'server.js': serverOf('clients.cts') })
  const [place, ...statements] = (await profile(t, dir, { before: TSX })).code('lazy')
  t.match(place, /^\/\/ Moved from clients\.cts:(1, 4|4, 1)$/)

  const [mail, pdf] = ['mail', 'pdf'].map((name) => statements.find((line) => line.includes(`'${name}'`)))
  write(dir, { 'clients.cts': clients('import type { Options } from \'mail\'\ndeclare const require: any', mail, pdf) })
  const options = { module: ts.ModuleKind.NodeNext, strict: true, types: [], lib: ['lib.es2022.d.ts'] }
  const program = ts.createProgram([join(dir, 'clients.cts')], options)
  t.strictSame(ts.getPreEmitDiagnostics(program).map(({ messageText }) => messageText), [])
  program.emit()
  const use = 'const c = require("./clients.cjs"); c.pdf().then((pdf) => console.log(c.mail()[0], pdf))'
  t.match(await node(t, ['-e', use], { cwd: dir }).exited, { code: 0, stdout: 'Client {} Client {}\n' })
})

t.test('the command that fills the cache has Node\'s flags, even one that NODE_OPTIONS refuses', async (t) => {
  const dir = project(t, {
    'app.env': 'SECRET=1',
    'secret.js': 'if (!process.env.SECRET) throw new Error(\'no secret\')',
    'server.js': serverOf('secret.js')
  })
  const [fill] = (await profile(t, dir, { before: [process.execPath, '--env-file=app.env'] })).code('cache')
  t.equal(fill, 'npx fastify-async-init cache server.js --node-option=--env-file=app.env')
  t.match(await node(t, [COMMAND, ...fill.split(' ').slice(2), '--strict'], { cwd: dir }).exited, { code: 0 })
})
