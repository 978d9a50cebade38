// With source maps on, modules come from the store, and stacks are mapped as they are without the cache.
import { transformSync as swc } from '@swc/core'
import { transformSync as esbuild } from 'esbuild'
import t from 'tap'
import ts from 'typescript'
import { Project } from '../../cache/project.js'
import { nodeOptions } from './support.js'

const SOURCES = {
  index: 'export * from "./orders.js"\n',
  orders: `import { check } from './check.js'
// A comment with an accent, é, that the output lacks.
interface Order { id: number }
export let placed: number = 0
export const atLoad = new Error('at load').stack
export class Orders {
  constructor (private readonly limit: number) {}
  async place (order: Order): Promise<void> {
    await null
    placed++; [order].forEach(({ id }: Order) => check(id, this.limit))
  }
}
`,
  check: `type Id = number
export function check (id: Id, limit: number): void {
  if (id > limit) throw new RangeError('too many')
}
`
}

/** Each returns the code and the map. */
const COMPILERS = {
  tsc (source, fileName, isModule) {
    const module = isModule ? 'es2022' : 'commonjs'
    const compilerOptions = { module, target: 'es2022', sourceMap: true, inlineSources: true }
    const { outputText, sourceMapText } = ts.transpileModule(source, { fileName, compilerOptions })
    return { code: outputText.replace(/\/\/# sourceMappingURL.*/, ''), map: sourceMapText }
  },
  swc: (source, filename, isModule) => swc(source, {
    filename, sourceMaps: true, module: { type: isModule ? 'es6' : 'commonjs' },
    jsc: { parser: { syntax: 'typescript' }, target: 'es2022' }
  }),
  esbuild: (source, sourcefile, isModule) => esbuild(source, {
    sourcefile, loader: 'ts', sourcemap: true, format: isModule ? 'esm' : 'cjs', platform: 'node'
  })
}

const inline = (map) => `data:application/json;base64,${Buffer.from(map).toString('base64')}`
const files = {}
const folders = []
for (const [compiler, compile] of Object.entries(COMPILERS)) {
  for (const type of ['module', 'commonjs']) for (const place of ['inline', 'file']) {
    const folder = `node_modules/${compiler}-${type}-${place}`
    folders.push(folder)
    files[`${folder}/package.json`] = { type }
    for (const [name, source] of Object.entries(SOURCES)) {
      const { code, map } = compile(source, `${name}.ts`, type === 'module')
      const url = place === 'file' ? `${name}.js.map` : inline(map)
      files[`${folder}/${name}.js`] = `${code}//# sourceMappingURL=${url}\n`
      if (place === 'file') files[`${folder}/${name}.js.map`] = map
    }
  }
}
files['node_modules/.package-lock.json'] = { packages: Object.fromEntries(folders.map((each) => [each, {}])) }

const MAIN = `import { findSourceMap } from 'node:module'
  import { resolve } from 'node:path'
  const own = (stack) => stack.split('\\n').filter((line) => line.includes('.ts:')).join('\\n')
  Error.stackTraceLimit = Infinity
  for (const folder of ${JSON.stringify(folders)}) {
    const exports = await import('./' + folder + '/index.js')
    const { Orders, atLoad } = exports.Orders ? exports : exports.default
    console.log(own(atLoad), own(await new Orders(1).place({ id: 2 }).catch((error) => error.stack)))
    globalThis.gc()
    for (const name of ['index', 'orders', 'check']) {
      const map = findSourceMap(resolve(folder, name + '.js'))
      console.log(JSON.stringify([map.payload, map.lineLengths, map.findEntry(2, 4)]))
    }
  }
  const crashing = process.env.CRASH && await import('./' + process.env.CRASH + '/check.js')
  if (crashing) (crashing.check ?? crashing.default.check)(2, 1)
  process.exit(3)`

const flags = ['--enable-source-maps', '--expose-gc']
const OPTIONS = { entry: 'main.mjs', preload: '--require', flags }

t.test('tsc, SWC and esbuild, in both formats, with maps inline and in files', async (t) => {
  const project = new Project(t, { ...files, 'main.mjs': MAIN })
  for (const args of [[], ['--seal']]) {
    await project.link({ entry: 'main.mjs', args: [...args, ...nodeOptions(flags)] })
    const { stdout, said, hits } = await project.agrees(`filled with "cache ${args}"`, OPTIONS)
    t.equal(stdout.match(/check\.ts:3:\d+/g).length, folders.length, 'each stack is mapped')
    t.equal(hits.linked, 18)
    t.notMatch(said, /left out: (?!import)|miss: /)
  }
  for (const CRASH of [folders[1], folders[6]]) {
    const options = { ...OPTIONS, env: { CRASH } }
    const [plain, fast] = await Promise.all([project.run({ ...options, cached: false }), project.run(options)])
    const quoted = ({ app }) => app.stderr.slice(0, app.stderr.indexOf('main.mjs'))
    t.match(quoted(plain), 'if (id > limit) throw new RangeError(\'too many\')')
    t.equal(quoted(fast), quoted(plain), 'an uncaught error quotes the same line')
  }
  project.write({ [`${folders[1]}/check.js.map`]: files[`${folders[1]}/check.js.map`].replace('check.ts', 'new.ts') })
  t.match((await project.agrees('after a change to a map alone', OPTIONS)).stdout, /new\.ts:3/)
})

t.test('comments that are no map, a map that is missing, and one that is not last', async (t) => {
  const map = inline('{"version":3,"sources":["a.ts"],"names":[],"mappings":"AAIA"}')
  const comment = `//# sourceMappingURL=${map}`
  const tails = {
    template: `;\`\n${comment}\n\``,
    block: `/*\n${comment}\n*/`,
    missing: '//# sourceMappingURL=gone.js.map',
    'debug-id': `${comment}\r\n//# debugId=1\r\n`,
    middle: `${comment}\nString()`,
    renamed: `//# sourceURL=other.js\n${comment}`
  }
  const names = Object.keys(tails).flatMap((name) => [`${name}.mjs`, `${name}.cjs`])
  const project = new Project(t, {
    ...Object.fromEntries(names.map((name) => [
      name, `console.log(new Error().stack.split('\\n')[1])\n${tails[name.slice(0, -4)]}`
    ])),
    'main.mjs': `${names.map((name) => `import './${name}'`).join('\n')}\nprocess.exit(3)`
  })
  const account = await project.link({ entry: 'main.mjs', args: nodeOptions(flags) })
  const { stdout, hits } = await project.agrees('the same frames', OPTIONS)
  t.match(stdout.split('\n').map((line) => line.includes('a.ts:5')).join(), /^(false,){6}(true,){4}/)
  t.equal(hits.linked, 2)
  t.match(account, /4 linked ES modules: source maps are on, and .* is not at its end/)
})
