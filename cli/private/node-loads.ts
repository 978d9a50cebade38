// Tells the profiler which file the module loader is working on, and what it waits for. A sampled stack shows neither.
// The wrappers here, called taps, only listen. If Node stops calling one, packages' times get rougher, or the loader's
// idle time counts as waiting. See
// https://github.com/nodejs/node/blob/v20.20.2/lib/internal/modules/esm/load.js
// https://github.com/nodejs/node/blob/v24.16.0/lib/internal/modules/esm/hooks.js
import fs, { promises } from 'node:fs'
import { Worker } from 'node:worker_threads'
import type { Details } from '../profile/messages.js'
import { fileOf, packageOf } from '../profile/project.js'
import { aroundEachLoad } from './node-modules.js'

function isScript (path: unknown): path is URL {
  return path instanceof URL && /\.[cm]?[jt]sx?$/.test(path.pathname)
}

export class Loads {
  readonly marks: Details['loads'] = []
  readonly waits: Details['loaderWaits'] = []
  readonly #required: Details['required'] = []
  /** What the module loader is waiting for: file reads, each as its array of arguments, and loader threads. */
  readonly #pending = new Set<object>()

  constructor () {
    this.#tapCommonJs()
    this.#tapOpens()
    this.#tapReads()
    this.#tapLoaderThread()
  }

  /**
   * Each required file, with its requirer. A cached module skips the tap, but Node lists it in the requirer's
   * `children`.
   */
  get required (): Details['required'] {
    const later = Object.entries(require.cache).flatMap(([by, module]) => (module?.children ?? [])
      .filter(({ filename }) => filename && packageOf(filename) !== packageOf(by))
      .map(({ filename }): [string, string] => [filename, by]))
    return [...this.#required, ...later]
  }

  #setPending (what: object, pending: boolean): void {
    if (pending) this.#pending.add(what)
    else this.#pending.delete(what)
    const [first] = this.#pending
    const waitsFor = first ? (Array.isArray(first) ? 'file' : 'thread') : null
    if (waitsFor !== this.waits.at(-1)?.[1]) this.waits.push([performance.now(), waitsFor])
  }

  #tapCommonJs (): void {
    const { marks } = this
    const required = this.#required
    let current: string | null = null
    aroundEachLoad((file, load) => {
      const outer = current
      required.push([file, outer])
      marks.push([performance.now(), current = file])
      try {
        load()
      } finally {
        marks.push([performance.now(), current = outer])
      }
    })
  }

  /**
   * Node opens an ES module by its URL, and compiles it at once. A `resolve` hook would tell more, but it slows
   * every `require`, and the boot cache gives way to it.
   */
  #tapOpens (): void {
    const { openSync } = fs
    fs.openSync = (path, ...rest) => {
      if (isScript(path)) this.marks.push([performance.now(), fileOf(path.href) ?? null])
      return openSync(path, ...rest)
    }
  }

  /** Node 20 reads an ES module in its thread pool, and compiles it when the read ends. */
  #tapReads (): void {
    const readFile = promises.readFile as (...args: unknown[]) => Promise<unknown>
    Reflect.set(promises, 'readFile', (...args: unknown[]) => {
      const [url] = args
      if (args.length > 1 || !isScript(url)) return readFile(...args)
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
