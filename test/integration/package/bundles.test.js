// The plugin, groups and the renderers are bundles of their own, which load at their first use.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { build } from 'esbuild'
import t from 'tap'
import { node, ROOT } from '../../support/process.js'

/** The code of a bundle, by source file. esbuild starts each file with its path in a comment. */
function sourcesOf (bundle) {
  const parts = readFileSync(join(ROOT, `dist/${bundle}.js`), 'utf8').split(/^\/\/ (\S+\.ts)$/m)
  const sources = new Map()
  for (let i = 1; i < parts.length; i += 2) sources.set(parts[i], (sources.get(parts[i]) ?? '') + parts[i + 1])
  return sources
}

t.test('an app loads only the bundles that it uses, with import as with require', async (t) => {
  for (const load of ['require', 'await import']) {
    const { output } = await node(t, ['-e', `(async () => {
      const { asyncInit, defineComponent, parallel, renderReport } = ${load}('fastify-async-init')
      const show = () => console.log(Object.keys(require.cache).flatMap((file) => {
        return file.startsWith(path.resolve('dist/lib')) ? path.basename(file) : []
      }).join())
      const db = defineComponent({ name: 'db', init () {} })
      const app = await require('fastify')().register(asyncInit, { components: [db] }).ready()
      const report = app.asyncInit.report()
      await app.close()
      show()
      renderReport(report)
      show()
      parallel(async () => {})
      show()
    })()`]).exited
    t.equal(output, 'plugin.js\nplugin.js,render.js\nplugin.js,render.js,parallel.js\n', load)
  }
})

t.test('a worker loads neither Fastify, nor the plugin, nor node:http', async (t) => {
  const { output } = await node(t, ['-e', `
    const { createScope, defineComponent } = require('fastify-async-init')
    createScope({ components: [defineComponent({ name: 'db', init () {} })], shutdown: true }).run(() => {
      const files = Object.keys(require.cache).map((file) => path.relative('.', file))
      const names = new Set(files.map((file) => file.replace(/^node_modules.([^/]+).*/, '$1')))
      const http = process.moduleLoadList.includes('NativeModule http')
      console.log([...names].join(), http)
    })`]).exited
  t.equal(output, 'dist/index.js,dist/scope/index.js,fastify-plugin false\n')
})

t.test('the main bundles have none of their code', async (t) => {
  const theirs = (bundle) => [...sourcesOf(bundle).keys()].filter((file) => /parallel\/|render\//.test(file))
  t.strictSame([...theirs('scope/index'), ...theirs('lib/plugin')], [])
  t.ok(theirs('lib/parallel').includes('plugins/parallel/taps.ts'))
})

t.test('no class, no state and no symbol that is not registered stands in two bundles', async (t) => {
  const bundles = ['scope/index', 'lib/plugin', 'lib/parallel', 'lib/render'].map(sourcesOf)
  const unique = /^(?:(?:let|class) (\w+)|var (\w+)(?:;| = (?:\/\*.*?\*\/ )?(?:class|new |Symbol\(|\[\]|\{\})))/gm
  const all = bundles.flatMap((sources) => [...sources]
    .flatMap(([file, code]) => [...code.matchAll(unique)].map((match) => `${file}: ${match[1] ?? match[2]}`)))
  // No instance of the first leaves the bundle that made it, and the second only remembers what Fastify's symbols are.
  t.strictSame([...new Set(all.filter((each, i) => all.indexOf(each) < i))],
    ['src/health/check.ts: Check', 'plugins/private/fastify.ts: symbolsOf'])
})

t.test('an app that is bundled whole can use a group and renderReport', async (t) => {
  const cwd = t.testdir()
  const contents = `import Fastify from 'fastify'
    import { asyncInit, defineComponent, parallel, renderReport } from 'fastify-async-init'
    const db = defineComponent({ name: 'db', decorate: true, init: () => 42 })
    const app = Fastify().register(asyncInit).register(parallel(async (app) => {
      app.register(db).register(async function routes (app) { app.get('/', async () => app.db) })
    }))
    app.inject('/').then(({ body }) => console.log(body, renderReport(app.asyncInit.report())))`
  const banner = { js: 'import { createRequire } from "node:module"; const require = createRequire(import.meta.url);' }
  for (const [file, options] of Object.entries({ 'app.cjs': { minify: true }, 'app.mjs': { format: 'esm', banner } })) {
    const outfile = join(cwd, file)
    await build({ stdin: { contents, resolveDir: ROOT }, bundle: true, platform: 'node', outfile, ...options })
    t.match((await node(t, [file], { cwd }).exited).output, /^42 Ready in[^]*\bdb\b/, file)
  }
})
