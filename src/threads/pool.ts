import { existsSync } from 'node:fs'
import { join } from 'node:path'
import type { Piscina } from 'piscina'
import { afterMicrotasks, type Deferred, deferred } from '../support/promises.js'
import { messageOf } from '../support/text.js'
import type { Job, Output, Reply } from './worker.js'

/**
 * Worker threads, on piscina. Piscina starts a thread when it is given a job, but not when one is aborted or dies,
 * so a job in its queue could wait for ever. Jobs therefore queue here, and piscina gets only as many as it can run.
 */
export class ThreadPool {
  readonly #piscina: Piscina<Job, Reply>
  readonly #queue = new Set<Deferred<void>>()
  #free: number
  /** The last error of a thread that had no job, such as one that was still starting. */
  #lastError: unknown
  /** For each job that piscina has, what aborts it. */
  readonly #sent = new Set<AbortController>()
  #destroyed = false

  constructor (size: number) {
    const filename = findWorker()
    const { Piscina } = require('piscina') as typeof import('piscina')
    this.#free = size
    this.#piscina = new Piscina<Job, Reply>({
      filename,
      name: 'work',
      minThreads: 0,
      maxThreads: size,
      idleTimeout: Infinity,
      atomics: 'disabled',
      recordTiming: false
    })
    this.#piscina
      .on('message', print)
      .on('error', (error: unknown) => {
        this.#lastError = error
      })
      // The event comes before piscina has taken the thread off its list, and has failed the thread's own job.
      .on('workerDestroy', () => void afterMicrotasks().then(() => this.#failOrphans()))
  }

  /** An abort takes the job out of the queue, or ends the thread that runs it. */
  async run (job: Job, signal?: AbortSignal): Promise<Reply> {
    signal?.throwIfAborted()
    if (this.#free > 0) this.#free--
    else await this.#waitForTurn(signal)
    try {
      return await this.#send(job, signal)
    } finally {
      const [next] = this.#queue
      if (next && this.#queue.delete(next)) next.resolve()
      else this.#free++
    }
  }

  /** Fails every job, and resolves when the threads have exited. */
  destroy (): Promise<void> {
    this.#destroyed = true
    return this.#piscina.destroy()
  }

  async #send (job: Job, signal: AbortSignal | undefined): Promise<Reply> {
    if (this.#destroyed) throw new Error('its init has already ended')
    signal?.throwIfAborted()
    const controller = new AbortController()
    const abort = (): void => controller.abort(signal!.reason)
    this.#sent.add(controller)
    signal?.addEventListener('abort', abort)
    try {
      return await this.#piscina.run(job, { signal: controller.signal })
    } catch (error) {
      throw controller.signal.aborted ? controller.signal.reason : error
    } finally {
      this.#sent.delete(controller)
      signal?.removeEventListener('abort', abort)
    }
  }

  async #waitForTurn (signal: AbortSignal | undefined): Promise<void> {
    const turn = deferred()
    const leave = (): unknown => this.#queue.delete(turn) && turn.reject(signal!.reason)
    this.#queue.add(turn)
    signal?.addEventListener('abort', leave)
    try {
      await turn.promise
    } finally {
      signal?.removeEventListener('abort', leave)
    }
  }

  /** Piscina does not fail the job for which it started a thread, when that thread dies while starting. */
  #failOrphans (): void {
    if (this.#piscina.threads.length > 0) return
    const cause = this.#lastError
    const reason = new Error(`the thread ended while starting${cause ? `: ${messageOf(cause)}` : ''}`, { cause })
    for (const controller of this.#sent) controller.abort(reason)
  }
}

/** Writes what a thread has printed. The user's module may post other messages on the same port. */
function print (message: unknown): void {
  const { asyncInitStream, chunk, encoding } = Object(message) as Partial<Output>
  if (asyncInitStream) process[asyncInitStream].write(chunk!, encoding)
}

/** The file that the build makes of worker.ts. An app's bundler leaves it behind, and may leave no `__dirname`. */
function findWorker (): string {
  const file = typeof __dirname === 'string' && join(__dirname, '../lib/async-init-worker.js')
  if (file && existsSync(file)) return file
  throw new Error('the worker file of fastify-async-init is missing, as it is when the package is bundled. '
    + 'Mark "fastify-async-init" as external in the bundler, and install it beside the bundle')
}
