// Preloaded in the process that fills the cache. It lets the app boot, and exits where it would listen.
import { ChildProcess } from 'node:child_process'
import { subscribe } from 'node:diagnostics_channel'
import { writeSync } from 'node:fs'
import { Server } from 'node:net'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { FastifyInstance } from 'fastify'
import { type CacheHandle, kCache } from '../../cache/handle.js'
import { messageOf } from '../../src/text.js'
import { appFromExports } from '../exported-app.js'
import { LOADERS_READY, type Result, RESULT_FD, TIMEOUT_VARIABLE } from './result.js'

const LOAD_ERRORS = /^(ERR_)?(MODULE_NOT_FOUND|UNKNOWN_FILE_EXTENSION)$/

function fill (timeoutMs: number): void {
  const entry = process.argv[1]!
  // The cache's own bundle, not a copy in this one.
  require(join(__dirname, '../cache/index.js'))
  const cache = Reflect.get(process, kCache) as CacheHandle
  const apps: FastifyInstance[] = []
  const exit = process.exit.bind(process)
  let ending: Pick<Result, 'stopped' | 'badEntry'> | undefined

  function end (stopped?: string, badEntry = false): void {
    ending ??= { stopped, badEntry }
    exit(stopped ? 1 : 0)
  }
  function fail (error: unknown): void {
    end(messageOf(error), apps.length === 0 && (error instanceof SyntaxError || LOAD_ERRORS.test(Object(error).code)))
  }
  // An exported function may be no plugin but a factory, which has made another app by then.
  function boot (app: FastifyInstance): void {
    app.ready().then(() => Promise.all(apps.map(async (each) => void await each.ready()))).then(() => end(), fail)
  }

  process.on('exit', (code) => {
    const { stopped, badEntry } = ending ?? { stopped: `the app exited with code ${code}`, badEntry: false }
    const usesPlugin = apps.some((app) => app.hasDecorator('asyncInit'))
    const result: Result = { off: cache.off, outcome: cache.finish?.(), stopped, badEntry, usesPlugin }
    const bytes = Buffer.from(JSON.stringify(result))
    for (let done = 0; done < bytes.length;) done += writeSync(RESULT_FD, bytes, done)
  })
  if (cache.off) return end()

  Object.defineProperty(process, Symbol.for('fastify-async-init.filling'), { value: true })
  // No listen() ever calls back: what follows it may announce the service to others.
  Server.prototype.listen = function (this: Server) {
    return this
  }
  stopAtFork(() => end('it starts another Node process. The entry has to make the app in its own', apps.length === 0))
  subscribe('fastify.initialization', (message) => {
    const { fastify: app } = message as { fastify: FastifyInstance }
    apps.push(app)
    const listen = <T>(result: T) => (): T => {
      boot(app)
      return result
    }
    Object.assign(app, { listen: listen(new Promise(() => {})) })
    Object.assign(app.server, { listen: listen(app.server) })
  })

  process.on('uncaughtException', fail)
  setTimeout(() => end(`it took more than ${timeoutMs / 1000} s. --timeout allows more`), timeoutMs).unref()
  let idle = false
  process.on('beforeExit', () => {
    if (!apps[0]) return end('the entry made no Fastify app and exports no plugin', true)
    if (idle) return end('a plugin waits for something that cannot come')
    idle = true
    boot(apps[0])
    setImmediate(() => {})
  })
  // By the next turn the entry is loading as the main module, so this only gets at its exports.
  process.once(LOADERS_READY, () => setImmediate(() => import(pathToFileURL(entry).href).then((exported) => {
    const app = appFromExports(entry, exported, apps)
    if (app) boot(app)
  }).catch(fail)))
}

/** Another process would boot for real. `fork` and `cluster` have no hook, but all go through this private method. */
function stopAtFork (stop: () => void): void {
  const prototype = ChildProcess.prototype as unknown as { spawn (options: { file?: string }): unknown }
  const { spawn } = prototype
  prototype.spawn = function (options) {
    if (options.file === process.execPath || options.file === 'node') stop()
    return spawn.call(this, options)
  }
}

// Threads and child processes inherit the preload, but not the variable.
const timeout = process.env[TIMEOUT_VARIABLE]
delete process.env[TIMEOUT_VARIABLE]
if (timeout) fill(Number(timeout))
