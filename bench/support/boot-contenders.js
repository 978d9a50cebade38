// The ways to boot a real app: with the boot cache, without it, and with its rivals.
import assert from 'node:assert/strict'
import { readdirSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { freePort } from '../../test/support/net.js'
import { boot, environment, start, visit } from './apps.js'
import { run } from './measure.js'

export const OURS = ['--import', new URL('../../dist/cache/index.js', import.meta.url).href]
const COMMAND = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
const DEFAULT_STORE = 'node_modules/.cache/fastify-async-init'
const QUIET_MS = 1000

const remove = (path) => rmSync(path, { recursive: true, force: true })

/** A text that changes when a file in the folder does. It is empty for an empty folder. */
function fingerprint (dir) {
  return readdirSync(dir, { recursive: true }).sort().map((name) => {
    const stats = statSync(join(dir, name), { throwIfNoEntry: false })
    return `${name} ${stats?.size} ${stats?.mtimeMs}`
  }).join('\n')
}

async function untilQuiet (dir) {
  let before
  while (before !== fingerprint(dir)) {
    before = fingerprint(dir)
    await sleep(QUIET_MS)
  }
}

async function fill (app, node, store, env) {
  const options = { cwd: app.dir, env: environment(app, { PORT: await freePort(), ...env }), timeout: 120_000 }
  await run(node, [COMMAND, 'cache', 'server.js'], options)
  assert(fingerprint(store), `the command stored nothing for ${app.name}`)
}

/** Fills a store, and lets one real boot add to it. Resolves with the options of a warm boot. */
export async function warmUp (app, node, store, extraEnv) {
  const env = { ...extraEnv, ASYNC_INIT_CACHE: store }
  await fill(app, node, store, env)
  const options = { node, flags: OURS, env }
  const { origin, stop } = await start(app, options)
  await visit(app, origin)
  await untilQuiet(store)
  await stop()
  return options
}

/** `prepare` gets an empty folder, and resolves with a function that takes one sample. */
export const CONTENDERS = {
  none: {
    title: 'no cache',
    prepare: ({ app, node }) => () => boot(app, { node })
  },
  node: {
    title: 'NODE_COMPILE_CACHE, warm',
    cannotRun: (_app, major) => major < 22 && 'it came with Node 22',
    async prepare ({ app, node, folder }) {
      const env = { NODE_COMPILE_CACHE: folder }
      // Node writes its cache at exit, and a signal's default action skips that.
      const flags = ['--import', 'data:text/javascript,process.on("SIGTERM", () => process.exit())']
      const { origin, stop } = await start(app, { node, env, flags })
      await visit(app, origin)
      await stop('SIGTERM')
      assert(fingerprint(folder), `Node stored nothing for ${app.name}`)
      return () => boot(app, { node, env })
    }
  },
  lazy: {
    title: 'lazy schemas',
    prepare ({ app, node }) {
      const flags = ['--import', new URL('../apps/lazy-schemas.cjs', import.meta.url).href]
      return () => boot(app, { node, flags })
    }
  },
  bundle: {
    title: 'esbuild bundle',
    cannotRun: (app) => app.noBundle,
    async prepare ({ app, node, folder }) {
      const entry = join(folder, 'bundle.mjs')
      await build({
        entryPoints: [join(app.dir, 'server.js')],
        outfile: entry,
        bundle: true,
        platform: 'node',
        format: 'esm',
        banner: { js: 'const require = process.getBuiltinModule("module").createRequire(import.meta.url);' },
        logLevel: 'error'
      })
      return () => boot(app, { node, entry })
    }
  },
  first: {
    title: 'ours, first boot',
    prepare: ({ app, node, folder }) => () => {
      const store = join(folder, 'store')
      remove(store)
      return boot(app, { node, flags: OURS, env: { ASYNC_INIT_CACHE: store } })
    }
  },
  warm: {
    title: 'ours, warm',
    async prepare ({ app, node, folder }) {
      const options = await warmUp(app, node, folder)
      return () => boot(app, options)
    }
  },
  image: {
    title: 'ours, copied and read-only',
    async prepare ({ app, node, folder, cleanups }) {
      const dir = join(folder, 'app')
      const built = join(app.dir, DEFAULT_STORE)
      const store = join(dir, DEFAULT_STORE)
      const backup = join(folder, 'backup')
      remove(built)
      await fill(app, node, built)
      await run('cp', ['-R', app.dir, dir])
      remove(built)
      cleanups.push(() => run('chmod', ['-R', 'u+w', folder]))
      await run('chmod', ['-R', 'a-w', dir])
      await run('cp', ['-a', store, backup])
      // The kernel would otherwise write the copy to disk during the samples.
      await run('sync')
      const original = fingerprint(store)
      return async () => {
        const figures = await boot(app, { node, flags: OURS, dir })
        // Root can write to a read-only folder, and the next sample must not gain by that.
        if (fingerprint(store) !== original) {
          for (const name of readdirSync(store)) remove(join(store, name))
          await run('cp', ['-a', `${backup}/.`, store])
        }
        return figures
      }
    }
  }
}
