// The ways to boot a real app: with the boot cache, without it, and with its rivals.
import assert from 'node:assert/strict'
import { existsSync, mkdirSync, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { freePort } from '../../test/support/net.js'
import { boot, environment, start, visit } from './apps.js'
import { evict } from './cold.js'
import { printHeaviest } from './deferred.js'
import { run } from './measure.js'

const pathOf = (file) => fileURLToPath(new URL(file, import.meta.url))

export const OURS = ['--require', pathOf('../../dist/cache/index.js')]
export const SIGNALS = ['--require', pathOf('../samples/signals.cjs')]
export const COMMAND = pathOf('../../dist/cli/main.js')
const DEFAULT_STORE = 'node_modules/.cache/fastify-async-init'
/** The share of modules whose stored code Node has to accept, for its cache to count as warm. */
const WARM = 0.95

/** What CommonJS has, and an ES bundle lacks. */
const BANNER = 'const require = process.getBuiltinModule("module").createRequire(import.meta.url);'
  + 'Object.assign(globalThis, { __filename: import.meta.filename, __dirname: import.meta.dirname });'

const remove = (path) => rmSync(path, { recursive: true, force: true })

/** A text that changes when a file in the folder does. It is empty for an empty folder. */
function fingerprint (dir) {
  return readdirSync(dir, { recursive: true }).sort().map((name) => {
    const stats = statSync(join(dir, name), { throwIfNoEntry: false })
    return `${name} ${stats?.size} ${stats?.mtimeMs}`
  }).join('\n')
}

/** Resolves with what the command prints. */
export async function fillByCommand (app, node, env, flags = []) {
  const options = { cwd: app.dir, env: environment(app, { PORT: await freePort(), ...env }), timeout: 300_000 }
  const forNode = app.flags.map((flag) => `--node-option=${flag}`)
  return (await run(node, [COMMAND, 'cache', app.entry, '--strict', ...flags, ...forNode], options)).stdout
}

/** Fills the store in the app's own folder, once for all the contenders that need it. */
async function fillInPlace ({ app, node, cleanups, shared }) {
  const store = join(app.dir, DEFAULT_STORE)
  if (shared.filled) return store
  remove(store)
  cleanups.push(() => remove(store))
  await fillByCommand(app, node)
  shared.filled = true
  return store
}

/** Boots the app, requests its route, and has it exit. Resolves with its output. */
async function bootAndExit (app, { flags = [], ...options }) {
  const { origin, stop, output } = await start(app, { ...options, flags: [...SIGNALS, ...flags] })
  await visit(app, origin)
  await stop('SIGTERM')
  return output()
}

/** Resolves with a function that takes a sample, each on the store as it is now. Root can write to a read-only one. */
async function samplerOn (store, { app, folder }, options) {
  const backup = join(folder, 'backup')
  const original = existsSync(store) && fingerprint(store)
  assert(original, `nothing was stored for ${app.name}`)
  await run('cp', ['-a', store, backup])
  return async () => {
    const figures = await boot(app, options)
    if (fingerprint(store) !== original) {
      for (const name of readdirSync(store)) remove(join(store, name))
      await run('cp', ['-a', `${backup}/.`, store])
    }
    return figures
  }
}

/** Node says of each module whether V8 took its stored code. */
function assertWarm (app, log) {
  const count = (pattern) => log.match(pattern)?.length ?? 0
  const accepted = count(/ was accepted/g)
  const asked = accepted + count(/ was (rejected|not initialized)/g)
  assert(asked > 0 && accepted >= WARM * asked, `Node's cache had ${accepted} of ${asked} modules of ${app.name}`)
  console.log(`Node's compile cache is warm for ${accepted} of the ${asked} modules of ${app.name}.\n`)
}

/** Fills a store with these flags, once for all the contenders that need it. Resolves with a sampler for it. */
function filledWith (flags, setting) {
  const { app, node, folder, shared } = setting
  const store = join(folder, 'store')
  const options = { node, flags: OURS, env: { ASYNC_INIT_CACHE: store } }
  return shared[flags.join()] ??= fillByCommand(app, node, options.env, flags)
    .then(async (printed) => ({ printed, options, store, sample: await samplerOn(store, setting, options) }))
}

/** The same boots with the app's files and the store out of the page cache. */
const cold = (title, flags) => ({
  title: `${title}, files cold`,
  extra: true,
  async prepare (setting) {
    const { app, node } = setting
    const filled = flags && await filledWith(flags, setting)
    return async () => {
      await evict(app.dir, ...filled ? [filled.store] : [])
      return filled ? filled.sample() : boot(app, { node })
    }
  }
})

/** `prepare` gets an empty folder, and resolves with a function that takes one sample. An `extra` runs if named. */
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
      await bootAndExit(app, { node, env })
      assertWarm(app, await bootAndExit(app, { node, env: { ...env, NODE_DEBUG_NATIVE: 'COMPILE_CACHE' } }))
      return () => boot(app, { node, env })
    }
  },
  lazy: {
    title: 'lazy schemas',
    extra: true,
    prepare ({ app, node }) {
      const flags = ['--require', pathOf('../apps/lazy-schemas.cjs')]
      return () => boot(app, { node, flags })
    }
  },
  bundle: {
    title: 'esbuild bundle, with NODE_COMPILE_CACHE',
    cannotRun: (app, major) => app.noBundle ?? (major < 22 && 'Node\'s cache came with Node 22'),
    async prepare ({ app, node, folder }) {
      // As it is deployed: without the app's node_modules, but for the packages that stay outside.
      const entry = join(folder, 'bundle.mjs')
      mkdirSync(join(folder, 'node_modules'))
      for (const path of (app.unbundled ?? []).map((name) => join('node_modules', name))) {
        if (existsSync(join(app.dir, path))) symlinkSync(join(app.dir, path), join(folder, path))
      }
      await build({
        entryPoints: [join(app.dir, app.entry)],
        outfile: entry,
        bundle: true,
        platform: 'node',
        format: 'esm',
        external: app.unbundled,
        sourcemap: app.flags.includes('--enable-source-maps'),
        banner: { js: BANNER },
        logLevel: 'error'
      })
      const options = { node, entry, env: { NODE_COMPILE_CACHE: join(folder, 'code') } }
      await bootAndExit(app, options)
      const debugging = { ...options, env: { ...options.env, NODE_DEBUG_NATIVE: 'COMPILE_CACHE' } }
      assertWarm(app, await bootAndExit(app, debugging))
      return () => boot(app, options)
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
  boot: {
    title: 'ours, filled by a boot',
    async prepare (setting) {
      const store = join(setting.folder, 'store')
      const options = { node: setting.node, flags: OURS, env: { ASYNC_INIT_CACHE: store } }
      await bootAndExit(setting.app, options)
      return samplerOn(store, setting, options)
    }
  },
  command: {
    title: 'ours, filled by the command',
    prepare: async (setting) => samplerOn(await fillInPlace(setting), setting, { node: setting.node, flags: OURS })
  },
  defer: {
    title: 'ours, with --defer',
    async prepare (setting) {
      const { printed, options, sample } = await filledWith(['--defer'], setting)
      await printHeaviest(setting, printed, options)
      return sample
    }
  },
  seal: {
    title: 'ours, with --defer --seal',
    prepare: async (setting) => (await filledWith(['--defer', '--seal'], setting)).sample
  },
  'cold-none': cold('no cache'),
  'cold-defer': cold('ours, with --defer', ['--defer']),
  'cold-seal': cold('ours, with --defer --seal', ['--defer', '--seal']),
  image: {
    title: 'ours, copied and read-only',
    async prepare (setting) {
      const { app, node, folder, cleanups } = setting
      const dir = join(folder, 'app')
      await fillInPlace(setting)
      await run('cp', ['-R', app.dir, dir])
      cleanups.push(() => run('chmod', ['-R', 'u+w', folder]).then(() => remove(dir)))
      await run('chmod', ['-R', 'a-w', dir])
      // The kernel would otherwise write the copy to disk during the samples.
      await run('sync')
      return samplerOn(join(dir, DEFAULT_STORE), setting, { node, flags: OURS, dir })
    }
  }
}
