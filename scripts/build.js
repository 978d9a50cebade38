// Compiles the package into dist/, and the example. declarations.js adds the types.
import { hash } from 'node:crypto'
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, resolve } from 'node:path'
import { build } from 'esbuild'

// One bundle for each entry: Node pays for every file that it loads, and users pay that at boot.
// Each lies one folder below dist/, so that one relative path leads from any of them to another.
const BUNDLES = {
  'scope/index': 'plugins/index.ts',
  'lib/plugin': 'plugins/install.ts',
  'lib/parallel': 'plugins/parallel/group.ts',
  'lib/render': 'src/report/render/index.ts',
  'lib/async-init-worker': 'src/threads/worker.ts',
  'cli/main': 'cli/main.ts',
  'cli/fill': 'cli/cache/fill.ts',
  'cli/runner': 'cli/profile/runner.ts',
  'cli/observe': 'cli/verify/observe.ts',
  'cli/link': 'cli/link/index.ts',
  'cache/index': 'cache/index.ts',
  'cache/start': 'cache/start.ts'
}
/** A `require` in plugins/on-first-use.ts names an entry, and leads to that entry's bundle instead of a copy of it. */
const onFirstUse = {
  name: 'on-first-use',
  setup: (builder) => builder.onResolve({ filter: /^\./ }, ({ path, importer, resolveDir }) => {
    if (basename(importer) !== 'on-first-use.ts') return undefined
    const source = resolve(resolveDir, path.replace(/\.js$/, '.ts'))
    const [bundle] = Object.entries(BUNDLES).find(([, entry]) => resolve(entry) === source)
    return { path: `../${bundle}.js`, external: true }
  })
}
const MAKES_ENTRIES = ['cache', 'cli/cache', 'cli/defer', 'cli/link', 'cli/private', 'cli/seal', 'cli/syntax']
const cacheSource = MAKES_ENTRIES.flatMap((folder) => readdirSync(folder, { recursive: true })
  .filter((file) => file.endsWith('.ts')).sort().map((file) => readFileSync(`${folder}/${file}`, 'utf8')))
const common = { platform: 'node', target: 'node20.19', logLevel: 'warning' }

// dist/types stays, so that a build without the declarations leaves the package whole.
mkdirSync('dist/types', { recursive: true })
for (const name of readdirSync('dist')) if (name !== 'types') rmSync(`dist/${name}`, { recursive: true })
rmSync('example-server/dist', { recursive: true, force: true })

await build({
  ...common,
  format: 'cjs',
  entryPoints: BUNDLES,
  outdir: 'dist',
  bundle: true,
  packages: 'external',
  external: ['./start.js'],
  plugins: [onFirstUse],
  sourcemap: true,
  define: { BUILD_ID: JSON.stringify(hash('sha256', cacheSource.join(''))) },
  // CommonJS has no import.meta, which esbuild would replace with an empty object.
  logOverride: { 'empty-import-meta': 'error' }
})
await build({ ...common, format: 'esm', entryPoints: ['example-server/**/*.ts'], outdir: 'example-server/dist' })

writeFileSync('dist/package.json', '{ "type": "commonjs", "sideEffects": ["./cache/index.js"] }\n')

// The two entries only pass the bundle's exports on, so `import` and `require` share one copy.
// Unlike the bundle's getters, the properties of index.js can be replaced by a test's spies.
const names = Object.keys((await import('../dist/scope/index.js')).default).filter((name) => name !== 'default')
writeFileSync('dist/index.js', `'use strict'
const bundle = require('./scope/index.js')

Object.defineProperty(exports, '__esModule', { value: true })
${[...names, 'default'].map((name) => `exports.${name} = bundle.${name}`).join('\n')}
`)
writeFileSync('dist/index.mjs', `export { ${names.join(', ')}, asyncInit as default } from './index.js'\n`)
writeFileSync('dist/cache/index.d.ts', '// Importing this turns the boot cache on. It exports nothing.\nexport {}\n')
writeFileSync('dist/index.d.mts', `export * from './types/plugins/index.js'
export { asyncInit as default } from './types/plugins/index.js'
`)
