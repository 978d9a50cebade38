// Follows the module loader. A sample of its stack does not say which file it was working on, or why it was idle.
// These taps only listen. If Node stops calling one, packages' times are rougher, or the idle time counts as waiting.
import { promises } from 'node:fs'
import Module from 'node:module'
import { Worker } from 'node:worker_threads'
import type { Details } from '../messages.js'
import { fileOf } from '../project.js'

type Resolve = (specifier: string, context: { conditions: string[] }, next: Next) => { url: string }
type Next = (specifier: string, context: object) => { url: string }

const SCRIPT = /\.[cm]?[jt]sx?$/

export class Loads {
  readonly marks: Details['loads'] = []
  readonly waits: Details['loaderWaits'] = []
  readonly required: Details['required'] = []
  /** The reads and the loader threads that the module loader is waiting for. */
  readonly #pending = new Set<object>()

  constructor () {
    this.#tapCommonJs()
    this.#tapResolution()
    this.#tapReads()
    this.#tapLoaderThread()
  }

  #setPending (what: object, pending: boolean): void {
    if (pending) this.#pending.add(what)
    else this.#pending.delete(what)
    const waiting = this.#pending.size > 0
    if (waiting !== this.waits.at(-1)?.[1]) this.waits.push([performance.now(), waiting])
  }

  #tapCommonJs (): void {
    const { marks, required } = this
    const prototype = Module.prototype as unknown as { load: (file: string) => unknown }
    const { load } = prototype
    let current: string | null = null
    prototype.load = function (file) {
      const outer = current
      required.push([file, outer])
      marks.push([performance.now(), current = file])
      try {
        return load.call(this, file)
      } finally {
        marks.push([performance.now(), current = outer])
      }
    }
  }

  /** From Node 22.15 on. An ES module is read and compiled right after it is resolved. */
  #tapResolution (): void {
    const resolve: Resolve = (specifier, context, next) => {
      const at = performance.now()
      const result = next(specifier, context)
      const file = [...context.conditions].includes('import') && fileOf(result.url)
      if (file) this.marks.push([at, file])
      return result
    }
    (Module as { registerHooks?: (hooks: { resolve: Resolve }) => void }).registerHooks?.({ resolve })
  }

  /** Node 20 reads an ES module in its thread pool, and compiles it when the read ends. */
  #tapReads (): void {
    const readFile = promises.readFile as (...args: unknown[]) => Promise<unknown>
    Reflect.set(promises, 'readFile', (...args: unknown[]) => {
      const [url] = args
      if (args.length > 1 || !(url instanceof URL) || !SCRIPT.test(url.pathname)) return readFile(...args)
      this.#setPending(args, true)
      return readFile(url).finally(() => {
        this.#setPending(args, false)
        this.marks.push([performance.now(), fileOf(url.href) ?? null])
      })
    })
  }

  /** Loaders such as tsx run in a thread, which Node keeps referenced for as long as it awaits an answer from it. */
  #tapLoaderThread (): void {
    const setPending = this.#setPending.bind(this)
    for (const method of ['ref', 'unref'] as const) {
      const original = Worker.prototype[method]
      Worker.prototype[method] = function (this: Worker) {
        if (this.constructor.name === 'InternalWorker') setPending(this, method === 'ref')
        original.call(this)
      }
    }
  }
}
