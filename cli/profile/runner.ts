// Loaded first in the profiled process. It watches the boot up to the point where the app would listen.
import { readClock, STARTED } from './probe/clock.js' // first, so that it reads the clock before anything else loads
import { subscribe } from 'node:diagnostics_channel'
import { writeSync } from 'node:fs'
import Module from 'node:module'
import { pathToFileURL } from 'node:url'
import type { FastifyInstance } from 'fastify'
import { type CacheHandle, kCache } from '../../cache/handle.js'
import { messageOf } from '../../src/text.js'
import { appFromExports } from '../exported-app.js'
import { kLaunch, type Message, MESSAGE_FD, type Position, type Settings, SETTINGS } from './messages.js'
import { Inspection } from './probe/inspection.js'
import { Instruments } from './probe/instrument.js'
import { Loads } from './probe/loads.js'
import { callers } from './probe/stack.js'
import { watchWaits } from './probe/waits.js'
import { Project } from './project.js'

class Runner {
  readonly #apps: FastifyInstance[] = []
  readonly #loads = new Loads()
  readonly #inspection = new Inspection()
  readonly #instruments = new Instruments((message) => this.#phase === 'ended' || this.#send(message))
  readonly #stopWatchingWaits: () => void
  #appStack: Position[] = []
  #phase: 'loading' | 'booting' | 'ended' = 'loading'
  #exportsPlugin = false

  constructor (private readonly entry: string, timeoutMs: number) {
    this.#stopWatchingWaits = watchWaits(
      () => !this.#instruments.inStep,
      (stack) => this.#send({ type: 'wait', stack })
    )
    subscribe('fastify.initialization', (message) => this.#adopt((message as { fastify: FastifyInstance }).fastify))
    process.on('uncaughtException', this.#fail)
    process.once('beforeExit', () => this.#apps[0] && this.#boot(this.#apps[0]).catch(this.#fail))
    process.once('exit', () => this.#conclude({ type: 'exited' }))
    setTimeout(() => this.#conclude({ type: 'hung' }), timeoutMs).unref()
    this.#send({ type: 'begin', started: STARTED })
  }

  launch (): void {
    this.#inspection.startCoverage()
    try {
      // Or an entry that is an ES module would leave the launcher as every module's `require.main`.
      process.mainModule = undefined
      Module.runMain(this.entry)
      // Already loaded or loading as the main module, so this only gets at its exports.
      setImmediate(() => import(pathToFileURL(this.entry).href).then(this.#bootExports).catch(this.#fail))
    } catch (error) {
      this.#fail(error)
    }
  }

  #send (message: Message): void {
    const line = Buffer.from(`${JSON.stringify({ ...message, clock: readClock() })}\n`)
    for (let written = 0; written < line.length;) written += writeSync(MESSAGE_FD, line, written)
  }

  #adopt (app: FastifyInstance): void {
    if (this.#phase === 'ended') return
    const stack = callers()
    if (this.#apps.push(app) === 1) this.#appStack = stack
    this.#send({ type: 'app', stack })
    this.#instruments.attach(app)
    // Neither ever calls back: what follows listen() may announce the service to others.
    const listen = <T>(result: T) => (): T => {
      this.#boot(app).catch(this.#fail)
      return result
    }
    Object.assign(app, { listen: listen(new Promise(() => {})) })
    Object.assign(app.server, { listen: listen(app.server) })
  }

  async #boot (app: FastifyInstance): Promise<void> {
    if (this.#phase !== 'loading') return
    this.#phase = 'booting'
    this.#stopWatchingWaits()
    await app.ready()
    const api = typeof app.asyncInit?.report === 'function' ? app.asyncInit : undefined
    await api?.wait()
    await this.#end({ type: 'ready', report: api?.report() })
  }

  readonly #bootExports = async (exported: object): Promise<void> => {
    const app = this.#phase === 'loading' && appFromExports(this.entry, exported, this.#apps)
    if (!app) return
    this.#exportsPlugin = true
    await this.#boot(app)
  }

  readonly #fail = (error: unknown): void => void this.#end({ type: 'failed', message: messageOf(error) })

  async #end (outcome: Message): Promise<void> {
    if (!this.#conclude(outcome)) return
    await Promise.all(this.#apps.map((app) => app.close()))
      .catch((error) => this.#send({ type: 'unclosed', message: messageOf(error) }))
    process.exit()
  }

  /** Sends the outcome and the details. Returns false if the boot had an outcome already. */
  #conclude (outcome: Message): boolean {
    if (this.#phase === 'ended') return false
    this.#phase = 'ended'
    this.#send(outcome)
    this.#stopWatchingWaits()
    const project = new Project(this.entry, this.#appStack)
    const { functions, routes } = this.#instruments
    const details = {
      ...this.#inspection.finish(functions, (file) => project.owns(file)),
      loads: this.#loads.marks,
      loaderWaits: this.#loads.waits,
      required: this.#loads.required,
      routes,
      cache: (Reflect.get(process, kCache) as CacheHandle | undefined)?.summary(),
      exportsPlugin: this.#exportsPlugin
    }
    this.#send({ type: 'details', details })
    return true
  }
}

// The app's threads load this file too, and find no settings. Its child processes do not load it.
if (process.env[SETTINGS]) {
  const { timeoutMs, nodeOptions } = JSON.parse(process.env[SETTINGS]) as Settings
  delete process.env[SETTINGS]
  if (nodeOptions === undefined) delete process.env.NODE_OPTIONS
  else process.env.NODE_OPTIONS = nodeOptions
  process.argv.splice(1, 1)
  const runner = new Runner(process.argv[1]!, timeoutMs)
  Reflect.set(process, kLaunch, () => runner.launch())
}
