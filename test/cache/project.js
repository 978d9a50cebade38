import { mkdirSync, mkdtempSync, readdirSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import Module from 'node:module'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { node, ROOT } from '../support/process.js'

export const CACHE = join(ROOT, 'dist/cache/index.js')
export const SUMMARY = join(ROOT, 'test/cache/summary.cjs')
/** Node 20 has no hook for imports. */
export const cachesImports = Boolean(Module.registerHooks)

const EXPLANATION = /^boot cache: (.*)\n/gm

/** As a file's content, this makes a symbolic link. */
export const link = (target) => ({ link: target })

/** Links to these packages of the repository, to spread among a project's files. */
export function installed (...names) {
  return Object.fromEntries(names.map((name) => [
    `node_modules/${name}`, link(name === 'fastify-async-init' ? ROOT : join(ROOT, 'node_modules', name))
  ]))
}

/** The files of an installed package with one module. */
export const packageOf = (name, source, type = 'commonjs') => ({
  [`node_modules/${name}/package.json`]: { name, type, main: 'index.js' },
  [`node_modules/${name}/index.js`]: source
})

/** An app in a folder of its own, which is removed when the test ends. Its script is `main.js`. */
export class Project {
  constructor (t, files) {
    this.t = t
    this.dir = realpathSync(mkdtempSync(join(tmpdir(), 'async-init-cache-')))
    t.teardown(() => rmSync(this.dir, { recursive: true, force: true }))
    this.write({ 'package.json': {}, ...files })
  }

  get store () {
    return join(this.dir, 'node_modules/.cache/fastify-async-init')
  }

  get packs () {
    return readdirSync(this.store).filter((name) => name.endsWith('.pack')).map((name) => join(this.store, name))
  }

  /** A content is text, a value to write as JSON, a link, or `null` to remove what is there. */
  write (files) {
    for (const [name, content] of Object.entries(files)) {
      const path = join(this.dir, name)
      if (content === null || typeof content.link === 'string') rmSync(path, { recursive: true, force: true })
      if (content === null) continue
      mkdirSync(dirname(path), { recursive: true })
      if (typeof content.link === 'string') symlinkSync(content.link, path)
      else writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content))
    }
  }

  /** `flags` come after the cache's own, and `before` come before. */
  start ({ cached = true, before = [], flags = [], entry = 'main.js', args = [], env, preload = '--import' } = {}) {
    const ours = cached ? ['--require', SUMMARY, preload, CACHE] : []
    return node(this.t, [...before, ...ours, ...flags, entry, ...args], {
      cwd: this.dir,
      env: { ASYNC_INIT_CACHE: '', ASYNC_INIT_CACHE_DEBUG: '1', NODE_V8_COVERAGE: '', ...env }
    })
  }

  /** Runs the command, and resolves with its account. */
  async link ({ entry = 'main.js', args = [], flags = [], env } = {}) {
    const command = [...flags, join(ROOT, 'dist/cli/main.js'), 'cache', entry, ...args]
    const run = node(this.t, command, { cwd: this.dir, env: { ASYNC_INIT_CACHE: '', NODE_V8_COVERAGE: '', ...env } })
    const { code, stdout, output } = await run.exited
    if (code !== 0) throw new Error(`The command failed: ${output}`)
    return stdout
  }

  /** Resolves with what the app did, and what the cache said. */
  async run (options) {
    return resultOf(await this.start(options).exited)
  }

  /** Asserts that the app does the same with the cache as without. Resolves with the cached run. */
  async agrees (message, options) {
    const [plain, cached] = await Promise.all([this.run({ ...options, cached: false }), this.run(options)])
    this.t.strictSame(cached.app, plain.app, message)
    return cached
  }

  /** The same, for a boot that fills the cache and then for a warm one. */
  async agreesTwice (options) {
    const [plain, first] = await Promise.all([this.run({ ...options, cached: false }), this.run(options)])
    const warm = await this.run(options)
    this.t.strictSame(first.app, plain.app, 'a first boot does as one without the cache')
    this.t.strictSame(warm.app, plain.app, 'and so does a warm one')
    return warm
  }
}

export function resultOf ({ code, signal, stdout, stderr }) {
  const said = [...stderr.matchAll(EXPLANATION)].map((match) => match[1])
  const summary = said.find((line) => line.startsWith('in all: ')) ?? ''
  const counts = [...summary.matchAll(/(\d+) of \d+ (\w+)/g)].map(([, count, part]) => [part, Number(count)])
  return {
    app: { code, signal, stdout, stderr: stderr.replace(EXPLANATION, '').replace(/\(node:\d+\)/g, '(node)') },
    stdout: stdout.trim(),
    said: said.join('\n'),
    misses: said.filter((line) => line.startsWith('miss: ')),
    hits: Object.fromEntries(counts)
  }
}
