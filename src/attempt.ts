import { tracingChannel } from 'node:diagnostics_channel'
import type { InitContext } from './component.js'
import type { Task } from './task.js'
import type { Threads } from './threads.js'

/** What the tracing channel `fastify-async-init:init` publishes for each attempt. */
export interface InitTrace {
  name: string
  kind: 'component' | 'plugin'
  attempt: number
  dependsOn: string[]
  result?: unknown
  error?: unknown
}

export interface Services {
  threads: Threads
  logFor: (task: Task) => unknown
}

const channel = tracingChannel<unknown, InitTrace>('fastify-async-init:init')

/** One call of one init. */
export class Attempt {
  /** The tasks that it waits for through `wait` or `proxy`. */
  awaited: Set<Task> | undefined
  /** How many waits of any kind are open. It holds a slot only while there are none. */
  waits = 0
  /** Settles, and never rejects, when the init has returned or thrown. */
  ended: Promise<void> | undefined
  /** The closing of a value that came after the attempt was given up. */
  cleanup: Promise<void> | undefined
  abortReason: Error | undefined

  #controller: AbortController | undefined
  #timer: NodeJS.Timeout | undefined
  #timerStart = 0
  #usedMs = 0

  constructor (readonly task: Task) {}

  get live (): boolean {
    return this.task.attempt === this
  }

  get signal (): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController()
      if (this.abortReason) this.#controller.abort(this.abortReason)
    }
    return this.#controller.signal
  }

  run (services: Services): unknown {
    const context = new Context(this, services) as unknown as InitContext<never>
    if (!(channel as { hasSubscribers?: boolean }).hasSubscribers) return this.task.spec.init(context)
    const { name, spec, attempts, needs } = this.task
    const trace = { name, kind: spec.kind, attempt: attempts, dependsOn: needs.map((task) => task.name) }
    return channel.tracePromise(async () => spec.init(context), trace)
  }

  abort (reason: Error): void {
    this.abortReason = reason
    this.#controller?.abort(reason)
  }

  /** Runs the time-out, or what is left of it. */
  startClock (onTimeout: (attempt: Attempt) => void): void {
    const { timeout = Infinity } = this.task.spec
    if (timeout === Infinity || this.#timer) return
    this.#timerStart = performance.now()
    this.#timer = setTimeout(onTimeout, Math.max(timeout - this.#usedMs, 0), this)
  }

  stopClock (): void {
    if (!this.#timer) return
    clearTimeout(this.#timer)
    this.#timer = undefined
    this.#usedMs += performance.now() - this.#timerStart
  }
}

/** Getters, so that an init pays only for the signal, logger or threads that it uses. */
class Context {
  readonly app: unknown
  readonly attempt: number
  readonly #owner: Attempt
  readonly #services: Services
  #deps: Record<string, unknown> | undefined
  #log: unknown

  constructor (owner: Attempt, services: Services) {
    this.app = owner.task.app
    this.attempt = owner.task.attempts
    this.#owner = owner
    this.#services = services
  }

  get deps (): Record<string, unknown> {
    const { spec, deps } = this.#owner.task
    return this.#deps ??= Object.fromEntries(spec.keys.map((key, i) => [key, deps[i]!.value]))
  }

  get signal (): AbortSignal {
    return this.#owner.signal
  }

  get log (): unknown {
    return this.#log ??= this.#services.logFor(this.#owner.task)
  }

  get runInThread (): (moduleUrl: URL | string, input?: unknown) => Promise<unknown> {
    return (moduleUrl, input) => this.#services.threads.run(this.#owner, moduleUrl, input)
  }
}
