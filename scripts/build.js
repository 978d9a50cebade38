// Compiles the package and the example. tsc writes the type declarations.
import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { build } from 'esbuild'

const common = { platform: 'node', format: 'esm', target: 'node20.19', logLevel: 'warning' }

// dist/types stays, so that a build without tsc leaves the package whole.
mkdirSync('dist/types', { recursive: true })
for (const name of readdirSync('dist')) if (name !== 'types') rmSync(`dist/${name}`)
rmSync('example-server/dist', { recursive: true, force: true })

// One bundle for each entry: Node pays for every ES module it loads, and users pay that at boot.
await build({
  ...common,
  entryPoints: { index: 'plugins/index.ts', worker: 'src/worker.ts', cli: 'plugins/cli.ts', 'profile-runner': 'plugins/profile/runner.ts' },
  outdir: 'dist',
  bundle: true,
  packages: 'external'
})
await build({ ...common, entryPoints: ['example-server/**/*.ts'], outdir: 'example-server/dist' })

// require() loads the same ES module. The declarations are marked CommonJS, which both kinds of
// project can read, so the `fastify` module is augmented once.
writeFileSync('dist/index.cjs', 'module.exports = require(\'./index.js\')\n')
writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n')
writeFileSync('dist/index.d.ts', `export * from './types/plugins/index.js'
export { asyncInit as default } from './types/plugins/index.js'
`)
