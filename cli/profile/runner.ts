// The profiled process: runs the entry as the main module, up to the point where it would listen.
import { subscribe } from 'node:diagnostics_channel'
import { writeSync } from 'node:fs'
import Module, { createRequire } from 'node:module'
import { pathToFileURL } from 'node:url'
import type { FastifyInstance, FastifyPluginCallback, FastifyServerOptions } from 'fastify'
import { messageOf } from '../../src/text.js'
import { unwrap } from '../../plugins/fastify/plugin-shape.js'
import { instrument } from './instrument.js'
import { type Message, MESSAGE_FD } from './messages.js'

process.argv.splice(1, 1)
const entry = process.argv[1]!
const apps: FastifyInstance[] = []
const origin = { at: performance.now(), idle: performance.nodeTiming.idleTime }
let imports = 0
let ids = 0
let phase: 'loading' | 'booting' | 'ended' = 'loading'

function send (message: Message): void {
  const at = performance.now() - origin.at
  const cpu = at - (performance.nodeTiming.idleTime - origin.idle)
  const line = Buffer.from(`${JSON.stringify({ ...message, at, cpu, imports })}\n`)
  for (let written = 0; written < line.length;) written += writeSync(MESSAGE_FD, line, written)
}

/** Loading modules keeps the main thread busy too, but is no work for a thread. */
function timeImports (): void {
  const loader = Module as unknown as { _load: (...args: unknown[]) => unknown }
  const load = loader._load
  let depth = 0
  loader._load = function (...args) {
    const start = performance.now()
    depth++
    try {
      return load.apply(this, args)
    } finally {
      if (--depth === 0) imports += performance.now() - start
    }
  }
}

async function end (message: Message): Promise<void> {
  if (phase === 'ended') return
  phase = 'ended'
  send(message)
  await Promise.all(apps.map((app) => app.close())).catch((error) =>
    send({ type: 'unclosed', message: messageOf(error) })
  )
  process.exit()
}

function fail (error: unknown): void {
  void end({ type: 'failed', message: messageOf(error) })
}

async function boot (app: FastifyInstance): Promise<void> {
  if (phase !== 'loading') return
  phase = 'booting'
  await app.ready()
  const api = typeof app.asyncInit?.report === 'function' ? app.asyncInit : undefined
  await api?.wait()
  await end({ type: 'ready', report: api?.report() })
}

async function bootExports (exported: { default?: unknown, options?: FastifyServerOptions }): Promise<void> {
  const main = typeof exported.default === 'object' ? unwrap(exported.default) : exported.default
  const made = apps.find((app) => app === main)
  if (made) return boot(made)
  if (apps.length > 0 || typeof main !== 'function') return
  const require = createRequire(entry)
  try {
    require.resolve('fastify')
  } catch {
    throw new Error('it exports a plugin, but fastify is not installed where it could import it')
  }
  const app = require('fastify')(exported.options ?? Reflect.get(main, 'options')) as FastifyInstance
  await boot(app.register(main as FastifyPluginCallback))
}

subscribe('fastify.initialization', (message) => {
  const { fastify: app } = message as { fastify: FastifyInstance }
  apps.push(app)
  send({ type: 'app' })
  instrument(app, (each) => phase === 'ended' || send(each), () => ids++)
  // Neither ever calls back: what follows listen() may announce the service to others.
  const listen = <T>(result: T) => (): T => {
    boot(app).catch(fail)
    return result
  }
  Object.assign(app, { listen: listen(new Promise(() => {})) })
  Object.assign(app.server, { listen: listen(app.server) })
})

process.on('uncaughtException', fail)
process.once('beforeExit', () => {
  if (apps[0]) boot(apps[0]).catch(fail)
})

try {
  // Or an entry that is an ES module would leave this file as every module's `require.main`.
  process.mainModule = undefined
  Module.runMain(entry)
  timeImports()
  // Already loaded or loading as the main module, so this only gets at its exports.
  setImmediate(() => import(pathToFileURL(entry).href).then(bootExports).catch(fail))
} catch (error) {
  fail(error)
}
