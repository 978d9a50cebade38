// Compiles the package and the example. tsc writes the type declarations.
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { build } from 'esbuild'
import { minify } from 'terser'

const common = { platform: 'node', format: 'esm', target: 'node20.19', logLevel: 'warning' }

// dist/types stays, so that a build without tsc leaves the package whole.
mkdirSync('dist/types', { recursive: true })
for (const name of readdirSync('dist')) if (name !== 'types') rmSync(`dist/${name}`)
rmSync('example-server/dist', { recursive: true, force: true })

// One bundle for each entry: Node pays for every module it loads, and users pay that at boot.
// For that reason two small packages, which every boot needs, are inlined.
const INLINED = ['@fastify/error', 'fastify-plugin']
const { dependencies, peerDependencies } = JSON.parse(readFileSync('package.json'))
const { metafile } = await build({
  ...common,
  metafile: true,
  entryPoints: { index: 'plugins/index.ts', worker: 'src/worker.ts', cli: 'plugins/cli.ts', 'profile-runner': 'plugins/profile/runner.ts' },
  outdir: 'dist',
  bundle: true,
  sourcemap: true,
  external: Object.keys({ ...dependencies, ...peerDependencies }),
  // They are CommonJS, and require nothing but Node's own modules.
  banner: { js: 'const require = process.getBuiltinModule;' }
})
// For an import of a module of its own, Node first wraps it, and evaluates each of its exports.
const entry = readFileSync('dist/index.js', 'utf8')
  .replace(/^import (\{.*\}) from ("node:\w+");$/gm, (_, names, id) => `const ${names.replaceAll(' as ', ': ')} = require(${id});`)
// Node parses less text sooner. Functions and classes keep their names, for stack traces and Fastify's printouts.
const { code, map } = await minify(entry, {
  module: true,
  compress: false,
  keep_fnames: true,
  keep_classnames: true,
  format: { ascii_only: true, max_line_len: 120 },
  sourceMap: { content: readFileSync('dist/index.js.map', 'utf8'), url: 'index.js.map', includeSources: true }
})
writeFileSync('dist/index.js', code)
writeFileSync('dist/index.js.map', map)
writeFileSync('dist/LICENSES.txt', INLINED.map((name) => `${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`)}`).join('\n\n'))
await build({ ...common, entryPoints: ['example-server/**/*.ts'], outdir: 'example-server/dist' })

// require() loads the same ES module. The declarations are marked CommonJS, which both kinds of
// project can read, so the `fastify` module is augmented once.
writeFileSync('dist/index.cjs', `const all = require('./index.js')
Object.defineProperty(exports, '__esModule', { value: true })
${metafile.outputs['dist/index.js'].exports.map((name) => `exports.${name} = all.${name}\n`).join('')}`)
writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n')
writeFileSync('dist/index.d.ts', `export * from './types/plugins/index.js'
export { asyncInit as default } from './types/plugins/index.js'
`)
