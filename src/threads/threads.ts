// Implements `runInThread`.
import { setMaxListeners } from 'node:events'
import { isAbsolute } from 'node:path'
import { pathToFileURL } from 'node:url'
import { errors } from '../errors.js'
import type { Attempt, Task } from '../run/task.js'
import { messageOf, printable, quote } from '../support/text.js'
import { ThreadPool } from './pool.js'
import type { Job, Reply } from './worker.js'

/** The threads of one scope. It opens the pool on first use, and turns failures into errors that name the component. */
export class Threads {
  /** Settles once the threads of the last pool have exited; `undefined` when there are none to wait for. */
  exiting: Promise<void> | undefined
  readonly #size: number
  #pool: ThreadPool | undefined

  constructor (size: number) {
    this.#size = size
  }

  async run (attempt: Attempt, moduleUrl: URL | string, input: unknown): Promise<unknown> {
    const { task, signal } = attempt
    const name = String(moduleUrl)
    const failure = (reason: string, cause?: unknown): Error =>
      errors.thread(task.label, quote(name), printable(reason), { cause })
    signal.throwIfAborted()
    if (!attempt.live) throw failure('its init has already ended')
    const url = isAbsolute(name) ? pathToFileURL(name).href : name
    if (!URL.canParse(url)) {
      throw failure('expected a URL or an absolute path, such as new URL(\'./work.js\', import.meta.url)')
    }

    const reply = await this.#send(task, { url, input }, signal).catch((error: unknown) => {
      signal.throwIfAborted()
      // The worker's DataCloneError is itself cloned, and loses its message on the way.
      const hasMessage = (error as Partial<Error> | undefined)?.message
      throw failure(hasMessage ? messageOf(error) : 'its result could not be cloned', error)
    })
    if ('value' in reply) return reply.value
    const thrown
      = 'thrown' in reply && (reply.fields ? Object.assign(reply.thrown as Error, reply.fields) : reply.thrown)
    throw 'unusable' in reply ? failure(reply.unusable, thrown || undefined) : thrown
  }

  /** Ends the threads. A later `run` starts new ones. */
  close (): void {
    if (!this.#pool) return
    const destroyed = this.#pool.destroy()
    const exiting = this.exiting = Promise.all([this.exiting, destroyed]).then(() => {
      if (this.exiting === exiting) this.exiting = undefined
    })
    this.#pool = undefined
  }

  async #send (task: Task, job: Job, signal: AbortSignal): Promise<Reply> {
    const started = performance.now()
    // Each job listens to the signal, and one init may send many.
    setMaxListeners(0, signal)
    try {
      return await (this.#pool ??= new ThreadPool(this.#size)).run(job, signal)
    } finally {
      task.threadMs = (task.threadMs ?? 0) + performance.now() - started
    }
  }
}
