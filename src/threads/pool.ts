// The pool of worker threads behind `runInThread`.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import type { Piscina } from 'piscina'
import { type Resolvers, withResolvers, ignore } from '../support/promises.js'
import { messageOf } from '../support/text.js'
import type { Job, Output, Reply } from './worker.js'

type Thread = Piscina<Job, Reply>

/**
 * Worker threads, each of them a Piscina instance with a single thread. One Piscina with many threads would not do:
 * - Only its first threads get a job at once. A later one gets it after the main thread has read its "ready" message,
 *   which imports may delay by a second.
 * - It starts no thread for a queued job when another thread dies. So jobs queue here instead.
 * See `_addNewWorker` in
 * https://github.com/piscinajs/piscina/blob/v5.4.0/src/index.ts
 */
export class ThreadPool {
  readonly #filename = findWorker()
  readonly #queue = new Set<Resolvers<void>>()
  /** How many more jobs may run now. */
  #free: number
  readonly #threads = new Set<Thread>()
  readonly #idle = new Set<Thread>()
  /** One promise for each thread that has been told to exit, which resolves when it has. */
  readonly #exits = new Set<Promise<void>>()
  /** The threads that died before our worker file had loaded in them, as from an error in a preload. */
  readonly #failedToStart = new WeakSet<Thread>()
  #destroyed = false

  constructor (size: number) {
    this.#free = size
  }

  /** Runs a job. Aborting `signal` takes the job out of the queue, or ends the thread that runs it. */
  async run (job: Job, signal?: AbortSignal): Promise<Reply> {
    signal?.throwIfAborted()
    if (this.#free > 0) this.#free--
    else await this.#waitForThread(signal)
    try {
      return await this.#send(job, signal)
    } finally {
      const [next] = this.#queue
      if (next && this.#queue.delete(next)) next.resolve()
      else this.#free++
    }
  }

  /** Fails every job, and resolves when the threads have exited. */
  async destroy (): Promise<void> {
    this.#destroyed = true
    for (const thread of this.#threads) this.#end(thread)
    await Promise.all(this.#exits)
  }

  async #send (job: Job, signal: AbortSignal | undefined): Promise<Reply> {
    if (this.#destroyed) throw new Error('its init has already ended')
    signal?.throwIfAborted()
    const [thread = this.#start()] = this.#idle
    const abort = (): void => this.#end(thread)
    this.#idle.delete(thread)
    signal?.addEventListener('abort', abort)
    try {
      return await thread.run(job)
    } catch (error) {
      if (signal?.aborted) throw signal.reason
      throw this.#failedToStart.has(thread) ? startError(error) : error
    } finally {
      signal?.removeEventListener('abort', abort)
      if (this.#threads.has(thread)) this.#idle.add(thread)
    }
  }

  #start (): Thread {
    const { Piscina } = require('piscina') as typeof import('piscina')
    const thread: Thread = new Piscina<Job, Reply>({
      filename: this.#filename,
      name: 'work',
      minThreads: 1,
      maxThreads: 1,
      idleTimeout: Infinity,
      atomics: 'disabled',
      recordTiming: false
    })
    // Otherwise piscina would replace the thread when it dies, though no job may follow.
    thread.options.minThreads = 0
    this.#threads.add(thread)
    let started = false
    return thread
      .on('message', (message) => {
        started = true
        print(message)
      })
      // Piscina emits the error of a thread that has no job, such as one thrown by a timer that its last job left.
      .on('error', ignore)
      .on('workerDestroy', () => {
        if (!started && this.#threads.has(thread)) this.#failedToStart.add(thread)
        // Piscina has yet to take the thread off its list.
        void Promise.resolve().then(() => this.#end(thread))
      })
  }

  #end (thread: Thread): void {
    if (!this.#threads.delete(thread)) return
    this.#idle.delete(thread)
    const exit = thread.destroy().catch(ignore).then(() => void this.#exits.delete(exit))
    this.#exits.add(exit)
  }

  async #waitForThread (signal: AbortSignal | undefined): Promise<void> {
    const freed = withResolvers()
    const leave = (): unknown => this.#queue.delete(freed) && freed.reject(signal!.reason)
    this.#queue.add(freed)
    signal?.addEventListener('abort', leave)
    try {
      await freed.promise
    } finally {
      signal?.removeEventListener('abort', leave)
    }
  }
}

function startError (cause: unknown): Error {
  const reason = messageOf(cause)
  const detail = reason.startsWith('worker exited') ? '' : `: ${reason}`
  return new Error(`the thread ended while starting${detail}`, { cause })
}

/** Writes what a thread has printed. The user's module may post other messages on the same port. */
function print (message: unknown): void {
  const { asyncInitStream, chunk, encoding } = Object(message) as Partial<Output>
  if (asyncInitStream) process[asyncInitStream].write(chunk!, encoding)
}

/**
 * Finds the file that the build makes of worker.ts. An app's bundler does not copy it, and may leave no `__dirname`.
 */
function findWorker (): string {
  const file = typeof __dirname === 'string' && join(__dirname, '../lib/async-init-worker.js')
  if (file && existsSync(file)) return file
  throw new Error('the worker file of fastify-async-init is missing, as it is when the package is bundled. '
    + 'Mark "fastify-async-init" as external in the bundler, and install it beside the bundle')
}
